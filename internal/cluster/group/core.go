package group

import (
	"errors"
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/settee/settee/internal/cluster/raftlog"
)

// Core is a member's state machine. It has no goroutine, clock or disk of its own:
// each call is told the time, and leaves what is to be done in [Core.Take].
type Core struct {
	id     MemberID
	raw    *raft.RawNode
	log    *raftlog.Log
	limits Limits
	now    Instant
	ticks  int
	out    Output

	applied Applied
	// last is the index of the last entry that Raft has, and restored that of its last snapshot.
	last, restored Index
	// recent are the applied indexes at the last two half seconds.
	recent [2]Index

	term   Term
	leader MemberID
	role   raft.StateType
	tenure *Tenure
	lease  leaseState
	// seen is when each member last sent anything.
	seen map[MemberID]Instant
	// The member stands for election at standAt, that many times more, unless it hears of a leader.
	standAt Instant
	stands  int

	appending, applying backlog
	lost                bool
}

// Output is the work that a core has for its shell. The orders of each kind must be
// carried out in turn, and then reported to [Core.Appended] or [Core.Applied].
type Output struct {
	Send, Append, Apply []*raftpb.Message
	// Changed is set if the [Status] differs in more than its indexes.
	Changed bool
}

// backlog is the orders that are with a worker.
type backlog struct {
	orders int
	bytes  int64
	// moved is when it last got shorter, or ceased to be empty.
	moved Instant
}

func (b *backlog) add(now Instant, m *raftpb.Message, sign int) {
	if b.orders == 0 || sign < 0 {
		b.moved = now
	}
	b.orders += sign
	for _, e := range m.Entries {
		b.bytes += int64(sign * len(e.Data))
	}
}

func (b *backlog) stalled(now Instant) bool { return b.orders > 0 && now.Sub(b.moved) > stallLimit }

// logView is the log as Raft reads it.
type logView struct {
	*raftlog.Log
	core   *Core
	logger raft.Logger
}

func (v logView) InitialState() (*raftpb.HardState, *raftpb.ConfState, error) {
	hard := v.HardState()
	if hard == (raftlog.HardState{}) {
		return &raftpb.HardState{}, &raftpb.ConfState{}, nil
	}
	commit := max(hard.Commit, uint64(v.core.applied.Index)) // which the log does not sync by itself
	return &raftpb.HardState{Term: &hard.Term, Vote: &hard.Vote, Commit: &commit}, v.core.applied.Members.confState(), nil
}

// Snapshot describes the store. The one that is sent may be later, and says so.
func (v logView) Snapshot() (*raftpb.Snapshot, error) { return v.core.applied.Snapshot(), nil }

func (v logView) Entries(lo, hi, maxSize uint64) ([]*raftpb.Entry, error) {
	entries, err := v.Log.Entries(lo, hi, maxSize)
	if err != nil && !errors.Is(err, raft.ErrCompacted) {
		v.logger.Fatal(err)
	}
	return entries, err
}

// NewCore returns the core of the member that has that storage.
func NewCore(storage *Storage, limits Limits, logger raft.Logger, now Instant) (*Core, error) {
	c := &Core{
		id: storage.ID(), log: storage.log, limits: limits, now: now, applied: storage.Applied(),
		last: Index(storage.log.Last().Index), term: Term(storage.log.HardState().Term), seen: map[MemberID]Instant{},
	}
	c.lease.heard = now // for all it knows, it answered a leader just before it started
	var err error
	c.raw, err = raft.NewRawNode(&raft.Config{
		ID: uint64(c.id), Storage: logView{c.log, c, logger}, Applied: uint64(c.applied.Index), Logger: logger,
		ElectionTick: electionTicks, HeartbeatTick: heartbeatTicks, CheckQuorum: true, PreVote: true, StepDownOnRemoval: true,
		AsyncStorageWrites: true, DisableProposalForwarding: true, ReadOnlyOption: raft.ReadOnlySafe,
		MaxSizePerMsg: uint64(limits.Piece), MaxCommittedSizePerReady: uint64(limits.InFlight),
		MaxInflightMsgs: 1024, MaxInflightBytes: uint64(limits.InFlight),
	})
	if err != nil {
		return nil, err
	}
	if c.alone() {
		c.Stand(now, 0)
	}
	c.collect()
	return c, nil
}

// alone reports whether the member is the only voter.
func (c *Core) alone() bool {
	self, _ := c.applied.Members.Find(c.id)
	return self.Voter && c.applied.Members.Voters() == 1
}

// Take returns the work that has gathered.
func (c *Core) Take() Output {
	out := c.out
	c.out = Output{}
	return out
}

// collect takes what Raft has to say. It follows every step, so that a tenure is
// over before anything else can happen once its term is.
func (c *Core) collect() {
	for c.raw.HasReady() {
		ready := c.raw.Ready()
		if ready.SoftState != nil || (ready.HardState != nil && Term(ready.GetTerm()) != c.term) {
			c.changeRole(c.raw.BasicStatus())
		}
		if ready.Snapshot != nil {
			c.restored = Index(ready.Snapshot.GetMetadata().GetIndex())
			c.last = c.restored
		}
		if n := len(ready.Entries); n > 0 {
			c.last = Index(ready.Entries[n-1].GetIndex())
		}
		var requests []*raftpb.Message
		for _, m := range ready.Messages {
			switch {
			case m.GetType() == raftpb.MsgVote:
				// These wait for the order that follows them and stores the term. A candidate
				// could otherwise win without its own vote, crash, and win the same term again.
				requests = append(requests, m)
			case m.GetTo() == raft.LocalAppendThread:
				m.Responses = append(m.Responses, requests...)
				c.out.Append = append(c.out.Append, m)
				c.appending.add(c.now, m, +1)
			case m.GetTo() == raft.LocalApplyThread:
				c.out.Apply = append(c.out.Apply, m)
				c.applying.add(c.now, m, +1)
			default:
				c.out.Send = append(c.out.Send, m)
			}
		}
		for _, read := range ready.ReadStates {
			c.confirmed(read)
		}
	}
}

func (c *Core) changeRole(s raft.BasicStatus) {
	c.End(c.tenure)
	c.term, c.leader, c.role, c.out.Changed = Term(s.GetTerm()), MemberID(s.Lead), s.RaftState, true
	if c.leader != 0 {
		c.stands = 0
	}
	if c.role == raft.StateLeader {
		c.lease.elected()
	}
}

// Tick tells the core that another [Tick] has passed.
func (c *Core) Tick(now Instant) {
	c.now = now
	if c.ticks++; c.ticks%5 == 0 {
		c.recent = [2]Index{c.recent[1], c.applied.Index}
		c.log.Release(uint64(c.recent[0]))
	}
	if c.lost {
		return
	}
	c.raw.Tick()
	c.standIfDue()
	c.collect()
	if successor := c.successor(); successor != 0 {
		c.HandOver(now, successor) // heartbeats touch no disk, so nobody else would notice
	} else if t := c.tenure; t != nil && t.begun {
		c.renew(nil)
	}
}

func (c *Core) stalled() bool { return c.appending.stalled(c.now) || c.applying.stalled(c.now) }

// successor returns the voter that a leader whose disk has stalled should hand over to, or zero.
func (c *Core) successor() (best MemberID) {
	if c.role != raft.StateLeader || !c.stalled() {
		return 0
	}
	var has Index
	for _, f := range c.followers() {
		if f.Voter && f.Live && f.Has > has {
			best, has = f.ID, f.Has
		}
	}
	return best
}

// Stand has the member stand for election after a while, if it knows no leader by
// then, and twice more. A vote is asked for in earnest only once a majority has
// said that it knows none either, so this can unseat nobody.
func (c *Core) Stand(now Instant, after time.Duration) {
	if c.now = now; c.leader == 0 {
		c.standAt, c.stands = now.Add(after), 3
		c.standIfDue()
		c.collect()
	}
}

func (c *Core) standIfDue() {
	self, _ := c.applied.Members.Find(c.id)
	if c.stands > 0 && c.now >= c.standAt && self.Voter && !c.lost && c.role != raft.StateCandidate {
		c.standAt, c.stands = c.now.Add(3*Tick), c.stands-1
		_ = c.raw.Campaign() // it only logs what is in its way
	}
}

// Gone tells the core that a node has closed its connections. If that had the
// leader, there is no need to wait out its silence. The voters stand in turn, so as
// not to split the vote.
func (c *Core) Gone(now Instant, node string) {
	leader, known := c.applied.Members.Find(c.leader)
	if c.now = now; !known || leader.Node != node || c.role == raft.StateLeader {
		return
	}
	_ = c.raw.ForgetLeader() // which fails only for a lease of Raft's own
	c.collect()
	turn := 0
	for _, p := range c.applied.Members {
		if p.Voter && p != leader && p.ID < c.id {
			turn++
		}
	}
	c.Stand(now, Tick/2+time.Duration(turn)*3*Tick/2)
}

// Step takes a message from another member.
func (c *Core) Step(now Instant, m *raftpb.Message) {
	c.now = now
	switch kind := m.GetType(); {
	case c.lost || MemberID(m.GetTo()) != c.id || raft.IsLocalMsg(kind):
		return
	case kind == raftpb.MsgHeartbeat && m.GetCommit() > c.log.Last().Index:
		// The leader has its word for entries that it lacks, so its files are an older copy.
		c.lost, c.out.Changed = true, true
		return
	case kind == raftpb.MsgSnap && m.GetSnapshot().GetMetadata().GetTerm() > m.GetTerm():
		return // its sender had ceased to lead by the time that it read its store
	case kind == raftpb.MsgApp && len(m.Entries) > 0 && c.behind():
		return // the leader will send them again
	}
	if _, member := c.applied.Members.Find(MemberID(m.GetFrom())); member {
		c.seen[MemberID(m.GetFrom())] = now
	}
	c.lease.receive(now, m)
	_ = c.raw.Step(m) // it refuses only the answers of those who are no members
	c.collect()
}

// behind reports whether too much waits for the disk. What is not known to be
// committed does not count, or the end of a large batch could never arrive.
func (c *Core) behind() bool {
	if c.appending.bytes > c.limits.Behind {
		return true
	}
	if c.applying.bytes < c.limits.InFlight/2 {
		return false
	}
	s := c.raw.BasicStatus()
	return c.log.BytesAfter(s.Applied)-c.log.BytesAfter(s.GetCommit()) > c.limits.Behind
}

// Appended takes orders that the log has carried out. applied is the store's record.
func (c *Core) Appended(now Instant, orders []*raftpb.Message, applied func() Applied) {
	c.now = now
	for _, m := range orders {
		if c.appending.add(now, m, -1); m.Snapshot != nil {
			c.advance(applied())
			c.out.Changed = true
		}
		c.respond(m)
	}
}

// Applied takes what the store has done.
func (c *Core) Applied(now Instant, o Outcome) {
	c.now = now
	c.advance(o.applied)
	for _, m := range o.orders {
		c.applying.add(now, m, -1)
		for _, e := range m.Entries {
			if e.GetType() == raftpb.EntryConfChange && Index(e.GetIndex()) > c.restored {
				change, _ := changeOf(e) // the store has read it
				c.raw.ApplyConfChange(change.confChange())
				delete(c.seen, change.ID)
				c.out.Changed = true
			}
		}
		c.respond(m)
	}
	c.answerProposals(o)
}

func (c *Core) advance(applied Applied) {
	if applied.Index > c.applied.Index {
		c.applied = applied
	}
}

// respond delivers the messages that had to wait for an order.
func (c *Core) respond(order *raftpb.Message) {
	for _, m := range order.Responses {
		if MemberID(m.GetTo()) == c.id {
			_ = c.raw.Step(m) // as in Step
		} else {
			c.lease.send(c.now, m)
			c.out.Send = append(c.out.Send, m)
		}
	}
	c.collect()
}

// Unreachable tells the core that a message to a member was dropped.
func (c *Core) Unreachable(id MemberID) {
	c.raw.ReportUnreachable(uint64(id))
	c.collect()
}

// Dropped tells the core that a message could not be sent.
func (c *Core) Dropped(m *raftpb.Message) {
	switch to := MemberID(m.GetTo()); m.GetType() {
	case raftpb.MsgApp:
		c.Unreachable(to)
	case raftpb.MsgSnap:
		c.SnapshotSent(c.now, to, false)
	default:
	}
}

// SnapshotSent tells the core how a snapshot's transfer has ended.
func (c *Core) SnapshotSent(now Instant, to MemberID, arrived bool) {
	status := raft.SnapshotFailure
	if c.now = now; arrived {
		status = raft.SnapshotFinish
	}
	c.raw.ReportSnapshot(uint64(to), status)
	c.collect()
}
