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
	// The lock manager's latest would not do: it may lack one whose Unfence is still on its way.
	Index *document.RangeIndex
}
