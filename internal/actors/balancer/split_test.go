package balancer

import (
	"testing"

	"github.com/stretchr/testify/require"
)

// uniform returns the work of reads over documents and keys of those sizes, in percent of the memory.
func uniform(documents, keys int64) func(Split) work {
	const commands = 100_000
	return func(s Split) work {
		fetches := commands * max(documents-s.Items(), 0) / documents
		return work{commands, fetches, fetches + fetches*max(keys-s.Store(), 0)/keys}
	}
}

func TestSplitFollowsTheWork(t *testing.T) {
	s := NewSplit(100)
	for _, c := range []struct {
		name        string
		work        func(Split) work
		least, most int64
	}{
		{"keys that fit with more room", uniform(1000, 50), 45, 55},
		{"keys that never fit", uniform(10_000, 500), mostStore, mostStore},
		{"a few popular keys", func(Split) work { return work{100_000, 2000, 3000} }, leastStore, leastStore},
		{"keys that fit already", uniform(120, 10), leastStore, leastStore},
	} {
		for range 50 {
			s = s.after(c.work(s))
			require.EqualValues(t, bothCaches, s.Store()+s.Items())
		}
		require.True(t, c.least <= s.Store() && s.Store() <= c.most, "%s: the store has %d%%", c.name, s.Store())
	}
}
