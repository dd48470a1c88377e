// Package txn is the actor that runs one transaction.
//
// It takes all its locks at the start, then fences the vbuckets that they touch,
// so that plain commands on those keys wait. From then until the end it owns the
// keys: it reads them from the vbuckets' caches or from disk, and writes them
// into an undo.Scope. That is strict two-phase locking, with every plain command
// a transaction of one step, so the whole is strictly serializable.
//
// The scope's batches go through a flusher. What it spills has no seqnos, and
// stays out of sight by the store's own means, so nobody waits for it. Each
// vbucket gives its share seqnos at the commit, as its checkpoint closes. A commit
// closes that of every fenced vbucket, so it is never durable without the plain
// writes that it read.
package txn

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/disk"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/messages"
)

var (
	errTimeout     = protocol.Errorf(protocol.StatusTxnTimeout, "the transaction ran out of time and was reverted")
	errLockTimeout = protocol.Errorf(protocol.StatusTxnTimeout, "the transaction ran out of time while it waited for its locks")
)

// transaction is the actor's core. It waits for other actors and for the disk,
// on the goroutine of the connection that it serves.
type transaction struct {
	env      *Env
	manager  *Manager
	id       document.TxnID
	deadline time.Time

	// ranges are those of its locks that are wider than a key, and so are fenced in
	// every vbucket.
	locks, ranges *document.LockSet
	fenced        map[document.VBucketID]struct{}
	scope         *undo.Scope
	// asOf is the instant that the transaction sees, and every CAS above floor
	// in its keys is its own.
	asOf  document.Time
	floor document.CAS

	// written describes each keyspace that it has written to, and blocks each
	// vbucket that it has spilled to.
	written map[store.Keyspace]*written
	blocks  map[document.VBucketID]*messages.Block
	// replaced is what its commit leaves dead on disk, beside the logs.
	replaced store.GarbageSet
	// settled is set once the disk has the current version of every fenced key.
	settled bool
	// buffered is its share of what the bucket's transactions hold in memory.
	buffered int
	// spills counts the batches of the command in hand.
	spills int

	// abortAsked is set from outside, while the actor may be busy, by an admin's abort.
	// committed tells that admin whether it came too late.
	abortAsked, committed atomic.Bool

	// ended is why nothing more can be done.
	ended    error
	reverted *actorkit.Pending[actorkit.Done]
}

func (t *transaction) begin(ctx context.Context, r *Request, open *messages.OpenTxn) error {
	ctx, cancel := context.WithDeadlineCause(ctx, t.deadline, errLockTimeout)
	defer cancel()
	locks := withCollectionLocks(r.Locks)
	if err := t.env.Locks.Lock(ctx, &messages.Acquire{Owner: t.id, Locks: locks, Label: r.Label, Txn: open}); err != nil {
		return err
	}
	if t.env.Closing.Err() != nil { // which may be why the locks came free
		return actorkit.ErrStopped
	}
	fences := t.env.Locks.Fences(t.id, r.Locks)
	pending := make([]actorkit.Pending[actorkit.Done], 0, len(fences))
	for id, fence := range fences {
		t.fenced[id] = struct{}{}
		pending = append(pending, actorkit.Post(t.env.VBuckets[id], fence))
	}
	for _, p := range pending {
		if _, err := p.WaitContext(ctx); err != nil {
			return err
		}
	}
	if err := t.checkCollections(locks); err != nil {
		return err
	}
	now := t.env.Now()
	t.asOf, t.floor = document.TimeOf(now), t.env.Clock.Next(now)
	t.written, t.blocks = map[store.Keyspace]*written{}, map[document.VBucketID]*messages.Block{}
	t.ranges = document.NewLockSet(slices.DeleteFunc(slices.Clone(r.Locks), func(l document.Lock) bool {
		_, single := l.Key()
		return single
	}))
	t.locks, t.scope = document.NewLockSet(r.Locks), undo.Begin(t.env.Store, t, t.id, locks)
	return nil
}

// withCollectionLocks adds a shared level 0 lock on each collection, which keeps
// it from being dropped or flushed.
func withCollectionLocks(locks []document.Lock) []document.Lock {
	all := append(make([]document.Lock, 0, len(locks)+1), locks...)
	seen := map[document.CollectionID]bool{}
	for _, l := range locks {
		if !seen[l.Collection] {
			seen[l.Collection] = true
			all = append(all, document.Lock{Kind: document.LockCollection, Span: document.Span{Collection: l.Collection}})
		}
	}
	return all
}

func (t *transaction) checkCollections(locks []document.Lock) error {
	m := t.env.Manifest.Load()
	for _, l := range locks {
		if l.Kind == document.LockCollection && m.Collection(l.Collection) == nil {
			return collections.UnknownCollection(l.Collection, m.UID)
		}
	}
	return nil
}

// usable returns why the transaction can do no more, or nil.
func (t *transaction) usable() error {
	if t.abortAsked.Load() {
		t.abort(ErrAbortedByAdmin)
	}
	if t.ended == nil && !time.Now().Before(t.deadline) {
		t.abort(errTimeout)
	}
	if t.ended == nil && t.env.Closing.Err() != nil {
		t.abort(actorkit.ErrStopped)
	}
	return t.ended
}

// orAbort ends the transaction if a step that it cannot take back has failed.
func (t *transaction) orAbort(err error) error {
	if err != nil {
		t.abort(protocol.Errorf(protocol.StatusTxnAborted, "the transaction was reverted: %v", err))
		return t.ended
	}
	return nil
}

func (t *transaction) run(cmd *kv.Command, res *kv.Result) error {
	span := document.KeySpan(cmd.Collection, string(cmd.Key))
	switch {
	case cmd.Op == kv.GetAndLock || cmd.Op == kv.Unlock || cmd.Replica:
		return protocol.Invalidf("get-and-lock, unlock and replica reads cannot be part of a transaction")
	case !t.locks.Readable.Covers(span):
		return outside("the key", "")
	case cmd.Op.Writes() && !t.locks.Writable.Covers(span):
		return outside("the key", " exclusive")
	case cmd.Op.Writes() && cmd.Op != kv.Delete && t.env.Disk.Full():
		return disk.ErrFull
	}
	p, err := t.lookUp(t.env.VBuckets.Of(cmd.Key), span)
	if err != nil {
		return err
	}
	cur, err := t.current(&p, cmd.Key)
	if err != nil {
		return err
	}
	now := t.env.Now()
	env := kv.Env{Now: now, AsOf: t.asOf, Clock: t.env.Clock, MaxTTL: p.MaxTTL, UUID: p.UUID, Lock: p.Locked[span.Start].OpenerOf(&cur, now)}
	t.spills = 0
	next := kv.Apply(cmd, &cur, &env, res)
	if !res.Changed {
		if cmd.Op.Touches() && res.Err == nil { // the commit vouches for this version, and may write nothing
			return t.settle()
		}
		return nil
	}
	if err := t.admit(undo.Cost(p.Keyspace.Key(cmd.Key), nil) + next.RecordSize()); err != nil {
		return err
	}
	return t.orAbort(t.write(&p, cur.Meta, cur.Usage(), &next))
}

func outside(what, mode string) error {
	return protocol.Errorf(protocol.StatusForbidden, "%s is outside the%s locks that the transaction declared", what, mode)
}

func (t *transaction) lookUp(id document.VBucketID, span document.Span) (messages.LookedUp, error) {
	return actorkit.Ask(t.env.VBuckets[id], &messages.Lookup{Span: span})
}

// current returns a key's item as the transaction sees it.
func (t *transaction) current(p *messages.LookedUp, key []byte) (document.Item, error) {
	stored := p.Keyspace.Key(key)
	value, own := t.scope.Buffered(stored)
	if !own && p.Item != nil {
		return *p.Item, nil
	}
	if !own {
		var err error
		if value, err = t.env.Store.Get(stored); err != nil {
			return document.Item{}, err
		}
	}
	return t.env.Store.DecodeAs(t.id, stored, value)
}

// confirm makes sure that no failover takes back what the transaction has read, and
// that no later leader had changed it. A commit that writes proves both by itself.
func (t *transaction) confirm() error {
	if !t.env.Store.Replicated() {
		return nil
	}
	if err := t.orAbort(t.settle()); err != nil {
		return err
	}
	if t.env.Store.Confirm() != nil {
		t.abort(ErrLeaderLost)
	}
	return t.ended
}

func (t *transaction) commit() error {
	if len(t.written) == 0 {
		if err := t.confirm(); err != nil {
			return err
		}
	} else if err := t.scope.Commit(); err != nil && t.env.Store.Deposed() {
		t.abort(store.ErrDeposed) // the next leader may have the commit
		return t.ended
	} else if err != nil {
		return t.orAbort(err)
	}
	t.committed.Store(true)
	t.end(errors.New("the transaction has committed"))
	t.unlock()
	t.env.Metrics.Commits.Add(1)
	if t.scope.NeedsCleanup() || t.replaced.Bytes() >= worthReclaiming {
		t.env.Cleanup.Send(&messages.CleanUp{Owner: t.id, Garbage: t.replaced.Garbage()})
	}
	return nil
}

// abort ends the transaction without waiting. If it has spilled, its locks pass
// to the revert actor.
func (t *transaction) abort(why error) {
	if t.ended != nil {
		return
	}
	t.end(why)
	if t.scope != nil {
		t.env.Metrics.Reverts.Add(1)
	}
	if t.scope != nil && t.scope.Spilled() {
		t.reverted = new(actorkit.Post(t.env.Revert, &messages.Revert{Owner: t.id}))
	} else {
		t.unlock()
	}
	t.scope = nil
}

func (t *transaction) end(why error) {
	t.ended = why
	t.manager.open.Add(-1)
	t.hold(0)
}

func (t *transaction) unlock() {
	fenced := make([]actorkit.Address, 0, len(t.fenced))
	for id := range t.fenced {
		fenced = append(fenced, t.env.VBuckets[id])
	}
	t.env.Locks.Unlock(t.id, fenced)
}
