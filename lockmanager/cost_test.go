package lockmanager

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func (t *table) eachTree(visit func(*tree)) {
	for level := range levels {
		for s := range shelves {
			visit(&t.shared[level][s])
			visit(&t.exclusive[level][s])
		}
	}
}

func (t *table) visits() (total uint64) {
	t.eachTree(func(tr *tree) { total += tr.visits })
	return total
}

func nthKey(i int) string { return string(binary.BigEndian.AppendUint32(nil, uint32(i))) }

// A wave gives the i-th of n requests that arrive together.
type wave func(i, n int) span

func oneKey(_, _ int) span     { return writeKey("k") }
func eachKey(i, _ int) span    { return writeKey(nthKey(i)) }
func readAll(_, _ int) span    { return readSpan("", "") }
func writeAll(_, _ int) span   { return writeSpan("", "") }
func readTails(i, n int) span  { return readSpan(nthKey(n-1-i), "") }
func writeTails(i, n int) span { return writeSpan(nthKey(n-1-i), "") }

// An order rearranges the requests of a wave for release.
type order func(owners []ownerID)

var orders = map[string]order{
	"oldest first": func([]ownerID) {},
	"newest first": slices.Reverse[[]ownerID],
	"shuffled": func(owners []ownerID) {
		rand.New(rand.NewPCG(3, 4)).Shuffle(len(owners), func(i, j int) { owners[i], owners[j] = owners[j], owners[i] })
	},
}

// visitsPerLock lets all waves arrive, then releases them one after another.
func visitsPerLock(t *testing.T, total int, waves []wave, rearrange order) float64 {
	locks, n := newTable(), total/len(waves)
	var owners []ownerID
	for _, request := range waves {
		for i := range n {
			owner := ownerID(len(owners))
			locks.acquire(owner, []span{request(i, n)})
			owners = append(owners, owner)
		}
	}
	for group := range slices.Chunk(owners, n) {
		rearrange(group)
		for _, owner := range group {
			locks.release(owner)
		}
	}
	require.Zero(t, locks.held()+locks.waiting())
	return float64(locks.visits()) / float64(len(owners))
}

// A hundred times the locks would cost each of them 100 times as much if the
// cost were linear, 10 if it were a root, and 1.7 times if logarithmic.
func TestCostIsLogarithmic(t *testing.T) {
	many := 100_000
	if testing.Short() {
		many = 10_000
	}
	for name, waves := range map[string][]wave{
		"holders of many keys":        {eachKey},
		"waiters on one key":          {oneKey},
		"shared holders, then drops":  {readAll, writeAll},
		"drops, then shared waiters":  {writeAll, readAll},
		"readers over key holders":    {eachKey, readTails},
		"writers over key holders":    {eachKey, writeTails},
		"ranges over queues for keys": {eachKey, eachKey, readTails},
		"keys under range holders":    {readTails, eachKey},
	} {
		for orderName, rearrange := range orders {
			t.Run(name+"/"+orderName, func(t *testing.T) {
				small, large := visitsPerLock(t, 1_000, waves, rearrange), visitsPerLock(t, many, waves, rearrange)
				t.Logf("visits per lock: %.0f of 1,000, %.0f of %d", small, large, many)
				require.Less(t, large, 3*small)
				require.Less(t, large, 200.0)
			})
		}
	}
}

// In a queue for one key the bound holds for each release, not only on average.
func TestLongReleaseChain(t *testing.T) {
	const n = 100_000
	locks := newTable()
	spans := []span{{level: 0, start: "collection", end: "collection\x00"}, writeKey("k")}
	for owner := range ownerID(n) {
		locks.acquire(owner, spans)
	}
	require.Equal(t, n-1, locks.waiting())

	var dearest uint64
	for owner := range ownerID(n - 1) {
		before := locks.visits()
		if granted := locks.release(owner); !slices.Equal(granted, []ownerID{owner + 1}) {
			t.Fatalf("releasing %d granted %v", owner, granted)
		}
		dearest = max(dearest, locks.visits()-before)
	}
	require.Less(t, dearest, uint64(200))
}

func TestWideRequestDoesNotRecheckClearSpans(t *testing.T) {
	const n = 10_000
	locks := newTable()
	var all []span
	for i := range n {
		all = append(all, eachKey(i, n))
		locks.acquire(ownerID(i), all[i:])
	}
	require.False(t, locks.acquire(n, all))
	for owner := range ownerID(n - 1) {
		require.Empty(t, locks.release(owner))
	}
	require.Equal(t, []ownerID{n}, locks.release(n-1))
	require.Less(t, locks.visits(), uint64(200*n))
}

// BenchmarkTable keeps a steady number of transactions in the table, each with
// its collection shared and one key exclusive. The oldest leaves as one arrives.
func BenchmarkTable(b *testing.B) {
	for _, open := range []int{100, 100_000} {
		for _, keys := range []int{1, 1 << 30} {
			b.Run(fmt.Sprintf("open=%d/keys=%d", open, keys), func(b *testing.B) {
				locks, random := newTable(), rand.New(rand.NewPCG(5, 6))
				var next ownerID
				arrive := func() {
					locks.acquire(next, []span{{level: 0}, writeKey(nthKey(random.IntN(keys)))})
					next++
				}
				for range open {
					arrive()
				}
				b.ReportAllocs()
				for b.Loop() {
					arrive()
					locks.release(next - 1 - ownerID(open))
				}
			})
		}
	}
}
