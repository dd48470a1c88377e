package actors

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/settee/settee/internal/actors/peers"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/disk"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/messages"
)

// bucket is one open bucket: its store and the actors under its supervisor.
type bucket struct {
	Bucket
	node *Node
	// settings is what the node replaces when the bucket is updated.
	settings atomic.Pointer[config.Bucket]
	clock    document.Clock
	// fatal ends the process, and does not return.
	fatal      func(error)
	supervisor *actorkit.Ref
	// background are the actors that write on their own, and so stop first.
	background []*actorkit.Ref
	cancel     context.CancelCauseFunc
	// copy is the database that a tenure has entered.
	copy *Copy
}

// newBucket returns one without a store or actors, which is closing once ctx ends.
func (n *Node) newBucket(ctx context.Context, cfg config.Bucket) *bucket {
	b := &bucket{node: n, Bucket: Bucket{Name: cfg.Name, Now: n.opts.Now, Log: n.opts.Log.Named(cfg.Name), Metrics: metrics.NewBucket(cfg.Name)}}
	b.fatal = n.StoreOptions(cfg, "").Fatal
	b.Closing, b.cancel = context.WithCancelCause(context.Background())
	context.AfterFunc(ctx, func() { b.cancel(actorkit.ErrStopped) })
	b.settings.Store(&cfg)
	b.Config = actorkit.Publish(&b.settings)
	return b
}

func (n *Node) openBucket(cfg config.Bucket) (*bucket, error) {
	opts, err := admit(n.StoreOptions(cfg, n.dir.BucketDir(cfg.Name)))
	if err != nil {
		return nil, fmt.Errorf("bucket %q: %w", cfg.Name, err)
	}
	db, err := store.Open(opts)
	if err != nil {
		return nil, fmt.Errorf("bucket %q: %w", cfg.Name, err)
	}
	b := n.newBucket(context.Background(), cfg)
	if err := b.start(db); err != nil {
		return nil, fmt.Errorf("bucket %q: %w", cfg.Name, errors.Join(err, b.close()))
	}
	return b, nil
}

func (b *bucket) start(db *store.Store) error {
	cfg := b.Config.Load()
	b.Store, b.Disk = db, disk.NewWatch(b.Closing, b.freeSpace, b.node.opts.Config.Limits.MinFreeDisk, b.Log)
	manifest, err := b.Store.Manifest()
	if err != nil {
		return err
	}
	scopes, err := undo.Recover(b.Store, b.logRevert)
	if err != nil {
		return err
	}
	lastTxn, err := b.Store.LastTxn()
	if err != nil {
		return err
	}
	loaded := make([]store.Loaded, cfg.VBuckets)
	for id := range loaded {
		if loaded[id], err = b.Store.Load(document.VBucketID(id)); err != nil {
			return err
		}
	}
	if err := b.setClock(loaded); err != nil {
		return err
	}
	for _, s := range scopes {
		lastTxn = max(lastTxn, s.ID)
	}
	b.Disk.Check()

	following, stopFollowing := context.WithCancel(b.Closing)
	if err := b.spawn(recovered{manifest, loaded, lastTxn}, stopFollowing); err != nil {
		return err
	}
	if b.Tenure != nil {
		context.AfterFunc(b.Tenure.Context(), b.abandon)
	}
	if err := b.recoverScopes(scopes); err != nil {
		return err
	}
	if err := actorkit.Tell(b.Steward, &messages.TakeOver{}); err != nil {
		return err
	}
	b.Compactor.Send(messages.Dropped{})
	if b.Following() && b.Enter() {
		go b.follow(following)
	}
	b.Log.Info("bucket open", "vbuckets", cfg.VBuckets, "after_crash", b.Store.Crashed(), "replica", b.Following())
	return nil
}

// setClock makes every new CAS exceed those of earlier runs. If the clock is
// behind the data, CAS values are a plain count, and a crash may have lost the
// last few million of them. So it skips more than a flush could leave behind, and
// stores that, or a second crash would skip to the same place.
func (b *bucket) setClock(loaded []store.Loaded) error {
	var highest document.CAS
	for i := range loaded {
		highest = max(highest, loaded[i].MaxCAS)
	}
	if !b.Store.Crashed() || highest < document.CAS(b.Now().UnixNano()) {
		b.clock.Observe(highest)
		return nil
	}
	first := &loaded[0].VBucket
	first.MaxCAS = highest + document.CAS(2*time.Second)
	b.clock.Observe(first.MaxCAS)
	batch := b.Store.NewBatch()
	defer batch.Close()
	batch.AddCheckpoint(&store.Checkpoint{VBucket: *first, After: first.High})
	return batch.Commit(store.Synced)
}

// recoverScopes gives each unfinished transaction its locks and fences back, and
// leaves it to be reverted while the bucket serves.
func (b *bucket) recoverScopes(scopes []undo.Record) error {
	var reverts []*messages.Revert
	for _, s := range scopes {
		if len(s.Locks) == 0 {
			continue
		}
		// They held these together before, so none has to wait.
		if _, granted, _ := actorkit.Post(b.Locks, &messages.Acquire{Owner: s.ID, Locks: s.Locks, Label: "reverting after a restart"}).Poll(); !granted {
			return fmt.Errorf("%w: two unfinished transactions hold the same keys", undo.ErrDamaged)
		}
		for id, fence := range b.Locks.Fences(s.ID, s.Locks) {
			fence.Recovered = true
			if err := actorkit.Tell(b.VBuckets[id], fence); err != nil {
				return err
			}
		}
		reverts = append(reverts, &messages.Revert{Owner: s.ID})
	}
	for _, m := range reverts {
		b.logRevert(m.Owner)
		b.Workers.Revert.Send(m)
	}
	return nil
}

func (b *bucket) logRevert(id document.TxnID) {
	b.Log.Info("reverting an unfinished transaction", "id", id)
}

// follow replicates the bucket's source, once the reverts left from the bucket's
// time as an active one are done.
func (b *bucket) follow(ctx context.Context) {
	defer b.Leave()
	owner := b.Locks.NewOwner()
	err := b.Locks.Lock(ctx, &messages.Acquire{Owner: owner, Locks: peers.WholeBucket, Label: "start of replication"})
	b.Locks.Send(&messages.Release{Owner: owner})
	if err == nil {
		b.Streams.Follow(ctx)
	}
}

// drain makes everyone who uses the bucket finish and leave.
func (b *bucket) drain() {
	b.cancel(actorkit.ErrStopped)
	for _, vb := range b.VBuckets {
		vb.Send(messages.Drain{})
	}
}

// stop flushes every acknowledged write, and then stops the actors.
func (b *bucket) stop() (err error) {
	b.drain()
	b.shutOut()
	if b.supervisor == nil {
		return nil
	}
	b.node.stop(b.background...)
	if b.Standby == nil {
		if err = b.VBuckets.Sync(); err != nil {
			err = fmt.Errorf("cannot flush everything: %w", err)
		}
	}
	if b.node.stop(b.supervisor); err != nil || b.Standby != nil {
		return err
	}
	return b.Store.MarkClean()
}

// close is stop, and then closes the store.
func (b *bucket) close() error {
	if b.Standby != nil {
		return b.stop()
	}
	err := errors.Join(b.stop(), b.Store.Close())
	if err == nil {
		seal(b.node.StoreOptions(*b.Config.Load(), b.node.dir.BucketDir(b.Name)))
	}
	return err
}
