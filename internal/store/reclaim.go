package store

import (
	"bytes"
	"context"
	"slices"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/settee/settee/internal/collections"
)

// DroppedRange returns the Pebble keys of a dropped collection's documents.
func (p Partition) DroppedRange(d collections.Dropped) Range {
	return Range{Keyspace{p, d.ID, d.Start}.Key(nil), Keyspace{p, d.ID, d.End}.Key(nil)}
}

// IndexRange returns the Pebble keys of the seqno index.
func (p Partition) IndexRange() Range { return p.all(kindIndex) }

// Empty reports whether the range has no entry.
func (r reader) Empty(span Range) (bool, error) {
	empty := true
	err := r.Scan(span, func(_, _ []byte) bool {
		empty = false
		return false
	})
	return empty, err
}

// Everything is the range of all keys.
var Everything = Range{[]byte{0}, []byte{0xff}}

// Reclaim compacts ranges that were deleted, so that their disk space comes
// back now rather than whenever later writes happen to reach them.
func (s *Store) Reclaim(ctx context.Context, ranges []Range) error {
	// Ranges that lie closer than this would rewrite the same files anyway.
	const near = 8 << 20
	if len(ranges) == 0 {
		return nil
	}
	// Pebble can size, and compact, only what has left its memtables.
	if err := s.flushAndShedLogs(ctx); err != nil {
		return err
	}
	ranges = slices.SortedFunc(slices.Values(ranges), func(a, b Range) int { return bytes.Compare(a.Start, b.Start) })
	for len(ranges) > 0 {
		span := ranges[0]
		for ranges = ranges[1:]; len(ranges) > 0; ranges = ranges[1:] {
			gap, err := s.db.EstimateDiskUsage(span.End, ranges[0].Start)
			if err == nil && gap > near {
				break
			}
			span.End = slices.MaxFunc([][]byte{span.End, ranges[0].End}, bytes.Compare)
		}
		if err := s.db.Compact(ctx, span.Start, span.End, false); err != nil {
			return err
		}
	}
	return nil
}

// SizeOnDisk estimates what a range takes in Pebble's tables, deleted or not.
func (s *Store) SizeOnDisk(span Range) (int64, error) {
	size, err := s.db.EstimateDiskUsage(span.Start, span.End)
	return int64(size), err
}

// flushAndShedLogs empties the memtables. Pebble keeps its old logs to write
// over, which makes fsync cheaper but holds several memtables' worth of disk; if
// they are large, it is made to go through them all while they are cut short.
func (s *Store) flushAndShedLogs(ctx context.Context) error {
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
