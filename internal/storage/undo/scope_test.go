package undo

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/storage/store"
)

func TestUndoGeneration(t *testing.T) {
	for _, c := range []struct {
		script string
		undo   []string
	}{
		{"put N 1", []string{"delete N"}},
		{"put A 9", []string{"put A 1"}},
		{"put A 1", nil},
		{"put E 9", []string{"put E"}}, // an empty value is a value
		{"put A", []string{"put A 1"}},
		{"add N 1", []string{"delete N"}},
		{"delete A", []string{"put A 1"}},
		{"delete E", []string{"put E"}},
		{"delete N", nil},
		{"delete-range A C", []string{"put B 2", "put A 1"}},
		{"put AA 5; delete-range A B", []string{"put A 1"}},
		{"add N 1; delete N", nil},
		{"put A 8; put A 9", []string{"put A 1"}},
		{"delete A; add A 9", []string{"put A 1"}},
		{"put A 8; spill; put A 9", []string{"put A 1"}}, // the first entry undoes both
		{"add N 1; spill; delete N", []string{"delete N"}},
		{"add N 1; spill; claim M P; put N 2; put O 1", []string{"delete-range M P", "delete N"}},
		{"claim M P; put M 1; add N 1; spill; put N 2; put O 1; delete M", []string{"delete-range M P"}},
		{"claim M P; put N 1; put L 1; put P 1", []string{"delete P", "delete L", "delete-range M P"}},
	} {
		t.Run(c.script, func(t *testing.T) {
			m := newMemory("A", "1", "B", "2", "C", "3", "E", "")
			before := m.data()
			play(t, m.begin(), c.script+"; spill")
			require.Equal(t, c.undo, m.undoLog(t))

			finish(t, NewRevert(m, scopeID))
			finish(t, NewCleanup(m, scopeID))
			require.Equal(t, before, m.contents())
		})
	}
}

func TestIntentsLeadToTheValueFromBeforeTheScope(t *testing.T) {
	m := newMemory("A", "1")
	play(t, m.begin(), "put A 2; put N 2; spill; put A 3; put N 3; spill")
	overwritten, _ := store.CutIntent([]byte(m.entries["A"]))
	key := store.UndoKey(overwritten.Txn, overwritten.Replaced)
	before, err := decodeTask(key, []byte(m.entries[string(key)]))
	require.NoError(t, err)
	require.Equal(t, store.Change{Kind: store.Put, Key: []byte("A"), Value: []byte("1")}, before.Change)
	added, _ := store.CutIntent([]byte(m.entries["N"]))
	require.Equal(t, store.Intent{Txn: scopeID}, added)
}

func TestAddAndClaimedRangesReadNothing(t *testing.T) {
	m := newMemory()
	play(t, m.begin(), "add A 1; claim M P; put N 1; put Z 1; spill")
	require.Equal(t, []string{"Z"}, m.reads)
}

func TestSmallScopeIsOneBatchWithoutALog(t *testing.T) {
	m := newMemory("A", "1", "B", "2")
	s := m.begin()
	play(t, s, "put A 9; delete B; add C 3")
	require.Empty(t, m.writes)
	play(t, s, "commit")
	require.Equal(t, map[string]string{"A": "9", "C": "3"}, m.contents())
	require.Equal(t, []store.Durability{store.Synced}, m.writes)
	require.Empty(t, m.reads)
	require.False(t, s.NeedsCleanup())
}

func TestSpillsOnlyPastTheThreshold(t *testing.T) {
	m := newMemory()
	s := m.begin()
	for range 3 { // a rewrite takes no more room
		require.NoError(t, s.Put([]byte("A"), make([]byte, Threshold-entryOverhead-1)))
	}
	require.False(t, s.Spilled())
	play(t, s, "put B")
	require.True(t, s.Spilled())
	require.Len(t, m.data(), 2)
	_, buffered := s.Buffered([]byte("A"))
	require.False(t, buffered)
}

func TestSmallChangesToLargeValuesSpillInBoundedBatches(t *testing.T) {
	large := strings.Repeat("x", Threshold+1)
	m := newMemory("A", large, "B", large, "C", large)
	play(t, m.begin(), "delete-range A D; spill")
	require.Len(t, m.writes, 3)
	require.Empty(t, m.data())
}

func TestKeyLayout(t *testing.T) {
	m := newMemory()
	_, err := Recover(m, nil)
	require.NoError(t, err)
	play(t, m.begin(), "put A 1; put B 1; defer X Y; defer Y Z; spill")
	require.Equal(t, []string{
		"u\x00",
		"u\x01\xac\x02",
		"u\x02\x00\xac\x02\xff\xff\xff\xff\xff\xff\xff\xfe",
		"u\x02\x00\xac\x02\xff\xff\xff\xff\xff\xff\xff\xff",
		"u\x02\x01\xac\x02\x00\x00\x00\x00\x00\x00\x00\x00",
		"u\x02\x01\xac\x02\x00\x00\x00\x00\x00\x00\x00\x01",
	}, m.logKeys())
}

func TestScopeWithoutLocksIsABug(t *testing.T) {
	m := newMemory()
	require.Panics(t, func() { Begin(m, sink{m}, 1, nil) })
}

// Chromium writes the batch anyway, with undo entries missing.
func TestFailedReadOfAnOldValueWritesNothing(t *testing.T) {
	m := newMemory("A", "1")
	s := m.begin()
	m.failGets = true
	require.ErrorIs(t, s.Put([]byte("A"), make([]byte, Threshold)), errDisk)
	m.failGets = false
	require.ErrorIs(t, s.Put([]byte("B"), nil), errDisk)
	require.ErrorIs(t, s.Commit(), errDisk)
	require.Empty(t, m.writes)
}

func TestFailedScanOfADeletedRangeEndsTheScope(t *testing.T) {
	m := newMemory("A", "1", "B", "2")
	s := m.begin()
	m.failScans = true
	require.ErrorIs(t, s.DeleteRange(span("A", "C")), errDisk)
	require.ErrorIs(t, s.Commit(), errDisk)
	require.Empty(t, m.writes)
}

func TestAgainstAMap(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		key := func() string { return string(rune('A' + random.IntN(12))) }
		m := newMemory(key(), "old", key(), "old", key(), "old", key(), "old")
		before, model, s := m.data(), m.data(), m.begin()
		for i := range 40 {
			a, b, value := key(), key(), fmt.Sprint(i%3)
			_, exists := model[a]
			switch n := random.IntN(10); {
			case n < 2 && !exists:
				play(t, s, "add "+a+" "+value)
				model[a] = value
			case n < 5:
				play(t, s, "put "+a+" "+value)
				model[a] = value
			case n < 7:
				play(t, s, "delete "+a)
				delete(model, a)
			case n < 8:
				play(t, s, "delete-range "+a+" "+b)
				maps.DeleteFunc(model, func(k, _ string) bool { return a <= k && k < b })
			case seed%4 != 0:
				play(t, s, "spill")
			}
			var want, got []string
			limit := 1 + random.IntN(8)
			for _, k := range slices.Sorted(maps.Keys(model)) {
				if a <= k && k < b && len(want) < limit {
					want = append(want, k+"="+model[k])
				}
			}
			require.NoError(t, s.Scan(span(a, b), func(key, value []byte) bool {
				got = append(got, string(key)+"="+bare(value))
				return len(got) < limit
			}))
			require.Equal(t, want, got, "seed %d", seed)
		}
		if random.IntN(2) == 0 {
			play(t, s, "commit")
		} else {
			finish(t, NewRevert(m, scopeID))
			model = before
		}
		finish(t, NewCleanup(m, scopeID))
		require.Equal(t, model, m.contents(), "seed %d", seed)
	}
}
