package messages

import (
	"context"
	"time"

	"github.com/settee/settee/internal/actorkit"
	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/internal/store"
)

// Acquire asks the lock manager for locks, and is answered when all are
// granted. An owner asks once.
type Acquire struct {
	actorkit.Reply[actorkit.Done]
	Owner document.TxnID
	Locks []document.Lock
	// Label says to an operator who the owner is.
	Label string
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

// LockReport describes the lock manager.
type LockReport struct {
	Holding, Waiting int
	Owners           []LockOwner
}

// LockOwner describes one holder of locks, or one waiter for them.
type LockOwner struct {
	ID    document.TxnID
	Label string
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
	// Keys are the single keys of this vbucket, and Ranges the wider locks, if any.
	Keys   []document.Lock
	Ranges *document.LockSet
	// Spilled says that uncommitted data may be on disk from before a restart.
	Spilled bool
}

// Unfence ends a Fence. Whatever its owner wrote is committed or reverted.
type Unfence struct {
	Owner document.TxnID
}

// Peek asks a vbucket what a transaction needs to know about keys it has fenced.
type Peek struct {
	actorkit.Reply[Peeked]
	Span document.Span
}

// Peeked answers a Peek.
type Peeked struct {
	Keyspace store.Keyspace
	MaxTTL   document.Seconds
	UUID     document.UUID
	// Item is a copy of the span's only key, if the vbucket knows it. Otherwise
	// the disk has the key's current version.
	Item *document.Item
	// Locked holds the span's keys that get-and-lock has taken.
	Locked map[string]DocumentLock
}

// DocumentLock is what get-and-lock leaves. It lapses with the version it locks.
type DocumentLock struct {
	Version, Opener document.CAS
	Until           time.Time
}

// OpenerOf returns the CAS that opens the item, or zero if the lock is not on it.
func (l DocumentLock) OpenerOf(it *document.Item, now time.Time) document.CAS {
	if it.State != document.Live || it.CAS != l.Version || !now.Before(l.Until) {
		return 0
	}
	return l.Opener
}

// Commit asks the first flusher to write, in one fsynced batch, the parts with
// all that their vbuckets had before them, and the log changes. An error means
// that nothing was written.
type Commit struct {
	actorkit.Reply[actorkit.Done]
	Parts map[document.VBucketID]*Part
	Log   []store.Change
}

// Part is one vbucket's share of a Commit. An empty one only flushes the vbucket.
type Part struct {
	Owner document.TxnID
	// Writes get their seqnos from the vbucket.
	Writes []store.Write
	// Spilled writes have undo entries. They bypass the cache, and streams stop
	// short of them until Unfence.
	Spilled bool
	// Usage is set at the commit point: it is what the whole transaction changed
	// in each collection that it wrote to.
	Usage []UsageChange
	// Reset, if set, empties the vbucket and leaves it in that state.
	Reset *document.VBucketState
}

// UsageChange is what a transaction adds to one collection of a vbucket.
type UsageChange struct {
	Collection document.CollectionID
	document.Usage
}

// Revert asks the revert actor to undo a scope, then to lift its fences and
// release its locks.
type Revert struct {
	actorkit.Reply[actorkit.Done]
	Owner document.TxnID
}

// CleanUp tells the cleanup actor that a scope may have passed its commit point.
type CleanUp struct {
	actorkit.Reply[actorkit.Done]
}

// Unlock lifts an owner's fences, and only then releases its locks: the next
// owner's fence must find the vbucket's parked commands gone ahead of it.
func (r *Roster) Unlock(owner document.TxnID, fenced []actorkit.Address) {
	unfence := &Unfence{owner}
	for _, vb := range fenced {
		vb.Send(unfence)
	}
	r.Locks.Send(&Release{owner})
}

// Fences returns the fence that each vbucket concerned needs for the locks.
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
		set := document.NewLockSet(ranges)
		for id := range r.VBuckets {
			fence(document.VBucketID(id)).Ranges = set
		}
	}
	return fences
}
