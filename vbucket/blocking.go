package vbucket

import (
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

var (
	errFenced      = protocol.Errorf(protocol.StatusTryAgain, "a transaction holds the key, and has not let go in time")
	errBlockedFull = protocol.Errorf(protocol.StatusTryAgain, "the commands that wait for transactions have all the memory that the bucket allows them")
)

// block lets a command wait for a transaction, or returns why it may not.
func (vb *core) block(p *parked) error {
	switch {
	case p.Reap != 0: // the compactor comes back later
		return errFenced
	case vb.draining:
		return vb.drained()
	case p.bytes != 0:
		return nil
	}
	limit := vb.limits.blocked
	if len(p.Value) <= smallValue {
		limit += limit / 4 // so that large writes on one key cannot get all others refused
	}
	var err error
	if vb.env.Blocked.Load() >= limit {
		err = errBlockedFull
	} else if p.Client != nil {
		err = p.Client.Fenced()
	}
	if err != nil {
		vb.env.Metrics.Refused.Add(1)
		return err
	}
	p.bytes = int64(len(p.Key)+len(p.Value)) + parkedOverhead
	vb.env.Blocked.Add(p.bytes)
	return nil
}

// unpark stops counting a command that has left its queue.
func (vb *core) unpark(p *parked) {
	if vb.parking.count--; p.bytes != 0 {
		vb.env.Blocked.Add(-p.bytes)
	}
}

// abandoned reports whether a transaction has held up a command for long, and its
// client has left. A write would land when nobody expects it any more.
func (vb *core) abandoned(p *parked) bool {
	return p.bytes != 0 && p.Client != nil && vb.now.Sub(p.since) >= maxOrphanWait && p.Client.Gone()
}

// overdue returns why a command should wait for a transaction no longer, or nil.
func (vb *core) overdue(p *parked) error {
	switch {
	case vb.draining:
		return vb.drained()
	case vb.now.Sub(p.since) >= maxWait:
		return errFenced
	case vb.abandoned(p):
		return messages.ErrHungUp
	}
	return nil
}

// drained refuses a command that would wait at shutdown. In a cluster the doors then
// send it to the next leader.
func (vb *core) drained() error {
	if vb.env.Replicated {
		return actorkit.ErrStopped
	}
	return errFenced
}

func (vb *core) refuseOverdue() {
	for _, q := range vb.parking.contendedQueues() {
		if q.blocker != nil && vb.refuse(q, vb.overdue) {
			vb.resume(q)
		}
	}
}
