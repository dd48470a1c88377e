package document

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestClock(t *testing.T) {
	var c Clock
	next := func(nanoseconds int64) CAS { return c.Next(time.Unix(0, nanoseconds)) }
	require.Equal(t, CAS(1000), next(1000))
	require.Equal(t, CAS(1001), next(1000), "time stands still")
	require.Equal(t, CAS(1002), next(500), "time steps back")
	require.Equal(t, CAS(2000), next(2000), "time catches up")
	c.Observe(5000)
	c.Observe(10)
	require.Equal(t, CAS(5001), next(3000))
}

func TestClockNeverRepeats(t *testing.T) {
	var (
		c       Clock
		workers sync.WaitGroup
	)
	issued := make([]CAS, 40_000)
	for share := range slices.Chunk(issued, 10_000) {
		workers.Go(func() {
			for i := range share {
				share[i] = c.Next(time.Unix(1, 0))
			}
		})
	}
	workers.Wait()
	slices.Sort(issued)
	require.Equal(t, 40_000, len(slices.Compact(issued)))
}
