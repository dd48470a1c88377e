// Package raftlog keeps one Raft group's entries and hard state in checksummed files.
//
// The log is apart from Pebble because its entries are written once, read only for
// a member that lags, and deleted in order. In Pebble each would pass through a
// memtable and a compaction on its way to being deleted.
//
// It is a series of segments. Each has a header, and then records, which are written
// and synced one at a time. So only the very last record can be torn, and a bad one
// with a good one after it is damage. A record has the hard state and any entries, of
// which each replaces all earlier ones from its index on.
//
// One goroutine writes, and any may read.
package raftlog

import (
	"errors"
	"fmt"
	"sort"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
)

const (
	// SegmentBytes is where a segment ends, and so the step in which the log is cut.
	SegmentBytes = 8 << 20
	// recordBytes is where a record ends. It bounds the buffer.
	recordBytes = 2 << 20
	// cacheBytes bounds the entries that are kept in memory until Release.
	cacheBytes = 8 << 20
)

// ErrDamaged marks a log that is not as it was written.
var ErrDamaged = errors.New("the cluster's log is damaged")

// Position names an entry.
type Position struct{ Index, Term uint64 }

// HardState is what a member must remember of elections, and how far it knew the
// log to be committed.
type HardState struct{ Term, Vote, Commit uint64 }

// Options say where a log is.
type Options struct {
	FS  vfs.FS
	Dir string
	// SegmentBytes replaces the constant, unless it is zero.
	SegmentBytes int64
}

// Log is an open log.
type Log struct {
	opts   Options
	member uint64

	// These belong to the writer.
	file     vfs.File // of the last segment
	hard     HardState
	record   []byte
	staged   []*raftpb.Entry
	mustSync bool

	mu       sync.Mutex // guards what follows, and the files against a cut
	segments []*segment
	// base is the entry before the first.
	base   Position
	places []place
	// The last cached places have their entries in memory, which take cachedBytes.
	cached      int
	cachedBytes int64
}

// place says where an entry is.
type place struct {
	term         uint64
	segment      *segment
	offset, size uint32 // of its data
	sum          uint32
	kind         raftpb.EntryType
	// through counts the bytes of all entries up to this one, from no particular start.
	through int64
	entry   *raftpb.Entry
}

// entryOverhead stands for what an entry takes beside its data.
const entryOverhead = 64

// Member returns the ID of the member whose log this is. It is kept here so that a
// member which loses its log cannot vote again under the same name.
func (l *Log) Member() uint64 { return l.member }

// HardState returns the last one that was appended. It is for the writer.
func (l *Log) HardState() HardState { return l.hard }

// Base returns the entry before the first.
func (l *Log) Base() Position {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.base
}

// Last returns the last entry that is durable.
func (l *Log) Last() Position {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.last()
}

func (l *Log) last() Position {
	if n := len(l.places); n > 0 {
		return Position{l.base.Index + uint64(n), l.places[n-1].term}
	}
	return l.base
}

// FirstIndex is as in raft.Storage, and so are the next three.
func (l *Log) FirstIndex() (uint64, error) { return l.Base().Index + 1, nil }

// LastIndex returns the index of Last.
func (l *Log) LastIndex() (uint64, error) { return l.Last().Index, nil }

// Term returns the term of an entry, or of the base.
func (l *Log) Term(index uint64) (uint64, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case index < l.base.Index:
		return 0, raft.ErrCompacted
	case index == l.base.Index:
		return l.base.Term, nil
	case index > l.last().Index:
		return 0, raft.ErrUnavailable
	}
	return l.places[index-l.base.Index-1].term, nil
}

// Entries returns those from lo up to hi that fit in maxSize, and at least one.
func (l *Log) Entries(lo, hi, maxSize uint64) ([]*raftpb.Entry, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case lo <= l.base.Index:
		return nil, raft.ErrCompacted
	case hi > l.last().Index+1:
		return nil, raft.ErrUnavailable
	}
	wanted := l.places[lo-l.base.Index-1 : hi-l.base.Index-1]
	var size uint64
	for i := range wanted {
		if size += uint64(wanted[i].size) + entryOverhead; size > maxSize && i > 0 {
			wanted = wanted[:i]
			break
		}
	}
	entries := make([]*raftpb.Entry, 0, len(wanted))
	for len(entries) < len(wanted) {
		rest := wanted[len(entries):]
		if rest[0].entry != nil {
			entries = append(entries, rest[0].entry)
			continue
		}
		read, err := l.read(lo+uint64(len(entries)), rest)
		if err != nil {
			return nil, err
		}
		entries = append(entries, read...)
	}
	return entries, nil
}

// read returns the first entries of places that lie in one segment.
func (l *Log) read(index uint64, places []place) ([]*raftpb.Entry, error) {
	first, n := places[0], 1
	for n < len(places) && places[n].segment == first.segment && places[n].entry == nil {
		n++
	}
	path := l.path(first.segment.Number)
	f, err := l.opts.FS.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }() // nothing was written
	b := make([]byte, places[n-1].offset+places[n-1].size-first.offset)
	if got, err := f.ReadAt(b, int64(first.offset)); got < len(b) {
		return nil, fmt.Errorf("%w: cannot read %s: %w", ErrDamaged, path, err)
	}
	entries := make([]*raftpb.Entry, n)
	for i, p := range places[:n] {
		data := b[p.offset-first.offset:][:p.size:p.size]
		if checksum(data) != p.sum {
			return nil, fmt.Errorf("%w: %s has a bad entry at byte %d", ErrDamaged, path, p.offset)
		}
		entries[i] = &raftpb.Entry{Index: new(index + uint64(i)), Term: new(p.term), Type: p.kind.Enum(), Data: data}
	}
	return entries, nil
}

// BytesAfter returns about the size of the entries after an index.
func (l *Log) BytesAfter(index uint64) int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	if index = max(index, l.base.Index); index >= l.last().Index {
		return 0
	}
	next := l.places[index-l.base.Index]
	return l.places[len(l.places)-1].through - next.through + int64(next.size) + entryOverhead
}

// Tail returns the last index that has at least that many bytes of entries after it,
// or the base's.
func (l *Log) Tail(bytes int64) uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	short := sort.Search(len(l.places), func(i int) bool { return l.places[len(l.places)-1].through-l.places[i].through < bytes })
	return l.base.Index + uint64(short)
}

// Release lets the entries up to an index leave memory.
func (l *Log) Release(index uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.cached > 0 && l.last().Index-uint64(l.cached) < index {
		l.releaseOldest()
	}
}

func (l *Log) releaseOldest() {
	p := &l.places[len(l.places)-l.cached]
	p.entry, l.cached, l.cachedBytes = nil, l.cached-1, l.cachedBytes-int64(p.size)-entryOverhead
}

// put takes in an entry, in place of all from its index on.
func (l *Log) put(index uint64, p place) error {
	if index > l.last().Index+1 {
		return fmt.Errorf("%w: entry %d follows entry %d", ErrDamaged, index, l.last().Index)
	}
	if index <= l.last().Index {
		for l.cached > 0 {
			l.releaseOldest()
		}
		l.places = l.places[:max(index, l.base.Index+1)-l.base.Index-1]
	}
	// A segment's header names the entry before it, which may be replaced afterwards.
	if index <= l.base.Index {
		l.base.Term = p.term
		return nil
	}
	if p.through = int64(p.size) + entryOverhead; len(l.places) > 0 {
		p.through += l.places[len(l.places)-1].through
	}
	if l.places = append(l.places, p); p.entry != nil {
		for l.cached, l.cachedBytes = l.cached+1, l.cachedBytes+int64(p.size)+entryOverhead; l.cachedBytes > cacheBytes; {
			l.releaseOldest()
		}
	}
	return nil
}

// Close closes the log. What was not synced is lost.
func (l *Log) Close() error { return l.file.Close() }
