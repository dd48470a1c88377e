package store

import "context"

// A value that has been replaced is not known to be dead until its key meets the new
// one in a compaction. Pebble compacts only under the pressure of writes, so when they
// stop, its upper levels go on hiding as much dead data as they hold. That is a tenth
// of a large store, but can be half of a small one.

const (
	// A store is quiet if it has written fewer bytes than this between two looks.
	quietBytes = 64 << 10
	// The upper levels are merged if they hold so many bytes, and a fifth of the store.
	worthSettling = 32 << 20
	settlingShare = 5
)

// Settle frees what rewrites have left behind, if that may be much and the store has
// been quiet since the last call. It is to be called at intervals.
func (s *DB) Settle(ctx context.Context) error {
	m := s.db.Metrics()
	quiet := m.WAL.BytesIn-s.loggedAtSettle.Swap(m.WAL.BytesIn) < quietBytes
	var upper int64
	for i := range lastLevel {
		upper += m.Levels[i].AggregateSize()
	}
	if !quiet || upper < worthSettling || upper*settlingShare < upper+m.Levels[lastLevel].AggregateSize() {
		return nil
	}
	if err := s.flushAndShedLogs(ctx); err != nil {
		return err
	}
	return s.compact(ctx, []Range{Everything}, afterDeletion)
}
