package store

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// fairShare is how many bytes may be rewritten to free one.
	fairShare = 10
	// Less garbage than these is not worth the files and fsyncs of a compaction,
	// or of a flush that no compaction follows.
	worthCompacting = 64 << 10
	worthFlushing   = 1 << 20
	// mostLeftovers bounds the ranges that are remembered for a later Reclaim.
	mostLeftovers = 4096
)

func pays(freed, rewritten int64) bool { return freed*fairShare >= rewritten }

// Everything is the range of all keys.
var Everything = Range{[]byte{0}, []byte{0xff}}

// Reclaim gives back the disk space of data that has been deleted, wherever that
// is a fair share of what Pebble has to rewrite for it: whole tables, and the
// memtables. The rest is left to Pebble's own compactions, and counts again at
// the next call, so that many small deletions add up to a large one.
func (s *Store) Reclaim(ctx context.Context, garbage []Garbage) error {
	if s.log != nil && TotalBytes(garbage) > 0 {
		s.log.Advise(advice{garbage: garbage}.encode())
	}
	return s.reclaim(ctx, garbage)
}

func (s *DB) reclaim(ctx context.Context, garbage []Garbage) error {
	fresh := TotalBytes(garbage)
	if fresh <= 0 {
		return nil
	}
	garbage = slices.DeleteFunc(append(s.leftovers.take(), garbage...), func(g Garbage) bool {
		return g.Bytes <= 0 || bytes.Compare(g.Start, g.End) >= 0
	})
	sortGarbage(garbage)
	defer func() { s.leftovers.keep(garbage) }()

	// A flush frees the logs, which may be where the fresh garbage is.
	if unflushed := int64(s.db.Metrics().WAL.Size); fresh < worthFlushing || !pays(fresh, unflushed) {
		t, err := s.tables()
		if err != nil {
			return err
		}
		if spans, _ := t.plan(garbage, unflushed); len(spans) == 0 {
			return nil
		}
	}
	if err := s.flushAndShedLogs(ctx); err != nil {
		return err
	}
	if err := s.discount(garbage); err != nil {
		return err
	}
	t, err := s.tables()
	if err != nil {
		return err
	}
	spans, left := t.plan(garbage, 0)
	if len(spans) > 0 {
		if err := s.compact(ctx, spans, afterDeletion); err != nil {
			return err
		}
	}
	garbage = left
	return nil
}

// discount cuts flushed garbage down to what the tables can still hold of it. It
// may be compressed there, or have gone in the flush or in a compaction.
//
// Pebble's estimate spreads a table's separated values evenly over its keys, and so
// misses large ones among small. Where it is low, the keys are read for their sizes.
func (s *DB) discount(garbage []Garbage) error {
	const block = 4 << 10 // which is the least that Pebble can tell
	compression := s.compression()
	for i, g := range garbage {
		if g.Bytes <= block {
			continue
		}
		size, err := s.estimate(g.Range)
		if err != nil {
			return err
		}
		if size < g.Bytes/2 {
			held, err := s.count(g.Range)
			if err != nil {
				return err
			}
			size = max(size, int64(float64(held)*compression))
		}
		garbage[i].Bytes = min(g.Bytes, size)
	}
	return nil
}

// CompactAll rewrites the whole store, whatever that frees.
func (s *Store) CompactAll(ctx context.Context) error {
	if s.log != nil {
		s.log.Advise(advice{everything: true}.encode())
	}
	return s.compactAll(ctx)
}

func (s *DB) compactAll(ctx context.Context) error {
	s.leftovers.take()
	if err := s.flushAndShedLogs(ctx); err != nil {
		return err
	}
	return s.compact(ctx, []Range{Everything}, onRequest)
}

// leftovers is the garbage that has not been worth a compaction so far. Pebble may
// have freed it since, which at worst brings one compaction on too early.
type leftovers struct {
	mu      sync.Mutex
	garbage []Garbage
}

func (l *leftovers) take() []Garbage {
	l.mu.Lock()
	defer l.mu.Unlock()
	garbage := l.garbage
	l.garbage = nil
	return garbage
}

// keep adds garbage, and joins neighbours if there are too many.
func (l *leftovers) keep(garbage []Garbage) {
	l.mu.Lock()
	defer l.mu.Unlock()
	garbage = append(garbage, l.garbage...)
	sortGarbage(garbage)
	l.garbage = nil
	for neighbours := range slices.Chunk(garbage, 1+len(garbage)/mostLeftovers) {
		g := joinGarbage(neighbours)
		l.garbage = append(l.garbage, Garbage{Range{bytes.Clone(g.Start), bytes.Clone(g.End)}, g.Bytes})
	}
}

// flushAndShedLogs empties the memtables. Pebble keeps its old logs to write
// over, which makes fsync cheaper but holds several memtables' worth of disk; if
// they are large, it is made to go through them all while they are cut short.
func (s *DB) flushAndShedLogs(ctx context.Context) error {
	const worthShedding = 1 << 20
	rounds := 1
	// The physical size of a log in use is the one that it was opened with.
	if wal := s.db.Metrics().WAL; wal.Size+wal.PhysicalSize+wal.ObsoletePhysicalSize > worthShedding {
		rounds += memtables + 1
		s.fs.shedding.Add(1)
		defer s.fs.shedding.Add(-1)
	}
	for range rounds {
		flushed, err := s.db.AsyncFlush()
		if err != nil {
			return err
		}
		select {
		case <-flushed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// logFS can replace a log that Pebble wants to reuse with an empty one.
type logFS struct {
	vfs.FS
	shedding atomic.Int32
}

func (fs *logFS) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if fs.shedding.Load() == 0 {
		return fs.FS.ReuseForWrite(old, name, category)
	}
	if err := fs.Remove(old); err != nil {
		return nil, err
	}
	return fs.Create(name, category)
}

func (fs *logFS) Unwrap() vfs.FS { return fs.FS }
