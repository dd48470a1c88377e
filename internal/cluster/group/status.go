package group

import (
	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/tracker"
)

// Status describes a member.
type Status struct {
	ID      MemberID
	Term    Term
	Leader  MemberID // zero if none is known
	Applied Applied
	// Followers are the other members, if this one leads.
	Followers []Follower
	// Lost is set once the member has found that it lacks entries which it
	// acknowledged. It has fallen silent, and must be replaced by [Member.Forget].
	Lost bool
}

// Leads reports whether the member is the leader.
func (s Status) Leads() bool { return s.Leader == s.ID }

// Follower is a member as its leader sees it.
type Follower struct {
	Peer
	// Has is the last entry that is known to be on its disk.
	Has Index
	// Behind is about the bytes of the leader's log after that.
	Behind int64
	// Live is set if it has answered lately, and CaughtUp if it also has all but the last second.
	Live, CaughtUp bool
	// Snapshot is the index of the one that it is being sent, or zero.
	Snapshot Index
}

// Status describes the member.
func (c *Core) Status() Status {
	return Status{ID: c.id, Term: c.term, Leader: c.leader, Applied: c.applied, Followers: c.followers(), Lost: c.lost}
}

func (c *Core) followers() (followers []Follower) {
	if c.role != raft.StateLeader {
		return nil
	}
	c.raw.WithProgress(func(id uint64, _ raft.ProgressType, p tracker.Progress) {
		peer, member := c.applied.Members.Find(MemberID(id))
		if !member || peer.ID == c.id {
			return
		}
		seen, ever := c.seen[peer.ID]
		f := Follower{Peer: peer, Has: Index(p.Match), Behind: c.log.BytesAfter(p.Match), Snapshot: Index(p.PendingSnapshot)}
		f.Live = ever && c.now.Sub(seen) < electionTicks*Tick
		f.CaughtUp = f.Live && f.Has > 0 && f.Has >= c.recent[0] && f.Snapshot == 0
		followers = append(followers, f)
	})
	return followers
}

// spent returns the last entry that the member itself can do without. It keeps a tail
// because it may be the next leader: one that had to send a snapshot to a member which
// was a moment behind could commit nothing until that had arrived.
func (c *Core) spent() Index {
	return min(c.applied.Index, Index(c.raw.BasicStatus().Applied), Index(c.log.Tail(c.limits.Behind)))
}

// CutDue reports whether the log may have segments that [Storage.Cut] would drop.
func (c *Core) CutDue() bool { return c.log.Cuttable(uint64(c.spent())) }

// Needs returns what the log must keep.
func (c *Core) Needs() Needs {
	needs := Needs{own: c.spent()}
	for _, f := range c.followers() {
		needs.others = append(needs.others, need{max(f.Has, f.Snapshot), f.Live})
	}
	return needs
}
