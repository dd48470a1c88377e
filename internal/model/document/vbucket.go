package document

import (
	"encoding/binary"
	"fmt"
	"slices"
)

// VBucketState is the role of a vbucket. Its values are the protocol's.
type VBucketState uint8

// The states.
const (
	// Missing is the state of a vbucket that was deleted.
	Missing VBucketState = iota
	Active
	Replica
	Pending
	Dead
)

var stateNames = [...]string{"missing", "active", "replica", "pending", "dead"}

func (s VBucketState) String() string {
	if int(s) < len(stateNames) {
		return stateNames[s]
	}
	return fmt.Sprintf("state %d", s)
}

// Follows reports whether the vbucket takes its changes from a stream.
func (s VBucketState) Follows() bool { return s == Replica || s == Pending }

// Snapshot is a range of seqnos at whose end, and only there, a copy is consistent.
type Snapshot struct {
	Start, End Seqno
}

// Branch is one entry of a failover log: from Seqno on, history has this UUID.
type Branch struct {
	UUID  UUID
	Seqno Seqno
}

// FailoverLog lists the branches of a vbucket's history, newest first. It is
// never changed in place.
type FailoverLog []Branch

const (
	// shownBranches is the length of a full failover log in the protocol.
	shownBranches = 25
	// maxBranches is how many are remembered. Every start adds one, and a consumer
	// may be away for many starts.
	maxBranches = 256
)

// With returns the log with b as its newest branch. Those that began after it
// stay as empty ones: a replica learns of them before it gets that far, and gives
// their UUIDs to its consumers.
func (log FailoverLog) With(b Branch) FailoverLog {
	out := append(make(FailoverLog, 0, len(log)+1), b)
	empty, oldestEmpty := 0, 0
	for i, old := range log {
		if old.Seqno >= out[i].Seqno {
			old.Seqno, empty, oldestEmpty = out[i].Seqno, empty+1, i+1
		}
		out = append(out, old)
	}
	switch {
	case len(out) <= maxBranches:
		return out
	case empty > maxBranches/2: // or starts without a write would push out all the rest
		return slices.Delete(out, oldestEmpty, oldestEmpty+1)
	}
	return out[:maxBranches]
}

// Shown returns the newest branches, which are all that the protocol has room for.
func (log FailoverLog) Shown() FailoverLog { return log[:min(len(log), shownBranches)] }

// At returns the UUID of the branch that gave out a seqno or, if that one is
// forgotten, of the oldest. Of all that lead to the seqno, it is the one that
// most other copies know.
func (log FailoverLog) At(seqno Seqno) (uuid UUID) {
	for _, b := range log {
		if uuid = b.UUID; b.Seqno < seqno {
			break
		}
	}
	return uuid
}

// Common returns the newest branch that two logs both have, and the seqno up to
// which they agree: MaxSeqno if neither has left it.
func (log FailoverLog) Common(other FailoverLog) (uuid UUID, through Seqno, ok bool) {
	left := MaxSeqno
	for _, b := range log {
		if end, known := other.End(b.UUID, MaxSeqno); known {
			return b.UUID, min(left, end), true
		}
		left = b.Seqno
	}
	return 0, 0, false
}

// UUID returns the current branch's UUID.
func (log FailoverLog) UUID() UUID {
	if len(log) == 0 {
		return 0
	}
	return log[0].UUID
}

// End returns the seqno at which the branch was left, or high for the current one.
func (log FailoverLog) End(uuid UUID, high Seqno) (Seqno, bool) {
	for _, b := range log {
		if b.UUID == uuid {
			return high, true
		}
		high = b.Seqno
	}
	return 0, false
}

// Leads reports whether what a branch had up to a seqno is part of this history.
func (log FailoverLog) Leads(uuid UUID, seqno Seqno) bool {
	left, known := log.End(uuid, MaxSeqno)
	return known && seqno <= left
}

const branchSize = 16

// AppendTo appends the log's wire form to b.
func (log FailoverLog) AppendTo(b []byte) []byte {
	for _, branch := range log {
		b = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, uint64(branch.UUID)), uint64(branch.Seqno))
	}
	return b
}

// ParseFailoverLog reads a log's wire form, and keeps its newest branches.
func ParseFailoverLog(b []byte) (log FailoverLog, ok bool) {
	ok = len(b) > 0 && len(b)%branchSize == 0
	for ; ok && len(b) > 0 && len(log) < maxBranches; b = b[branchSize:] {
		log = append(log, Branch{UUID(binary.BigEndian.Uint64(b)), Seqno(binary.BigEndian.Uint64(b[8:]))})
	}
	return log, ok
}
