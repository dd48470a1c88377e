package auth

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func newWithClock() (*Registry, *time.Time) {
	r, now := New(nil), time.Unix(1, 0)
	r.penalties.now = func() time.Time { return now }
	return r, &now
}

func TestPenalty(t *testing.T) {
	const ms = time.Millisecond
	r, now := newWithClock()
	for i, step := range []struct {
		after      time.Duration
		host, user string
		want       time.Duration
	}{
		{0, "a", "ann", 50 * ms},
		{0, "a", "ann", 100 * ms},
		{0, "a", "bob", 200 * ms}, // the host's third
		{0, "b", "ann", 200 * ms}, // the name's third
		{0, "c", "a", 50 * ms},    // a name is not a host
		{0, "a", "ann", 400 * ms},
		{0, "a", "ann", 800 * ms},
		{0, "a", "ann", 1600 * ms},
		{59 * time.Second, "a", "ann", 2000 * ms},
		{59 * time.Second, "a", "ann", 2000 * ms},
		{time.Minute, "a", "ann", 50 * ms},
	} {
		*now = now.Add(step.after)
		require.Equal(t, step.want, r.Penalty(step.host, step.user), "step %d", i)
	}
}

func TestPenaltiesAreBounded(t *testing.T) {
	r, now := newWithClock()
	for i := range 2 * maxSuspects {
		r.Penalty("a", strconv.Itoa(i))
	}
	require.Len(t, r.penalties.latest, maxSuspects)
	require.Equal(t, maxPenalty, r.Penalty("b", "ann"))

	*now = now.Add(forgetAfter)
	require.Equal(t, firstPenalty, r.Penalty("b", "ann"))
	require.Len(t, r.penalties.latest, 2)
}
