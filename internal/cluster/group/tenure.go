package group

import (
	"context"
	"errors"
	"math"
	"sync/atomic"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
)

// ErrEnded is the answer to all that is asked of a tenure which has ended. What was
// proposed before may be committed all the same.
var ErrEnded = errors.New("this member has ceased to lead")

// Tenure is one stretch in which a leader serves. It lies within one term, and
// never begins again.
type Tenure struct {
	ctx context.Context
	end context.CancelCauseFunc
	// Its lease holds between these two instants.
	from, until atomic.Int64

	// The rest is the core's.
	begun, continues bool
	// resigned is set once it has given up its lease for good.
	resigned  bool
	proposals []proposal
	rounds    []round
}

type proposal struct {
	index Index
	done  func(Index, error)
}

// Context ends with the tenure, before anything that waits for it is told.
func (t *Tenure) Context() context.Context { return t.ctx }

// Continues reports whether the tenure before this one ended in good order. It may be
// called once the tenure has begun.
func (t *Tenure) Continues() bool { return t.continues }

// LeasedAt reports whether it is certain that no other leader serves, or has served
// since the tenure began. It is safe for concurrent use.
func (t *Tenure) LeasedAt(now Instant) bool {
	return Instant(t.from.Load()) <= now && now < Instant(t.until.Load())
}

// Begin starts a tenure in place of any other. done is called when the store has all
// that was committed before it. No callback may call the core.
func (c *Core) Begin(now Instant, done func(Index, error)) *Tenure {
	c.End(c.tenure)
	t := &Tenure{}
	t.from.Store(math.MaxInt64)
	t.until.Store(math.MinInt64)
	t.ctx, t.end = context.WithCancelCause(context.Background())
	if c.tenure = t; c.role != raft.StateLeader || c.successor() != 0 {
		c.End(t)
	}
	c.propose(now, t, done, newEntry(kindBegin, nil))
	return t
}

// propose appends entries together, and calls done with the last one's index once
// that is applied. A leader never replaces its own entries, so the index is enough
// to know them by.
func (c *Core) propose(now Instant, t *Tenure, done func(Index, error), entries ...*raftpb.Entry) {
	if c.now = now; t != c.tenure {
		done(0, ErrEnded)
		return
	}
	if err := c.raw.Step(&raftpb.Message{Type: raftpb.MsgProp.Enum(), From: new(uint64(c.id)), Entries: entries}); err != nil {
		c.End(t) // or the next batch would follow a gap
		done(0, ErrEnded)
		return
	}
	c.collect()
	t.proposals = append(t.proposals, proposal{c.last, done})
}

func (c *Core) answerProposals(o Outcome) {
	t := c.tenure
	if t == nil {
		return
	}
	for len(t.proposals) > 0 && t.proposals[0].index <= o.applied.Index {
		p := t.proposals[0]
		if t.proposals = t.proposals[1:]; !t.begun {
			c.begun(t, o.continued[p.index])
		}
		p.done(p.index, nil)
	}
}

func (c *Core) begun(t *Tenure, continues bool) {
	t.begun, t.continues = true, continues
	// A member is left alone only by a tenure of its own that has served, so no
	// other's lease can still run.
	if continues || c.alone() {
		t.from.Store(math.MinInt64)
	} else {
		t.from.Store(int64(c.lease.notBefore))
	}
	c.renew(nil)
}

// Append proposes a batch.
func (c *Core) Append(now Instant, t *Tenure, batch []byte, done func(Index, error)) {
	c.propose(now, t, done, batchEntries(batch, c.limits.Piece)...)
}

// Mark proposes an entry that changes nothing.
func (c *Core) Mark(now Instant, t *Tenure, done func(Index, error)) {
	c.propose(now, t, done, newEntry(kindMark, nil))
}

// Advise proposes advice for the members' stores.
func (c *Core) Advise(now Instant, t *Tenure, advice []byte) {
	c.propose(now, t, func(Index, error) {}, newEntry(kindAdvice, advice))
}

var (
	errNotServing = errors.New("the leader has yet to serve")
	errOwnVote    = errors.New("a leader must hand over before it is removed or loses its vote")
)

// Change proposes a change of members. Raft ignores it if another is under way.
func (c *Core) Change(now Instant, t *Tenure, change Change, done func(Index, error)) {
	if now < Instant(t.from.Load()) {
		done(0, errNotServing)
		return
	}
	// This keeps the last voter, and keeps a member from being left alone while another has a lease.
	if change.ID == c.id && (change.Remove || !change.Voter) {
		done(0, errOwnVote)
		return
	}
	c.propose(now, t, done, change.entry())
}

// Confirm calls done when a majority has confirmed the leadership anew.
func (c *Core) Confirm(now Instant, t *Tenure, done func(error)) {
	if c.now = now; t != c.tenure {
		done(ErrEnded)
		return
	}
	c.renew(done)
}

// Resign gives up the lease, and records that all which the tenure acknowledged is in
// the log. Its successor then need not wait. One that had yet to wait out its own
// predecessor cannot promise that. End or HandOver must follow.
func (c *Core) Resign(now Instant, t *Tenure, done func(Index, error)) {
	t.resigned = true
	t.until.Store(math.MinInt64)
	if now < Instant(t.from.Load()) {
		done(0, errNotServing)
		return
	}
	c.propose(now, t, done, newEntry(kindEnd, nil))
}

// End ends a tenure, if it is the present one.
func (c *Core) End(t *Tenure) {
	if t == nil || t != c.tenure {
		return
	}
	c.tenure, c.out.Changed = nil, true
	t.until.Store(math.MinInt64)
	t.end(ErrEnded)
	for _, p := range t.proposals {
		p.done(0, ErrEnded)
	}
	for _, r := range t.rounds {
		if r.done != nil {
			r.done(ErrEnded)
		}
	}
	t.proposals, t.rounds = nil, nil
}

// HandOver ends any tenure, and asks another voter to lead. If that has not happened
// after an election's timeout, this member leads on.
func (c *Core) HandOver(now Instant, to MemberID) {
	if c.now = now; c.role == raft.StateLeader {
		c.End(c.tenure)
		c.raw.TransferLeader(uint64(to))
		c.collect()
	}
}
