package store

import (
	"bytes"
	"context"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/settee/settee/internal/model/collections"
)

// Garbage is a range in which data has been deleted, or is about to be.
type Garbage struct {
	Range
	// Bytes is about how much dead data the range holds. It may hold live keys too.
	Bytes int64
}

// DroppedRange returns the Pebble keys of a dropped collection's documents.
func (p Partition) DroppedRange(d collections.Dropped) Range {
	return Range{Keyspace{p, d.ID, d.Start}.Key(nil), Keyspace{p, d.ID, d.End}.Key(nil)}
}

// IndexRanges returns the Pebble keys of the seqno index.
func (p Partition) IndexRanges() []Range {
	return []Range{p.all(kindReminder), p.all(kindIndex), p.all(kindPiece)}
}

// Empty reports whether the range has no entry.
func (r reader) Empty(span Range) (bool, error) {
	empty := true
	err := r.Scan(span, func(_, _ []byte) bool {
		empty = false
		return false
	})
	return empty, err
}

// Measure returns the garbage that deleting the ranges whole would leave, without
// the ranges that hold nothing. Records that are deleted but still take space
// count too, so it may be asked after the deletion, and again after a crash.
//
// Pebble's estimate leaves out the memtables, and counts the blocks at a range's
// edges, which beside large documents dwarf a small range. So Measure reads the
// records, until it has found as much as a memtable holds. From there on the
// memtables no longer matter, and it reads only where the edges would mislead.
func (s *DB) Measure(spans ...Range) ([]Garbage, error) {
	var found []Garbage
	budget := int64(largestMemtable)
	for _, span := range spans {
		if bytes.Compare(span.Start, span.End) >= 0 {
			continue
		}
		size, err := s.measure(span, budget)
		if err != nil {
			return nil, err
		}
		if budget -= size; size > 0 {
			found = append(found, Garbage{span, size})
		}
	}
	return found, nil
}

func (s *DB) measure(span Range, budget int64) (int64, error) {
	estimate, err := s.estimate(span)
	if err != nil {
		return 0, err
	}
	if estimate > budget {
		first, err := s.estimate(Range{span.Start, span.Start})
		if err != nil {
			return 0, err
		}
		last, err := s.estimate(Range{span.End, span.End})
		if edges := first + last; err != nil || estimate > 2*edges {
			return estimate - edges/2, err
		}
	}
	return s.count(span)
}

// count adds up the records of a range, without reading separated values. Unlike an
// iterator, it sees what lies under a deletion.
func (s *DB) count(span Range) (int64, error) {
	stats, err := s.db.ScanStatistics(context.Background(), span.Start, span.End, pebble.ScanStatisticsOptions{})
	if err != nil || stats.Accumulated.LatestKindsCount == (pebble.KeyStatistics{}).LatestKindsCount {
		return 0, err
	}
	return int64(stats.BytesRead), nil
}

// estimate returns the size of the blocks of Pebble's tables that a range
// touches, its end included.
func (s *DB) estimate(span Range) (int64, error) {
	size, err := s.db.EstimateDiskUsage(span.Start, span.End)
	return int64(size), err
}

// TotalBytes returns the dead data of all the ranges together.
func TotalBytes(garbage []Garbage) (total int64) {
	for _, g := range garbage {
		total += g.Bytes
	}
	return total
}

// Erase durably deletes ranges that were measured, and that nobody writes to.
//
// A range deletion has Pebble flush its memtable soon after, whatever else that
// holds, so a little garbage is deleted key by key.
func (s *Store) Erase(garbage []Garbage) error {
	b := s.NewBatch()
	defer b.Close()
	byKey := TotalBytes(garbage) < worthFlushing
	for _, g := range garbage {
		if !byKey {
			b.Add(Change{DeleteRange, g.Start, g.End})
			continue
		}
		b.fail(s.Scan(g.Range, func(key, _ []byte) bool {
			b.delete(key)
			return true
		}))
	}
	return b.Commit(Synced)
}

func sortGarbage(garbage []Garbage) {
	slices.SortFunc(garbage, func(a, b Garbage) int { return bytes.Compare(a.Start, b.Start) })
}

// joinGarbage returns one range that covers several, which are sorted.
func joinGarbage(garbage []Garbage) Garbage {
	all := Garbage{Range: garbage[0].Range}
	for _, g := range garbage {
		all.End, all.Bytes = laterKey(all.End, g.End), all.Bytes+g.Bytes
	}
	return all
}
