package model

import (
	"fmt"
	"maps"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/settee/settee/internal/test/testbed"
)

// A round is up to stepsInRound steps and an audit.
const roundsInSeed, stepsInRound = 6, 60

// TestModel runs SETTEE_SEEDS seeds, from SETTEE_SEED on. A seed fixes the random
// choices but not how goroutines interleave, so a failure may need -count to show again.
func TestModel(t *testing.T) {
	count := 16
	if testing.Short() {
		count = 2
	}
	first, count := testbed.Setting(t, "SETTEE_SEED", 1), testbed.Setting(t, "SETTEE_SEEDS", count)
	var mu sync.Mutex
	reached := map[string]int{}
	var seeds errgroup.Group
	// A seed spends much of its time waiting for a replica to dial again.
	seeds.SetLimit(8 * min(runtime.GOMAXPROCS(0), runtime.NumCPU()))
	for seed := first; seed < first+count && !t.Failed(); seed++ {
		seeds.Go(func() error {
			seen := map[string]int{}
			t.Run(fmt.Sprint("seed=", seed), func(sub *testing.T) { runSeed(sub, seed, seen, t.Failed) })
			mu.Lock()
			defer mu.Unlock()
			for what, n := range seen {
				reached[what] += n
			}
			return nil
		})
	}
	require.NoError(t, seeds.Wait())
	if testing.Verbose() {
		for _, what := range slices.Sorted(maps.Keys(reached)) {
			t.Logf("%7d %s", reached[what], what)
		}
	}
}

func runSeed(t *testing.T, seed int, seen map[string]int, anyFailed func() bool) {
	w := newWorld(t, seed, seen)
	defer func() {
		if t.Failed() {
			t.Logf("seed %d drew %v\nthe last steps:\n%s", seed, w.settings, w.lastSteps())
			t.Logf("run it again with\nSETTEE_SEED=%d SETTEE_SEEDS=1 go test -count=1 -cpu %d ./internal/test/e2e/model", seed, runtime.GOMAXPROCS(0))
		}
	}()
	w.start()
	for range roundsInSeed {
		for range 1 + w.rng.IntN(stepsInRound) {
			if w.step(); anyFailed() {
				t.Skip("another seed has failed")
			}
		}
		if w.oneIn(4) { // which the steps alone seldom leave open for an audit
			w.spillTransaction()
		}
		w.audit()
	}
	w.endTransactions(anyTransaction)
	w.compact()
	w.audit()
}
