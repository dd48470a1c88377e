package metrics

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestRatesCoverTheTimeSinceAnEarlierReading(t *testing.T) {
	b := NewBucket("b")
	at := func(millis int) Work { return b.Rates(b.Opened.Add(time.Duration(millis) * time.Millisecond)) }
	b.Reads.Add(30)
	require.EqualValues(t, 30, at(0).Commands, "a bucket counts as a second old at least")
	b.Writes.Add(10)
	require.EqualValues(t, 4, at(10_000).Commands)
	require.EqualValues(t, 4, at(10_000).Commands, "a second asker is told the same")

	b.Fetches.Add(6)
	b.Outcomes[CASHit].Add(2)
	require.Equal(t, Work{Fetches: 3, Outcomes: [Outcomes]float64{CASHit: 1}}, at(12_000))
	require.Zero(t, at(13_000))
}
