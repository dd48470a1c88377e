package store

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
)

func TestChangesAreInSeqnoOrder(t *testing.T) {
	f := newFixture(t)
	f.put(0, "z", "1")
	f.put(0, "m", "2")
	f.edit(create("carts"))
	f.put(8, "k", "3")
	f.commit(Unsynced)
	earlier := f.view()
	f.put(0, "a", "4")
	f.put(0, "z", "5")
	f.put(0, "m", "")
	f.edit(modify("carts"))
	f.commit(Unsynced)

	require.Equal(t, []string{"3 begin", "4 k=3", "5 a=4", "6 z=5", "7 m=", "8 modify"}, f.changes(f.view(), 0))
	require.Equal(t, []string{"6 z=5", "7 m=", "8 modify"}, f.changes(f.view(), 5))
	require.Equal(t, []string{"3 begin", "4 k=3", "8 modify"}, f.changes(f.view(), 0, 8))
	require.Equal(t, []string{"1 z=1", "2 m=2", "3 begin", "4 k=3"}, f.changes(earlier, 0))
}

func TestChangesComeInBoundedPieces(t *testing.T) {
	for name, c := range map[string]struct{ count, size int }{"many": {2*changesEntries + 5, 1}, "large": {10, changesBytes / 3}} {
		t.Run(name, func(t *testing.T) {
			f, value := newFixture(t), strings.Repeat("v", c.size)
			var want []string
			for i := range c.count {
				f.put(0, fmt.Sprint(c.count-i), value)
				want = append(want, fmt.Sprintf("%d %d=%s", i+1, c.count-i, value))
			}
			f.commit(Unsynced)
			require.True(t, slices.Equal(want, f.changes(f.view(), 0)))
		})
	}
}

func TestTrimKeepsWhatIsCurrent(t *testing.T) {
	f := newFixture(t)
	f.put(0, "once", "0")
	for i := range 20 {
		f.put(0, "often", fmt.Sprint(i))
		f.commit(Unsynced)
	}
	before := f.view()
	chunk, err := before.Index(0, 100)
	require.NoError(t, err)
	require.Len(t, chunk.Entries, 21)
	f.put(0, "meanwhile", "1")
	f.commit(Unsynced)
	require.NoError(t, before.Trim(chunk, []IndexEntry{chunk.Entries[0], chunk.Entries[20]}))

	require.Len(t, f.dump(f.cp.all(kindIndex), 0), 2)
	require.Equal(t, []string{"1 once=0", "21 often=19", "22 meanwhile=1"}, f.changes(f.view(), 0))
	require.Equal(t, []string{"21 often=19"}, f.changes(before, 1))
}

func TestTrimLeavesNothingInAnEmptiedVBucket(t *testing.T) {
	f := newFixture(t)
	f.put(0, "a", "1")
	f.commit(Unsynced)
	old := f.view()
	chunk, err := old.Index(0, 1)
	require.NoError(t, err)
	f.store(&Checkpoint{VBucket: VBucket{Partition: Partition{VBucket: 1, Incarnation: 1}}}, Unsynced)
	require.NoError(t, old.Trim(chunk, chunk.Entries))
	require.Empty(t, f.dump(old.all(kindIndex), 0))
}

func packed(entries ...IndexEntry) []byte {
	var w indexWriter
	for _, e := range entries {
		w.add(e)
		w.count = 0 // or it would go to a batch
	}
	return w.record
}

var sampleEntries = []IndexEntry{
	{Seqno: 1, Key: []byte("a"), State: document.Live, Size: 1},
	{document.MaxSeqno, math.MaxUint32, document.MaxSeqno - 1, make([]byte, 250), document.Expired, math.MaxUint32, 21 << 20},
}

func TestIndexRecord(t *testing.T) {
	record := packed(sampleEntries...)
	entries, err := appendIndexEntries(nil, record)
	require.NoError(t, err)
	require.Equal(t, sampleEntries, entries)
	for cut := len(packed(sampleEntries[0])) + 1; cut < len(record); cut++ {
		_, err := appendIndexEntries(nil, record[:cut])
		require.ErrorIs(t, err, errBadIndex)
	}
}

func FuzzIndexRecord(f *testing.F) {
	f.Add(packed(sampleEntries...))
	f.Add([]byte{1, 0, 0, 9, 0, 0, 0})
	f.Add([]byte{1, 0, 0, 1, 0, 0, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 1})
	f.Fuzz(func(t *testing.T, record []byte) {
		if entries, err := appendIndexEntries(nil, record); err == nil {
			again, err := appendIndexEntries(nil, packed(entries...))
			require.NoError(t, err)
			require.Equal(t, entries, again)
		}
	})
}
