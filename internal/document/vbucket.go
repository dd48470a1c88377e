package document

import (
	"encoding/binary"
	"fmt"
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

// maxBranches is the length of a full failover log.
const maxBranches = 25

// With returns the log with b as its newest branch, less the branches that
// began after it.
func (log FailoverLog) With(b Branch) FailoverLog {
	out := FailoverLog{b}
	for _, old := range log {
		if old.Seqno <= b.Seqno && len(out) < maxBranches {
			out = append(out, old)
		}
	}
	return out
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
