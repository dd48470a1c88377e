// Package group runs one member of a Raft group, on go.etcd.io/raft.
//
// A group's log carries batches of a store. The leader proposes them, and every
// member, the leader too, applies them once they are committed. The package knows
// nothing of what they mean.
//
// [Core] decides, and has no goroutine, clock or disk. [Storage] does the writing
// that it orders. [Member] joins the two with goroutines, and the simulation in the
// tests does so from a seed.
//
// A leader serves in a [Tenure], which begins with an entry of its own. Once that is
// applied, the store has all that any earlier leader committed. Reads are answered
// from memory, under a lease; lease.go has the argument for that.
package group

import (
	"fmt"
	"slices"
	"time"

	"go.etcd.io/raft/v3/raftpb"

	"github.com/settee/settee/internal/cluster/raftlog"
	"github.com/settee/settee/internal/model/schema"
)

// MemberID names a member. It is random, and lasts as long as the member's log.
type MemberID uint64

// Index is a place in a group's log.
type Index uint64

// Term is a Raft term.
type Term uint64

// Instant is a time on a clock that never steps, and goes on while the machine is suspended.
type Instant time.Duration

// Add returns a later instant, or an earlier one.
func (t Instant) Add(d time.Duration) Instant { return t + Instant(d) }

// Sub returns the time since an earlier instant.
func (t Instant) Sub(earlier Instant) time.Duration { return time.Duration(t - earlier) }

// Tick is how often a core must be told the time.
const Tick = 100 * time.Millisecond

const (
	// A follower that hears no leader stands for election after one to two times
	// electionTicks. The lease's rounds are heartbeats too, so Raft's own are rare.
	electionTicks  = 8
	heartbeatTicks = 4
	// stallLimit is how long a leader's disk may make no progress before it resigns.
	stallLimit = 5 * time.Second
)

// Limits bound a member's memory and its log.
type Limits struct {
	// Piece is the most of a batch that one entry carries, and about the size of a message.
	Piece int
	// InFlight is what a leader may have sent to a member and not had acknowledged.
	InFlight int64
	// Behind is how much may wait to be written or applied before a follower takes no more.
	// Every member keeps that much of its log.
	Behind int64
	// A leader keeps this much log for a member that is silent, and this much for one
	// that answers, or the size of its store if that is more. Beyond, it sends a snapshot.
	SilentTail, LiveTail int64
}

// DefaultLimits are those of a daemon.
var DefaultLimits = Limits{Piece: 1 << 20, InFlight: 4 << 20, Behind: 16 << 20, SilentTail: 64 << 20, LiveTail: 256 << 20}

// Peer is a member, as the group knows it.
type Peer struct {
	ID   MemberID
	Node string
	// Voter is false for a learner, which gets the log and has no say.
	Voter bool
}

// Peers are the members of a group. The list is replaced, never changed.
type Peers []Peer

// Find returns the member with an ID.
func (peers Peers) Find(id MemberID) (Peer, bool) {
	if i := slices.IndexFunc(peers, func(p Peer) bool { return p.ID == id }); i >= 0 {
		return peers[i], true
	}
	return Peer{}, false
}

// Voters counts those that vote.
func (peers Peers) Voters() (n int) {
	for _, p := range peers {
		if p.Voter {
			n++
		}
	}
	return n
}

// Majority reports whether more than half of the voters are such.
func (peers Peers) Majority(such func(Peer) bool) bool {
	return 2*slices.DeleteFunc(slices.Clone(peers), func(p Peer) bool { return !such(p) }).Voters() > peers.Voters()
}

func (peers Peers) confState() *raftpb.ConfState {
	state := &raftpb.ConfState{}
	for _, p := range peers {
		if p.Voter {
			state.Voters = append(state.Voters, uint64(p.ID))
		} else {
			state.Learners = append(state.Learners, uint64(p.ID))
		}
	}
	return state
}

// Tables returns the members as they are stored.
func (peers Peers) Tables() (tables []*schema.MemberT) {
	for _, p := range peers {
		tables = append(tables, &schema.MemberT{Id: uint64(p.ID), Node: p.Node, Voter: p.Voter})
	}
	return tables
}

// PeersOf is the inverse of [Peers.Tables].
func PeersOf(tables []*schema.MemberT) (peers Peers) {
	for _, t := range tables {
		peers = append(peers, Peer{MemberID(t.Id), t.Node, t.Voter})
	}
	return peers
}

// Applied says how much of the log a store has. It is written in one batch with
// that, so it is true after any crash, and travels in every snapshot.
type Applied struct {
	Index   Index
	Term    Term
	Members Peers
	// Clean is set while the last tenure has ended in good order: its leader had
	// stored all that it had acknowledged, and given up its lease.
	Clean bool
}

// Encode returns the record as it is stored.
func (a Applied) Encode() []byte {
	return schema.Encode(&schema.AppliedT{Index: uint64(a.Index), Term: uint64(a.Term), Members: a.Members.Tables(), Clean: a.Clean})
}

// DecodeApplied reads a stored record. Nil is that of a store which has had no log.
func DecodeApplied(b []byte) (Applied, error) {
	if b == nil {
		return Applied{}, nil
	}
	t, err := schema.Decode(b, schema.GetRootAsApplied)
	if err != nil {
		return Applied{}, fmt.Errorf("the store's applied record cannot be read: %w", err)
	}
	return Applied{Index(t.Index), Term(t.Term), PeersOf(t.Members), t.Clean}, nil
}

func (a Applied) position() raftlog.Position {
	return raftlog.Position{Index: uint64(a.Index), Term: uint64(a.Term)}
}

// Snapshot returns Raft's description of a store with this record.
func (a Applied) Snapshot() *raftpb.Snapshot {
	return &raftpb.Snapshot{Metadata: &raftpb.SnapshotMetadata{Index: new(uint64(a.Index)), Term: new(uint64(a.Term)), ConfState: a.Members.confState()}}
}
