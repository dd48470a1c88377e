// Package txn is the actor that runs one transaction.
//
// It takes all its locks at the start, then fences the vbuckets that they touch,
// so that plain commands on those keys wait. From then until the end it owns the
// keys: it reads them from the vbuckets' caches or from disk, and writes them
// into an undo.Scope. That is strict two-phase locking, with every plain command
// a transaction of one step, so the whole is strictly serializable.
//
// The scope's batches go through a flusher, and each vbucket gives its share
// seqnos as it cuts its next run. A commit cuts every fenced vbucket, so it is
// never durable without the plain writes that it read.
package txn

import (
	"context"
	"errors"
	"time"

	"github.com/settee/settee/internal/actorkit"
	"github.com/settee/settee/internal/collections"
	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/internal/kv"
	"github.com/settee/settee/internal/protocol"
	"github.com/settee/settee/internal/store"
	"github.com/settee/settee/internal/undo"
	"github.com/settee/settee/messages"
)

var (
	errTimeout     = protocol.Errorf(protocol.StatusTxnTimeout, "the transaction ran out of time and was reverted")
	errLockTimeout = protocol.Errorf(protocol.StatusTxnTimeout, "the transaction ran out of time while it waited for its locks")
)

// transaction is the actor's core. It waits for other actors and for the disk,
// on the goroutine of the connection that it serves.
type transaction struct {
	roster   *messages.Roster
	id       document.TxnID
	deadline time.Time

	locks  *document.LockSet
	fenced map[document.VBucketID]struct{}
	scope  *undo.Scope
	// asOf is the instant that the transaction sees, and every CAS above floor
	// in its keys is its own.
	asOf  document.Time
	floor document.CAS

	// usage is what it has changed in each keyspace that it wrote to.
	usage map[store.Keyspace]document.Usage
	// unexamined are those of them that have yet to be checked for being empty.
	unexamined []store.Keyspace
	// settled is set once the disk has the current version of every fenced key.
	settled bool

	// ended is why nothing more can be done.
	ended    error
	reverted *actorkit.Pending[actorkit.Done]
}

func (t *transaction) begin(ctx context.Context, r *Request) error {
	ctx, cancel := context.WithDeadlineCause(ctx, t.deadline, errLockTimeout)
	defer cancel()
	locks := withCollectionLocks(r.Locks)
	if err := t.roster.Lock(ctx, &messages.Acquire{Owner: t.id, Locks: locks, Label: r.Label}); err != nil {
		return err
	}
	fences := t.roster.Fences(t.id, r.Locks)
	pending := make([]actorkit.Pending[actorkit.Done], 0, len(fences))
	for id, fence := range fences {
		t.fenced[id] = struct{}{}
		pending = append(pending, actorkit.Post(t.roster.VBuckets[id], fence))
	}
	for _, p := range pending {
		if _, err := p.WaitContext(ctx); err != nil {
			return err
		}
	}
	if err := t.checkCollections(locks); err != nil {
		return err
	}
	now := t.roster.Now()
	t.asOf, t.floor = document.TimeOf(now), t.roster.Clock.Next(now)
	t.locks, t.scope = document.NewLockSet(r.Locks), undo.Begin(t.roster.Store, t, t.id, locks)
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
	m := t.roster.Manifest.Load()
	for _, l := range locks {
		if l.Kind == document.LockCollection && m.Collection(l.Collection) == nil {
			return collections.UnknownCollection(l.Collection, m.UID)
		}
	}
	return nil
}

// usable returns why the transaction can do no more, or nil.
func (t *transaction) usable() error {
	if t.ended == nil && !time.Now().Before(t.deadline) {
		t.abort(errTimeout)
	}
	if t.ended == nil && t.roster.Closing.Err() != nil {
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
	case cmd.Op.Writes() && cmd.Op != kv.Delete && t.roster.DiskFull.Load():
		return messages.ErrDiskFull
	}
	p, err := t.peek(t.roster.VBucketOf(cmd.Key), span)
	if err != nil {
		return err
	}
	cur, err := t.current(&p, cmd.Key)
	if err != nil {
		return err
	}
	now := t.roster.Now()
	env := kv.Env{Now: now, AsOf: t.asOf, Clock: &t.roster.Clock, MaxTTL: p.MaxTTL, UUID: p.UUID, Lock: p.Locked[span.Start].OpenerOf(&cur, now)}
	if next := kv.Apply(cmd, &cur, &env, res); res.Changed {
		return t.orAbort(t.write(p.Keyspace, cur.Meta, cur.Usage(), &next))
	}
	return nil
}

func outside(what, mode string) error {
	return protocol.Errorf(protocol.StatusForbidden, "%s is outside the%s locks that the transaction declared", what, mode)
}

func (t *transaction) peek(id document.VBucketID, span document.Span) (messages.Peeked, error) {
	return actorkit.Ask(t.roster.VBuckets[id], &messages.Peek{Span: span})
}

// current returns a key's item as the transaction sees it.
func (t *transaction) current(p *messages.Peeked, key []byte) (document.Item, error) {
	stored := p.Keyspace.Key(key)
	switch value, own := t.scope.Buffered(stored); {
	case own && value == nil:
		return document.Item{Collection: p.Keyspace.Collection, Key: key}, nil
	case own:
		return t.roster.Store.Decode(stored, value)
	case p.Item != nil:
		return *p.Item, nil
	}
	return t.roster.Store.Item(p.Keyspace, key)
}

// created reports whether the record is the transaction's own, and took the
// place of none. Nobody has heard of it, so it can go without a tombstone.
func (t *transaction) created(m document.Meta) bool { return m.CAS > t.floor && m.Revision == 1 }

// write replaces the record that has that metadata and usage.
func (t *transaction) write(space store.Keyspace, cur document.Meta, usage document.Usage, next *document.Item) error {
	key := space.Key(next.Key)
	if cur.CAS > t.floor {
		next.Revision = cur.Revision // outside, all its changes to a key are one
	}
	if t.created(cur) && next.State.Tombstone() && len(next.Xattrs) == 0 {
		t.count(space, document.Usage{}.Minus(usage))
		return t.scope.Delete(key)
	}
	t.count(space, next.Usage().Minus(usage))
	if cur.State == document.Absent {
		return t.scope.Add(key, next.Record())
	}
	return t.scope.Put(key, next.Record())
}

func (t *transaction) count(space store.Keyspace, change document.Usage) {
	before, seen := t.usage[space]
	if !seen {
		t.unexamined = append(t.unexamined, space)
	}
	t.usage[space] = before.Plus(change)
}

func (t *transaction) commit() error {
	if len(t.usage) > 0 {
		if err := t.orAbort(t.scope.Commit()); err != nil {
			return err
		}
	}
	t.end(errors.New("the transaction has committed"))
	t.unlock()
	t.roster.Metrics.Commits.Add(1)
	if t.scope.NeedsCleanup() {
		t.roster.Cleanup.Send(&messages.CleanUp{})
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
		t.roster.Metrics.Reverts.Add(1)
	}
	if t.scope != nil && t.scope.Spilled() {
		t.reverted = new(actorkit.Post(t.roster.Revert, &messages.Revert{Owner: t.id}))
	} else {
		t.unlock()
	}
	t.scope = nil
}

func (t *transaction) end(why error) {
	t.ended = why
	t.roster.OpenTxns.Add(-1)
}

func (t *transaction) unlock() {
	fenced := make([]actorkit.Address, 0, len(t.fenced))
	for id := range t.fenced {
		fenced = append(fenced, t.roster.VBuckets[id])
	}
	t.roster.Unlock(t.id, fenced)
}
