package dcp

import (
	"context"
	"errors"
	"time"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/messages"
)

const (
	// A source that gives no sign of life for goneAfter is not waited for.
	goneAfter = 3 * time.Second
	// One that is a cluster has failoverTime more, as it may be choosing a leader.
	failoverTime = 3 * time.Second
	// A replica that gets no nearer for stuckAfter, or is not there after
	// longestCatchUp, cannot catch up. The first allows for a few redials.
	stuckAfter     = 8 * time.Second
	longestCatchUp = 2 * time.Minute

	catchUpInterval = 10 * time.Millisecond
	probeInterval   = 250 * time.Millisecond
)

// CatchUp returns once a replica has all that its source had when first asked, or
// the source proves to be gone or a stranger. If the source answers and the
// replica cannot catch up, the error names the lag.
//
// The target does not move with the source, so writes there cannot prolong this.
func (m *Manager) CatchUp(ctx context.Context) error {
	if !m.env.Following() {
		return nil
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(m.env.Closing, cancel)()
	// The follower's own line may be down, or its answers queued behind changes.
	probed := make(chan []document.Seqno)
	source, route := m.env.Config.Load().ReplicaOf, m.route.Load()
	if route == nil { // the follower has yet to start
		route = wire.NewRoute(source.Address)
		defer route.Close()
	}
	go probe(ctx, route, source, len(m.env.VBuckets), probed)
	ticker := time.NewTicker(catchUpInterval)
	defer ticker.Stop()
	now := time.Now()
	for c := (catchUpState{begun: now, heard: now, moved: now}); m.env.Following(); {
		select {
		case <-ctx.Done():
			return protocol.Errorf(protocol.StatusTryAgain, "the promotion was given up while the replica was catching up")
		case highs := <-probed:
			c.probed(time.Now(), highs)
		case <-ticker.C:
		}
		own, err := m.env.Census.Inspect(messages.Inspect{})
		if err != nil {
			return err
		}
		c.clustered = route.Clustered()
		if over, err := c.step(time.Now(), m.Replica(), own); over {
			if err == nil && c.lag > 0 {
				m.env.Log.Warn("the source is gone or is another bucket now, so the promotion does not wait for it", "lag", c.lag)
			}
			return err
		}
	}
	return nil
}

// catchUpState is the state of a CatchUp.
type catchUpState struct {
	// heard is the source's last sign of life, and moved the replica's last progress.
	begun, heard, moved    time.Time
	unreachable, clustered bool
	// target is nil until the source has answered.
	target   []document.Seqno
	lag, sum document.Seqno
}

// probed takes the source's high seqnos, or nil if it gave none.
func (c *catchUpState) probed(now time.Time, highs []document.Seqno) {
	if c.unreachable = highs == nil; !c.unreachable {
		c.heard = now
		c.aim(highs)
	}
}

// aim sets the target, and lowers it if the source comes back with less.
func (c *catchUpState) aim(highs []document.Seqno) {
	if c.target == nil {
		c.target = append(c.target, highs...)
	}
	for id, high := range highs {
		c.target[id] = min(c.target[id], high)
	}
}

func (c *catchUpState) step(now time.Time, link *ReplicaStatus, own []messages.Status) (over bool, err error) {
	if link == nil {
		link = &ReplicaStatus{}
	}
	if link.Asked.After(c.begun) && c.target == nil {
		c.aim(link.Highs)
	}
	if link.Measured.After(c.heard) {
		c.heard = link.Measured
	}
	var sum, lag document.Seqno
	arrived := c.target != nil
	for id := range own {
		if sum += own[id].High; c.target != nil && lastWhole(&own[id]) < c.target[id] {
			arrived, lag = false, lag+max(1, c.target[id]-min(c.target[id], own[id].High))
		}
	}
	if sum != c.sum {
		c.sum, c.heard = sum, now
	}
	if lag != c.lag || c.target == nil {
		c.lag, c.moved = lag, now
	}
	switch {
	case arrived || link.Disowned.After(c.begun):
		return true, nil
	case c.gone(now, link):
		return true, nil
	case now.Sub(c.moved) < stuckAfter && now.Sub(c.begun) < longestCatchUp:
		return false, nil
	}
	if c.target == nil {
		lag = link.Lag
	}
	why := ""
	if link.Error != "" {
		why = " (" + link.Error + ")"
	}
	return true, protocol.Errorf(protocol.StatusNotMyVBucket, "the source still answers, and the replica has not caught up with it: its lag is %d seqnos%s; "+
		"try again, or promote without those changes by --force (over HTTP, ?force=true)", lag, why)
}

func (c *catchUpState) gone(now time.Time, link *ReplicaStatus) bool {
	if c.clustered {
		return now.Sub(c.heard) > goneAfter+failoverTime
	}
	return now.Sub(c.heard) > goneAfter || (c.unreachable && !link.Connected)
}

// probe keeps asking the source for its high seqnos until ctx ends. It sends nil
// each time that it loses the source or cannot reach it.
func probe(ctx context.Context, route *wire.Route, source *config.Source, vbuckets int, out chan<- []document.Seqno) {
	tell := func(highs []document.Seqno) bool {
		select {
		case out <- highs:
		case <-ctx.Done():
		}
		select {
		case <-time.After(probeInterval):
		case <-ctx.Done():
		}
		return ctx.Err() == nil
	}
	for {
		_ = probeOnce(ctx, route, source, vbuckets, tell) // the follower reports why
		if !tell(nil) {
			return
		}
	}
}

func probeOnce(ctx context.Context, route *wire.Route, source *config.Source, vbuckets int, tell func([]document.Seqno) bool) error {
	conn, err := dial(ctx, route, source, "settee-promote")
	if err != nil {
		return err
	}
	link := socketLink{conn}
	defer link.Disconnect()
	defer context.AfterFunc(ctx, link.Disconnect)()
	if err := errors.Join(conn.SetDeadline(time.Now().Add(longestCatchUp)), checkVBuckets(conn, vbuckets)); err != nil {
		return err
	}
	for {
		reply, err := conn.Call(&protocol.Packet{Opcode: protocol.OpAllSeqnos})
		if err != nil || !tell(parseHighs(reply.Value, vbuckets)) {
			return err
		}
	}
}
