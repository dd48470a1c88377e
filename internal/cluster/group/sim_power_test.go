package group

import (
	"runtime/debug"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/crashfs"
)

// TestPowerCutAtEveryWrite leaves no write to chance. A seed replays, so it lives the
// same short life again and again, and each time the power fails one write later.
func TestPowerCutAtEveryWrite(t *testing.T) {
	const simulationsPerLife, nodes = 1000, 4
	first, lives, stride := setting(t, "SETTEE_SEED", 1), 1+setting(t, "SETTEE_SIMULATIONS", 0)/simulationsPerLife, 1
	if testing.Short() {
		stride = 50
	}
	defer debug.SetGCPercent(debug.SetGCPercent(1000))
	cuts, reached := 0, map[string]int{}
	for seed := first; seed < first+lives; seed++ {
		for victim := range nodes {
			for write, cut := 1, true; cut; write += stride {
				s := simulate(t, seed, func(s *sim) { cut = s.live(nodes-1, seed%2 == 0, victim, write) })
				for name, n := range s.reached {
					reached[name] += n
				}
				if cut {
					cuts++
				}
			}
		}
	}
	t.Logf("%d power cuts", cuts)
	if !testing.Short() {
		require.Positive(t, reached["a failure in Found"]+reached["a failure in Secede"])
		for _, what := range []string{"a start", "an append", "an apply", "a cut", "staging", "an install", "a change of members"} {
			require.Positive(t, reached["a failure in "+what], "the power never failed in %s", what)
		}
	}
}

// live has a group begin, write until its logs are cut, and move its leader's copy to
// another node. It reports whether the victim got as far as the write that fails.
func (s *sim) live(size int, grows bool, victim, write int) bool {
	s.size, s.pace, s.large = size, 15*time.Millisecond, 0.2
	s.populate(grows)
	s.sharedPower = write%3 != 0
	doomed := s.nodes[victim].disk
	doomed.FailAt(write, crashfs.PowerCut)
	s.note("%s is to lose power at write %d", s.nodes[victim].name, write)

	s.converge(10)
	s.await("no leader", func() bool { return s.leaseholder() != nil })
	s.move(s.leaseholder())
	s.converge(3)
	return !doomed.Pending()
}
