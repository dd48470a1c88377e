package store

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	flatbuffers "github.com/google/flatbuffers/go"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
)

// slots reads a table without the generated code. Each of like gives its slot's type.
func slots(table flatbuffers.Table, like []any) (got []any) {
	for i, v := range like {
		switch slot := flatbuffers.VOffsetT(4 + 2*i); v.(type) {
		case uint64:
			got = append(got, table.GetUint64Slot(slot, 0))
		case uint32:
			got = append(got, table.GetUint32Slot(slot, 0))
		case bool:
			got = append(got, table.GetBoolSlot(slot, false))
		case string:
			got = append(got, table.String(table.Pos+flatbuffers.UOffsetT(table.Offset(slot))))
		}
	}
	return got
}

func rootOf(b []byte) flatbuffers.Table {
	return flatbuffers.Table{Bytes: b, Pos: flatbuffers.GetUOffsetT(b)}
}

func requireEntries(t *testing.T, record []byte, want ...[]any) {
	t.Helper()
	root := rootOf(record)
	vector := flatbuffers.UOffsetT(root.Offset(4))
	require.Equal(t, len(want), root.VectorLen(vector))
	for i, like := range want {
		entry := flatbuffers.Table{Bytes: record, Pos: root.Indirect(root.Vector(vector) + flatbuffers.UOffsetT(4*i))}
		require.Equal(t, like, slots(entry, like))
	}
}

func TestFourLocalRecords(t *testing.T) {
	f := newFixture(t)
	f.checkLedger() // with no records, the defaults
	m, err := collections.Parse([]byte(`{"uid":"2a","scopes":[{"name":"_default","uid":"0"},{"name":"shop","uid":"9","collections":[
		{"name":"carts","uid":"c","maxTTL":60,"history":true,"metered":true,"flush_uid":"7"}]}]}`))
	require.NoError(t, err)
	f.put(0, "a", "1")
	f.edit(collections.Replace(m))
	f.put(0xc, "b", "22")
	f.commit(Synced)
	f.crash()
	f.checkLedger()

	records := f.locals()
	require.ElementsMatch(t, []string{
		"_local/collections/manifest", "_local/collections/open", "_local/collections/scopes", "_local/collections/dropped",
		"_local/failover", "|0xc|",
	}, slices.Collect(maps.Keys(records)))
	require.Equal(t, []any{uint64(0x2a)}, slots(rootOf(records[localManifest]), []any{uint64(0)}))
	requireEntries(t, records[localOpen], []any{uint64(4), uint32(9), uint32(0xc), true, uint32(60), "carts", true, true, uint64(7)})
	requireEntries(t, records[localScopes], []any{uint64(0), uint32(0), "_default"}, []any{uint64(3), uint32(9), "shop"})
	requireEntries(t, records[localDropped], []any{uint64(0), uint64(2), uint32(0)})
}

func TestListsArePagedBy32IDs(t *testing.T) {
	f := newFixture(t)
	for i := 8; i < 70; i++ {
		f.edit(create(fmt.Sprint("c", i)), collections.CreateScope(fmt.Sprint("s", i)))
	}
	f.commit(Unsynced)
	f.checkLedger()
	before := f.locals()
	for _, list := range []string{localOpen, localScopes} {
		for _, suffix := range []string{"", "/0000001", "/0000002"} {
			require.Contains(t, before, list+suffix)
		}
	}

	for i := 32; i < 64; i++ {
		f.edit(drop(fmt.Sprint("c", i)), collections.DropScope(fmt.Sprint("s", i)))
	}
	f.commit(Unsynced)
	f.checkLedger()
	after := f.locals()
	require.NotContains(t, after, localOpen+"/0000001")
	require.NotContains(t, after, localScopes+"/0000001")
	require.Contains(t, after, localDropped+"/0000001")
	require.Equal(t, before[localOpen+"/0000002"], after[localOpen+"/0000002"])

	space, err := f.view().Keyspace(69)
	require.NoError(t, err)
	require.Equal(t, f.ledger.Open[69].Start, space.Generation)
	_, err = f.view().Keyspace(40)
	require.ErrorContains(t, err, "no collection with ID 28")
}

func TestCreateAndDropInOneCheckpoint(t *testing.T) {
	f := newFixture(t)
	f.edit(create("carts"))
	f.put(8, "a", "1")
	f.edit(modify("carts"), drop("carts"))
	f.commit(Synced)
	f.crash()
	f.checkLedger()
	require.Equal(t, map[document.CollectionID]collections.Dropped{8: {ID: 8, Start: 1, End: 4}}, f.ledger.Dropped)
	require.Equal(t, []string{"4 end"}, f.changes(f.view(), 0))
	require.Len(t, f.dump(f.cp.DroppedRange(f.ledger.Dropped[8]), 0), 1)
}

func TestFlushInTheMiddleOfARun(t *testing.T) {
	f := newFixture(t)
	f.edit(create("carts"))
	f.put(8, "a", "old")
	f.put(8, "b", "old")
	f.edit(flush("carts"))
	f.put(8, "a", "new")
	f.commit(Unsynced)
	f.checkLedger()
	require.Equal(t, document.Usage{Items: 1, Bytes: 4}, f.ledger.Open[8].Usage)

	span := f.cp.DroppedRange(f.ledger.Dropped[8])
	require.Len(t, f.dump(span, 0), 2)
	require.NoError(t, f.Write([]Change{{DeleteRange, span.Start, span.End}}, Unsynced))
	require.Equal(t, []string{"4 begin", "5 a=new"}, f.changes(f.view(), 0))
}

// A flusher that has panicked stores its batch again, not knowing if it got through.
func TestRandomCheckpointsStoredTwice(t *testing.T) {
	f, random := newFixture(t), rand.New(rand.NewPCG(3, 4))
	for range 100 {
		for range random.IntN(8) {
			name := []string{collections.DefaultName, "a", "b"}[random.IntN(3)]
			c, err := f.manifest.Find(collections.DefaultName, name)
			switch choice := random.IntN(8); {
			case err != nil:
				f.edit(create(name))
			case choice == 0:
				f.edit(drop(name))
			case choice == 1:
				f.edit(flush(name))
			case choice == 2 && !c.MaxTTL.Set:
				f.edit(modify(name))
			default:
				f.put(c.ID, fmt.Sprint(random.IntN(4)), "value"[:random.IntN(5)])
			}
		}
		cp := f.commit(Unsynced)
		once := f.dump(Everything, 0)
		f.store(cp, Unsynced)
		require.Equal(t, once, f.dump(Everything, 0))
		f.checkLedger()
		for _, id := range slices.Sorted(maps.Keys(f.ledger.Dropped)) {
			if d := f.ledger.Dropped[id]; random.IntN(2) == 0 && f.ledger.Erased(d) {
				f.cp.Erased = append(f.cp.Erased, d)
			}
		}
	}
}

func TestModificationOutlivesTheFlushBeforeIt(t *testing.T) {
	f := newFixture(t)
	f.edit(create("a"))
	f.commit(Synced)
	f.edit(flush("a"), modify("a"))
	f.commit(Synced)
	require.Equal(t, []string{"2 begin", "3 modify"}, f.changes(f.view(), 0))
}
