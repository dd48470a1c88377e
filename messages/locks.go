package messages

import (
	"context"
	"time"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
)

// Acquire asks the lock manager for locks, and is answered when all are
// granted. An owner asks once.
type Acquire struct {
	actorkit.Reply[actorkit.Done]
	Owner document.TxnID
	Locks []document.Lock
	// Label says to an operator who the owner is.
	Label string
	// Txn is set if the owner is a client's transaction.
	Txn *OpenTxn
}

// OpenTxn is what an operator can know of a transaction, and do to it.
type OpenTxn struct {
	Timeout time.Duration
	// Abort ends it, and fails if its commit was too far along. If ctx ends first,
	// the abort goes on. It waits, so no actor may call it.
	Abort func(ctx context.Context) error
}

// Release gives up an owner's locks, or its place in the queue.
type Release struct {
	Owner document.TxnID
}

// Lock waits for locks until ctx ends. Whatever it returns, Release is safe.
func (r *Roster) Lock(ctx context.Context, m *Acquire) error {
	owner := m.Owner
	_, err := actorkit.Post(r.Locks, m).WaitContext(ctx)
	if err != nil {
		r.Locks.Send(&Release{owner})
	}
	return err
}

// ListLocks asks the lock manager for its owners, oldest first.
type ListLocks struct {
	actorkit.Reply[LockReport]
	// Limit is the most owners to describe.
	Limit int
}

// FindOwner asks the lock manager for one owner. The answer is nil if it has none.
type FindOwner struct {
	actorkit.Reply[*LockOwner]
	ID document.TxnID
}

// LockReport describes the lock manager.
type LockReport struct {
	Holding, Waiting int
	Owners           []LockOwner
}

// LockOwner describes one holder of locks, or one waiter for them.
type LockOwner struct {
	ID    document.TxnID
	Label string
	Txn   *OpenTxn
	Since time.Time
	Locks []document.Lock
	// WaitsFor is an owner in its way, or zero if it holds its locks.
	WaitsFor document.TxnID
}

// Fence asks a vbucket to keep plain commands off the keys that an owner has
// locked, until Unfence.
type Fence struct {
	actorkit.Reply[actorkit.Done]
	Owner document.TxnID
	// Keys are the single keys of this vbucket, each once, and Ranges the wider
	// locks, if any.
	Keys   []document.Lock
	Ranges *document.LockSet
	// Index comes with Ranges. It has them, and those of the other owners.
	Index *document.RangeIndex
	// Recovered is set for a transaction from before a restart, which is to be
	// reverted whatever the vbucket's state.
	Recovered bool
}

// Unfence ends a Fence. Whatever its owner wrote is committed or reverted.
type Unfence struct {
	Owner document.TxnID
	// Index is a recent one, which lets the vbucket forget owners that have left.
	// The roster's would not do: it may lack one whose Unfence is still on its way.
	Index *document.RangeIndex
}

// Unlock lifts an owner's fences, and only then releases its locks: the next
// owner's fence must find the vbucket's parked commands gone ahead of it.
func (r *Roster) Unlock(owner document.TxnID, fenced []actorkit.Address) {
	unfence := &Unfence{owner, r.Ranges.Load()}
	r.census.RLock()
	for _, vb := range fenced {
		vb.Send(unfence)
	}
	r.census.RUnlock()
	r.Locks.Send(&Release{owner})
}

// Fences returns the fence that each vbucket concerned needs for the locks,
// which the owner has been granted.
func (r *Roster) Fences(owner document.TxnID, locks []document.Lock) map[document.VBucketID]*Fence {
	fences := map[document.VBucketID]*Fence{}
	fence := func(id document.VBucketID) *Fence {
		if fences[id] == nil {
			fences[id] = &Fence{Owner: owner}
		}
		return fences[id]
	}
	var ranges []document.Lock
	for _, l := range locks {
		if key, single := l.Key(); l.Kind == document.LockKeys && single {
			f := fence(r.VBucketOf([]byte(key)))
			f.Keys = append(f.Keys, l)
		} else if l.Kind == document.LockKeys {
			ranges = append(ranges, l)
		}
	}
	if len(ranges) > 0 {
		set, index := document.NewLockSet(ranges), r.Ranges.Load()
		for id := range r.VBuckets {
			f := fence(document.VBucketID(id))
			f.Ranges, f.Index = set, index
		}
	}
	return fences
}
