package peers

import (
	"context"
	"sync/atomic"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/messages"
)

// WholeBucket conflicts with every transaction.
var WholeBucket = []document.Lock{{Kind: document.LockBucket, Exclusive: true}}

// Locks is the lock manager's address, with the steps that every owner of locks takes.
type Locks struct {
	actorkit.Address
	// ranges are the range locks that the lock manager has granted.
	ranges   actorkit.Published[document.RangeIndex]
	vbuckets VBuckets
	census   *Census
	last     atomic.Uint64
}

// NewLocks returns the way to a bucket's lock manager. last is the highest owner's ID on disk.
func NewLocks(manager actorkit.Address, ranges actorkit.Published[document.RangeIndex], census *Census, last document.TxnID) *Locks {
	l := &Locks{Address: manager, ranges: ranges, vbuckets: census.vbuckets, census: census}
	l.last.Store(uint64(last))
	return l
}

// NewOwner returns an ID above every one in use or on disk.
func (l *Locks) NewOwner() document.TxnID { return document.TxnID(l.last.Add(1)) }

// Lock waits for locks until ctx ends. Whatever it returns, a Release is safe.
func (l *Locks) Lock(ctx context.Context, m *messages.Acquire) error {
	owner := m.Owner
	_, err := actorkit.Post(l, m).WaitContext(ctx)
	if err != nil {
		l.Send(&messages.Release{Owner: owner})
	}
	return err
}

// Unlock lifts an owner's fences, and only then releases its locks: the next
// owner's fence must find the vbucket's parked commands gone ahead of it.
func (l *Locks) Unlock(owner document.TxnID, fenced []actorkit.Address) {
	unfence := &messages.Unfence{Owner: owner, Index: l.ranges.Load()}
	l.census.order.RLock()
	for _, vb := range fenced {
		vb.Send(unfence)
	}
	l.census.order.RUnlock()
	l.Send(&messages.Release{Owner: owner})
}

// Fences returns the fence that each vbucket concerned needs for the locks,
// which the owner has been granted.
func (l *Locks) Fences(owner document.TxnID, locks []document.Lock) map[document.VBucketID]*messages.Fence {
	fences := map[document.VBucketID]*messages.Fence{}
	fence := func(id document.VBucketID) *messages.Fence {
		if fences[id] == nil {
			fences[id] = &messages.Fence{Owner: owner}
		}
		return fences[id]
	}
	var ranges []document.Lock
	for _, lock := range locks {
		if key, single := lock.Key(); lock.Kind == document.LockKeys && single {
			f := fence(l.vbuckets.Of([]byte(key)))
			f.Keys = append(f.Keys, lock)
		} else if lock.Kind == document.LockKeys {
			ranges = append(ranges, lock)
		}
	}
	if len(ranges) > 0 {
		set, index := document.NewLockSet(ranges), l.ranges.Load()
		for id := range l.vbuckets {
			f := fence(document.VBucketID(id))
			f.Ranges, f.Index = set, index
		}
	}
	return fences
}
