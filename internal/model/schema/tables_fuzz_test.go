package schema

import (
	"testing"

	flatbuffers "github.com/google/flatbuffers/go"
	"github.com/stretchr/testify/require"
)

func roundTrip[T any, R interface{ UnPack() *T }](t *testing.T, b []byte, root func([]byte, flatbuffers.UOffsetT) R) {
	table, err := Decode(b, root)
	if err != nil {
		require.ErrorIs(t, err, ErrMalformed)
		return
	}
	again, err := Decode(Encode(any(table).(Table)), root)
	require.NoError(t, err)
	require.Equal(t, table, again)
}

// FuzzTables reads any bytes as each of the store's records. Events and the undo
// log are fuzzed in their own packages.
func FuzzTables(f *testing.F) {
	for _, table := range []Table{
		&BucketRecordT{Format: 1, Vbuckets: 64, Uuid: "5e77ee", Clean: true},
		&OpenCollectionsT{Entries: []*OpenCollectionT{{Name: "carts"}, {Name: "orders"}}},
		&FailoverLogT{Entries: []*BranchT{{Uuid: 7, Seqno: 9}}},
		&JournalT{Entries: []*JournalEntryT{{Vbucket: 3, Record: &VBucketRecordT{HighSeqno: 9}, Stats: &CollectionStatsT{Items: 1}, Index: []byte{9}}}},
		&CatalogT{Entries: []*CatalogEntryT{{Name: "made", Vbuckets: 8, Dropping: true}}},
	} {
		b := Encode(table)
		f.Add(b)
		f.Add(b[:len(b)/2])
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		roundTrip(t, b, GetRootAsBucketRecord)
		roundTrip(t, b, GetRootAsVBucketRecord)
		roundTrip(t, b, GetRootAsManifestRecord)
		roundTrip(t, b, GetRootAsOpenCollections)
		roundTrip(t, b, GetRootAsOpenScopes)
		roundTrip(t, b, GetRootAsDroppedCollections)
		roundTrip(t, b, GetRootAsCollectionStats)
		roundTrip(t, b, GetRootAsFailoverLog)
		roundTrip(t, b, GetRootAsCatalog)
		roundTrip(t, b, GetRootAsJournal)
	})
}
