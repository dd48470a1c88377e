package raftlog

import (
	"cmp"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/settee/settee/internal/storage/disk"
)

// Append adds entries, and a hard state unless that is zero. They are durable, and
// can be read, after Sync.
func (l *Log) Append(hard HardState, entries []*raftpb.Entry) error {
	if hard != (HardState{}) {
		// A commit index can be learnt again, so it waits for the next record.
		l.mustSync = l.mustSync || hard.Term != l.hard.Term || hard.Vote != l.hard.Vote
		l.hard = hard
	}
	for _, e := range entries {
		l.record, l.staged, l.mustSync = appendEntry(l.begun(), e), append(l.staged, e), true
		if len(l.record) >= recordBytes {
			if err := l.Sync(); err != nil {
				return err
			}
		}
	}
	return nil
}

// begun returns the record that is being made.
func (l *Log) begun() []byte {
	if len(l.record) == 0 {
		l.record = append(l.record, make([]byte, recordHeaderSize+hardStateSize)...)
	}
	return l.record
}

// Sync makes what was appended durable.
func (l *Log) Sync() error {
	const largestKept = 256 << 10
	if !l.mustSync {
		return nil
	}
	s, size := l.segments[len(l.segments)-1], len(l.begun())
	record := s.finishRecord(l.record, l.hard)
	if _, err := l.file.WriteAt(record, s.size); err != nil {
		return err
	}
	if err := l.file.SyncData(); err != nil {
		return err
	}
	l.mu.Lock()
	err := l.takeRecord(s, record[recordHeaderSize:size], l.staged)
	l.mu.Unlock()
	clear(l.staged)
	if l.record, l.staged, l.mustSync = record[:0], l.staged[:0], false; cap(record) > max(largestKept, 4*size) {
		l.record = nil
	}
	if err != nil || s.size < l.opts.SegmentBytes {
		return err
	}
	return l.addSegment(header{Number: s.Number + 1, PreviousSize: s.size, After: l.Last()})
}

// addSegment begins a segment. It gets its name only once its header is durable.
func (l *Log) addSegment(h header) error {
	files, spare := l.opts.FS, l.opts.FS.PathJoin(l.opts.Dir, spareName)
	h.Member, h.Hard = l.member, l.hard
	f, err := files.OpenReadWrite(spare, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = f.WriteAt(h.encode(), 0)
	if err = cmp.Or(err, f.Sync()); err == nil {
		err = cmp.Or(files.Rename(spare, l.path(h.Number)), disk.SyncDir(files, l.opts.Dir))
	}
	if err != nil {
		return errors.Join(err, f.Close())
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.segments = append(l.segments, &segment{h, headerSize}); h.PreviousSize == 0 {
		l.base, l.places, l.cached, l.cachedBytes = h.After, nil, 0, 0
	}
	if f, l.file = l.file, f; f == nil {
		return nil
	}
	return f.Close()
}

// Reset empties the log, so that it goes on after a snapshot. That and the last hard
// state become durable together.
func (l *Log) Reset(after Position) error {
	l.record, l.staged, l.mustSync = nil, nil, false
	if err := l.addSegment(header{Number: l.segments[len(l.segments)-1].Number + 1, After: after}); err != nil {
		return err
	}
	return l.dropSegments(len(l.segments) - 1)
}

// Cuttable reports whether Cut would do anything.
func (l *Log) Cuttable(through uint64) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.segments) > 1 && l.segments[1].After.Index <= through
}

// Cut drops the segments that have no entry after an index, which must be committed.
func (l *Log) Cut(through uint64) error {
	l.mu.Lock()
	n := 0
	for n+1 < len(l.segments) && l.segments[n+1].After.Index <= through {
		n++
	}
	if base := l.segments[n].After.Index; base > l.base.Index {
		gone := int(base - l.base.Index)
		for l.cached > len(l.places)-gone {
			l.releaseOldest()
		}
		l.base, l.places = Position{base, l.places[gone-1].term}, slices.Clone(l.places[gone:])
	}
	l.mu.Unlock()
	return l.dropSegments(n)
}

// dropSegments removes the first n, in which no entry lies any more.
func (l *Log) dropSegments(n int) (err error) {
	l.mu.Lock()
	dropped := l.segments[:n]
	l.segments = l.segments[n:]
	l.mu.Unlock()
	files := l.opts.FS
	for i, s := range dropped {
		if i == n-1 {
			err = cmp.Or(err, files.Rename(l.path(s.Number), files.PathJoin(l.opts.Dir, spareName)))
		} else {
			err = cmp.Or(err, files.Remove(l.path(s.Number)))
		}
	}
	return cmp.Or(err, disk.SyncDir(files, l.opts.Dir))
}
