package wire

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"
)

// Patience is how long a search lasts if its context has no deadline. It allows for
// several elections. Only tests change it.
var Patience = 15 * time.Second

// ErrNoLeader means that a search was given up.
var ErrNoLeader = errors.New("the bucket has no leader")

// Search paces and bounds one call's tries to reach a leader. Its zero value is ready.
type Search struct {
	begun time.Time
	pause time.Duration
}

type impatient struct{}

// Impatient returns a context whose deadline, being meant for long work, does not
// make a search last longer than [Patience].
func Impatient(ctx context.Context) context.Context {
	return context.WithValue(ctx, impatient{}, true)
}

// Await returns when it is worth trying again after a failure, or gives the search up.
func (r *Route) Await(ctx context.Context, s *Search, failure error) error {
	const firstPause, longestPause = 10 * time.Millisecond, 200 * time.Millisecond
	if s.begun.IsZero() {
		s.begun = time.Now()
	}
	// The failure is only quoted: what it says of a connection is not so of the call.
	giveUp := func() error {
		return fmt.Errorf("%w that can be reached, so check that most of its nodes are up (%s)", ErrNoLeader, failure.Error())
	}
	_, limited := ctx.Deadline()
	if (!limited || ctx.Value(impatient{}) != nil) && time.Since(s.begun) >= Patience {
		return giveUp()
	}
	if s.pause == 0 && ctx.Err() == nil { // the failure may have come with a newer map
		s.pause = firstPause
		return nil
	}
	select {
	case <-time.After(s.pause):
		s.pause = min(2*s.pause, longestPause)
	case <-r.alarm().Done():
	case <-r.life.Done():
		return net.ErrClosed
	case <-ctx.Done():
	}
	if ctx.Err() != nil {
		return fmt.Errorf("%w: %w", giveUp(), context.Cause(ctx))
	}
	return nil
}
