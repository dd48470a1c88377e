package group

import (
	"encoding/binary"
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
)

// A leader answers reads from memory, so it must know that no later leader serves.
//
// At each tick it has Raft confirm its leadership with a majority. Each of those
// answered after the round began, and before it voted for anyone else. The leader may
// serve until leaseLength after the round began.
//
// A later leader has the vote of at least one of them. So every vote says how long
// ago the voter last heard from a leader, and the winner does not serve until
// leaseWait after the latest such time. After a silence long enough for an election
// that has passed already, and the wait costs nothing.
//
// The difference between the two allows for clocks whose rates differ by a tenth.
// Nothing depends on the time of day.
const (
	leaseLength = 500 * time.Millisecond
	leaseWait   = 550 * time.Millisecond
)

type leaseState struct {
	// heard is the latest time at which this member, or one that voted for it, may
	// have confirmed a leader.
	heard Instant
	// notBefore is when every lease from before its election has run out.
	notBefore Instant
	rounds    uint64
}

// round is a confirmation that is under way.
type round struct {
	number uint64
	began  Instant
	done   func(error) // or nil
}

func isVote(m *raftpb.Message) bool { return m.GetType() == raftpb.MsgVoteResp && !m.GetReject() }

func (l *leaseState) receive(now Instant, m *raftpb.Message) {
	switch kind := m.GetType(); {
	case kind == raftpb.MsgHeartbeat || kind == raftpb.MsgApp || kind == raftpb.MsgSnap:
		l.heard = now
	case isVote(m):
		silence, _ := binary.Varint(m.Context) // or zero
		l.heard = max(l.heard, now.Add(-time.Duration(silence)))
	}
}

func (l *leaseState) send(now Instant, m *raftpb.Message) {
	if isVote(m) {
		m.Context = binary.AppendVarint(nil, int64(now.Sub(l.heard)))
	}
}

func (l *leaseState) elected() { l.notBefore = l.heard.Add(leaseWait) }

// renew begins a round for the tenure.
func (c *Core) renew(done func(error)) {
	c.lease.heard, c.lease.rounds = c.now, c.lease.rounds+1
	c.tenure.rounds = append(c.tenure.rounds, round{c.lease.rounds, c.now, done})
	c.raw.ReadIndex(binary.BigEndian.AppendUint64(nil, c.lease.rounds))
	c.collect()
}

// confirmed ends a round, and those before it.
func (c *Core) confirmed(read raft.ReadState) {
	t := c.tenure
	if t == nil || len(read.RequestCtx) != 8 {
		return
	}
	for number := binary.BigEndian.Uint64(read.RequestCtx); len(t.rounds) > 0 && t.rounds[0].number <= number; t.rounds = t.rounds[1:] {
		r := t.rounds[0]
		if !t.resigned {
			t.until.Store(int64(r.began.Add(leaseLength)))
		}
		if r.done != nil {
			r.done(nil)
		}
	}
}
