package compactor

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// present is a horizon at which documents expire before 1000, and tombstones before 900.
var present = horizonAt(time.Unix(1000, 0), 100*time.Second)

func status(state document.VBucketState, due store.Due, entries, records int64) messages.Status {
	return messages.Status{VBucket: store.VBucket{State: state, Due: due, IndexEntries: entries}, Usage: document.Usage{Items: records}}
}

func (c core) finds(s messages.Status, full bool) bool {
	return len(c.due([]messages.Status{s}, present, full)) > 0
}

func TestWhatIsDue(t *testing.T) {
	const active, replica = document.Active, document.Replica
	for name, c := range map[string]struct {
		messages.Status
		due bool
	}{
		"nothing":                       {status(active, store.Due{}, 10, 10), false},
		"a document in its last second": {status(active, store.Due{Expiry: 1000}, 10, 10), false},
		"an expired document":           {status(active, store.Due{Expiry: 999}, 10, 10), true},
		"one that a source will expire": {status(replica, store.Due{Expiry: 999}, 10, 10), false},
		"a young tombstone":             {status(active, store.Due{Tombstone: 900}, 10, 10), false},
		"an old tombstone":              {status(active, store.Due{Tombstone: 899}, 10, 10), true},
		"a replica's old tombstone":     {status(replica, store.Due{Tombstone: 899}, 10, 10), true},
		"a small stale index":           {status(active, store.Due{}, 4096, 0), false},
		"a large index, partly stale":   {status(active, store.Due{}, 80_000, 10_000), false},
		"a large index, mostly stale":   {status(active, store.Due{}, 90_000, 10_000), true},
	} {
		require.Equal(t, c.due, newCore().finds(c.Status, false), name)
		require.True(t, newCore().finds(c.Status, true), name)
	}
	require.False(t, newCore().finds(status(document.Missing, store.Due{Tombstone: 1}, 90_000, 0), true))
}

func TestTombstoneAgeBeyondTheEpochPurgesNothing(t *testing.T) {
	require.False(t, horizonAt(time.Unix(1000, 0), time.Hour).passed(&store.VBucket{}, document.Deleted, 1))
}

func TestUnstreamedTombstoneIsNotDueUntilItIsStreamed(t *testing.T) {
	c, s := newCore(), status(document.Active, store.Due{Tombstone: 1}, 10, 10)
	c.learn(&pass{depth: dueEntries, unstreamed: 7})
	c.learn(&pass{depth: noEntry})
	s.Streamed = 6
	require.False(t, c.finds(s, false))
	s.Due.Expiry = 1
	require.True(t, c.finds(s, false), "documents expire all the same")
	s.Due.Expiry, s.Streamed = 0, 7
	require.True(t, c.finds(s, false))
}

func TestEventsDoNotKeepAnIndexBloated(t *testing.T) {
	c, s := newCore(), status(document.Active, store.Due{}, 5000, 0)
	c.learn(&pass{depth: dueEntries, keptEvents: 5000})
	require.True(t, c.finds(s, false), "that pass could not tell which events are stale")
	c.learn(&pass{depth: everyEntry, keptEvents: 5000})
	require.False(t, c.finds(s, false))
}

func TestWhatADropPaysFor(t *testing.T) {
	const nothing, reclaim, orphans, everything = "nothing", "reclaim", "trim orphans", "trim everything"
	for name, c := range map[string]struct {
		// entries are those of the index; records, bytes and collections remain.
		entries, records, bytes int64
		collections             int
		freed                   int64
		want                    string
	}{
		"an empty collection":                  {entries: 4000, want: nothing},
		"a few documents":                      {entries: 40, freed: 500, want: nothing},
		"a few beside many":                    {entries: 100_040, records: 100_000, bytes: 1 << 20, freed: 3000, want: nothing},
		"a few beside many that are rewritten": {entries: 400_000, records: 100_000, bytes: 100 << 20, freed: 3000, want: nothing},
		"a few beside many collections":        {entries: 1040, collections: 1000, freed: 3000, want: nothing},
		"a few that were often rewritten":      {entries: 4000, records: 10, bytes: 1000, freed: 3000, want: everything},
		"all there is":                         {entries: 100_000, freed: 8 << 20, want: everything},
		"many beside a few large ones":         {entries: 100_064, records: 64, bytes: 64 << 20, freed: 8 << 20, want: orphans},
		"a third of the keys":                  {entries: 150_000, records: 100_000, bytes: 1 << 20, freed: 4 << 20, want: reclaim},
		"many, trimmed before a crash":         {entries: 3, freed: 8 << 20, want: reclaim},
	} {
		s := status(document.Active, store.Due{}, c.entries, c.records)
		s.Bytes = c.bytes
		got := nothing
		switch plan := newCore().afterDrop(&s, c.freed, c.collections); {
		case plan.sweep && plan.depth == everyEntry:
			got = everything
		case plan.sweep && plan.depth == noEntry:
			got = orphans
		case plan != trimming{}:
			got = reclaim
			require.Equal(t, c.freed, plan.garbage, name)
		}
		require.Equal(t, c.want, got, name)
	}
}

func TestFreedBytesAreSummedByPartition(t *testing.T) {
	first, second := store.Partition{VBucket: 1}, store.Partition{VBucket: 1023, Incarnation: 2}
	dropped := func(p store.Partition, id document.CollectionID, bytes int64) store.Garbage {
		return store.Garbage{Range: p.DroppedRange(collections.Dropped{ID: id, End: 5}), Bytes: bytes}
	}
	require.Equal(t, map[store.Partition]int64{first: 3, second: 4}, freedIn([]store.Garbage{dropped(first, 8, 1), dropped(second, 8, 4), dropped(first, 9, 2)}))
}
