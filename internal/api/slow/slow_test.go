package slow

import (
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"
)

func TestRateIsBoundedAndTheRestCounted(t *testing.T) {
	l, start := New(time.Second, hclog.NewNullLogger()), time.Unix(100, 0)
	lines := 0
	for i := range 1000 {
		if _, allowed := l.admit(start.Add(time.Duration(i) * time.Millisecond)); allowed {
			lines++
		}
	}
	require.Equal(t, linesPerSecond, lines)
	for _, want := range []int{1000 - linesPerSecond, 0} {
		skipped, allowed := l.admit(start.Add(time.Second))
		require.True(t, allowed)
		require.Equal(t, want, skipped)
	}
}

func TestThreshold(t *testing.T) {
	l := New(time.Second, hclog.NewNullLogger())
	require.False(t, l.Exceeds(time.Second))
	require.True(t, l.Exceeds(time.Second+1))
	require.False(t, New(0, nil).Exceeds(time.Hour))
}
