package actors

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/settee/settee/compactor"
	"github.com/settee/settee/flusher"
	"github.com/settee/settee/internal/actors/dcp"
	"github.com/settee/settee/internal/actors/fetcher"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/disk"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/lockmanager"
	"github.com/settee/settee/messages"
	"github.com/settee/settee/vbucket"
)

// bucket is one open bucket: its store and the actors under its supervisor.
type bucket struct {
	*messages.Roster
	node       *Node
	supervisor *actorkit.Ref
	// background are the actors that write on their own, and so stop first.
	background []*actorkit.Ref
	cancel     context.CancelCauseFunc
}

func (n *Node) openBucket(cfg config.Bucket) (*bucket, error) {
	log := n.opts.Log.Named(cfg.Name)
	fatal := func(err error) { n.opts.Fatal(fmt.Errorf("bucket %q: %w", cfg.Name, err)) }
	dir := n.dir.BucketDir(cfg.Name)
	if err := disk.Admit(n.dir.FS, dir); err != nil {
		return nil, fmt.Errorf("bucket %q: %w", cfg.Name, err)
	}
	db, err := store.Open(store.Options{
		FS: disk.Guard(n.dir.FS, dir, fatal), Dir: dir, VBuckets: cfg.VBuckets, Replica: cfg.ReplicaOf != nil,
		Memory: cfg.Memory / 4, Log: log, Fatal: fatal,
	})
	if err != nil {
		return nil, fmt.Errorf("bucket %q: %w", cfg.Name, err)
	}
	b := &bucket{node: n, Roster: &messages.Roster{
		Name: cfg.Name, MinFreeDisk: n.opts.Config.Limits.MinFreeDisk,
		Store: db, Now: n.opts.Now, Log: log, Metrics: metrics.NewBucket(cfg.Name), Fatal: fatal,
	}}
	b.Closing, b.cancel = context.WithCancelCause(context.Background())
	b.Config.Store(&cfg)
	if err := b.start(); err != nil {
		return nil, fmt.Errorf("bucket %q: %w", cfg.Name, errors.Join(err, b.close()))
	}
	return b, nil
}

func (b *bucket) start() error {
	cfg := b.Config.Load()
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
	b.LastTxn.Store(uint64(lastTxn))
	b.Manifest.Store(manifest)
	b.Following.Store(cfg.ReplicaOf != nil && !b.Store.Promoted())
	b.CheckDisk()

	following, stopFollowing := context.WithCancel(b.Closing)
	if err := b.spawn(loaded, stopFollowing); err != nil {
		return err
	}
	if err := b.recoverScopes(scopes); err != nil {
		return err
	}
	if err := actorkit.Tell(b.Steward, &takeOver{}); err != nil {
		return err
	}
	b.Compactor.Send(messages.Dropped{})
	if b.Following.Load() && b.Enter() {
		go b.follow(following)
	}
	b.Log.Info("bucket open", "vbuckets", cfg.VBuckets, "after_crash", b.Store.Crashed(), "replica", b.Following.Load())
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
		b.Clock.Observe(highest)
		return nil
	}
	first := &loaded[0].VBucket
	first.MaxCAS = highest + document.CAS(2*time.Second)
	b.Clock.Observe(first.MaxCAS)
	batch := b.Store.NewBatch()
	defer batch.Close()
	batch.AddRun(&store.Run{VBucket: *first, After: first.High})
	return batch.Commit(store.Synced)
}

func (b *bucket) spawn(loaded []store.Loaded, stopFollowing func()) (err error) {
	counted := func(kind actorkit.Kind) { b.Metrics.Panics.WithLabelValues(string(kind)).Inc() }
	for kind := range directives { // a series that starts at 1 shows no increase
		b.Metrics.Panics.WithLabelValues(string(kind))
	}
	spec := supervisorSpec("bucket", b.Log, &strategy{counted: counted, abort: b.node.abort, fatal: b.Fatal})
	if b.supervisor, err = actorkit.Ask(b.node.supervisor, &messages.Spawn{Spec: spec}); err != nil {
		return err
	}
	b.Bucket = b.supervisor
	child := func(spec actorkit.Spec) *actorkit.Ref {
		ref, failed := actorkit.Ask(b.supervisor, &messages.Spawn{Spec: spec})
		err = errors.Join(err, failed)
		return ref
	}
	background := func(spec actorkit.Spec) *actorkit.Ref {
		b.background = append(b.background, child(spec))
		return b.background[len(b.background)-1]
	}
	cores := runtime.GOMAXPROCS(0)
	// Flushing keeps a core busy, so more would starve the network; fetching
	// mostly waits, and a disk serves many reads at once.
	flushers, fetchers := min(max(cores/2, 1), 8, len(loaded)), max(2*cores, 8)
	for range flushers {
		b.Flushers = append(b.Flushers, child(flusher.Spec(b.Roster, flushers)))
	}
	for range fetchers {
		b.Fetchers = append(b.Fetchers, child(fetcher.Spec(b.Roster)))
	}
	for _, l := range loaded {
		b.VBuckets = append(b.VBuckets, child(vbucket.Spec(b.Roster, l)))
	}
	b.Locks = child(lockmanager.Spec(b.Roster))
	b.Cleanup = background(cleanupSpec(b.Roster))
	b.Revert = background(revertSpec(b.Roster))
	b.Steward = background(stewardSpec(b.Roster, stopFollowing))
	b.Compactor = background(compactor.Spec(b.Roster))
	return err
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
		for id, fence := range b.Fences(s.ID, s.Locks) {
			fence.Recovered = true
			if err := actorkit.Tell(b.VBuckets[id], fence); err != nil {
				return err
			}
		}
		reverts = append(reverts, &messages.Revert{Owner: s.ID})
	}
	for _, m := range reverts {
		b.logRevert(m.Owner)
		b.Revert.Send(m)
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
	owner := b.NewTxnID()
	err := b.Lock(ctx, &messages.Acquire{Owner: owner, Locks: wholeBucket, Label: "start of replication"})
	b.Locks.Send(&messages.Release{Owner: owner})
	if err == nil {
		dcp.Follow(ctx, b.Roster)
	}
}

// drain makes everyone who uses the bucket finish and leave.
func (b *bucket) drain() {
	b.cancel(actorkit.ErrStopped)
	for _, vb := range b.VBuckets {
		vb.Send(messages.Drain{})
	}
}

// close flushes every acknowledged write, and then stops the actors and the store.
func (b *bucket) close() (err error) {
	b.drain()
	b.ShutOut()
	if b.supervisor != nil {
		b.node.stop(b.background...)
		if err = b.Sync(); err != nil {
			err = fmt.Errorf("cannot flush everything: %w", err)
		}
		b.node.stop(b.supervisor)
		if err == nil {
			err = b.Store.MarkClean()
		}
	}
	if err = errors.Join(err, b.Store.Close()); err != nil {
		return err
	}
	// All is stored, so a disk with no room for the seal must not fail a stop or a drop.
	if err := disk.Seal(b.node.dir.FS, b.node.dir.BucketDir(b.Name)); err != nil {
		b.Log.Warn("cannot seal the store, so the next start checks it less closely", "error", err)
	}
	return nil
}
