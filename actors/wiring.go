package actors

import (
	"errors"
	"runtime"
	"sync/atomic"

	"github.com/settee/settee/compactor"
	"github.com/settee/settee/flusher"
	"github.com/settee/settee/internal/actors/balancer"
	"github.com/settee/settee/internal/actors/cleanup"
	"github.com/settee/settee/internal/actors/dcp"
	"github.com/settee/settee/internal/actors/fetcher"
	"github.com/settee/settee/internal/actors/peers"
	"github.com/settee/settee/internal/actors/revert"
	"github.com/settee/settee/internal/actors/steward"
	"github.com/settee/settee/internal/actors/txn"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/lockmanager"
	"github.com/settee/settee/messages"
	"github.com/settee/settee/vbucket"
)

// recovered is what a bucket's actors start from.
type recovered struct {
	manifest *collections.Manifest
	vbuckets []store.Loaded
	lastTxn  document.TxnID
}

// owned are the values that actors write and others read. Only a value's owner
// is handed it as it is here.
type owned struct {
	// The steward's.
	manifest  atomic.Pointer[collections.Manifest]
	following atomic.Bool
	revision  atomic.Int64
	// The lock manager's.
	ranges atomic.Pointer[document.RangeIndex]
	// The vbuckets'.
	backlog, blocked atomic.Int64
}

func (b *bucket) spawnSupervisor() (err error) {
	counted := func(kind actorkit.Kind) { b.Metrics.Panics.WithLabelValues(string(kind)).Inc() }
	for kind := range directives { // a series that starts at 1 shows no increase
		b.Metrics.Panics.WithLabelValues(string(kind))
	}
	spec := supervisorSpec("bucket", b.Log, &strategy{counted: counted, abort: b.node.Abort, fatal: b.fatal})
	b.supervisor, err = actorkit.Ask(b.node.supervisor, &messages.Spawn{Spec: spec})
	return err
}

// spawn starts the bucket's supervisor and its children.
func (b *bucket) spawn(from recovered, stopFollowing func()) error {
	if err := b.spawnSupervisor(); err != nil {
		return err
	}
	state := b.publish(from.manifest)
	b.makeAddresses(state, from)
	b.makeManagers()
	return b.spawnChildren(state, from.vbuckets, stopFollowing)
}

// publish makes the values that actors own, and gives the handle their read-only ends.
func (b *bucket) publish(manifest *collections.Manifest) *owned {
	state := &owned{}
	state.manifest.Store(manifest)
	state.following.Store(b.Config.Load().ReplicaOf != nil && !b.Store.Promoted())
	b.Manifest, b.Following, b.Revision = actorkit.Publish(&state.manifest), state.following.Load, state.revision.Load
	b.Backlog, b.Blocked = state.backlog.Load, state.blocked.Load
	return state
}

// makeAddresses comes before any child is spawned, as they send to one another.
func (b *bucket) makeAddresses(state *owned, from recovered) {
	cores := runtime.GOMAXPROCS(0)
	b.Workers = Workers{
		Supervisor: b.supervisor, Revert: actorkit.NewRef(), Cleanup: actorkit.NewRef(), Balancer: actorkit.NewRef(),
		// Flushing keeps a core busy, so more would starve the network; fetching
		// mostly waits, and a disk serves many reads at once.
		Flushers: newRefs(min(max(cores/2, 1), 8, len(from.vbuckets))), Fetchers: newRefs(max(2*cores, 16)),
	}
	b.VBuckets, b.Steward, b.Compactor = newRefs(len(from.vbuckets)), actorkit.NewRef(), actorkit.NewRef()
	b.Census, b.Standstill = peers.NewCensus(b.VBuckets), peers.NewStandstill(b.VBuckets)
	b.Locks = peers.NewLocks(actorkit.NewRef(), actorkit.Publish(&state.ranges), b.Census, from.lastTxn)
}

func newRefs(n int) []actorkit.Address {
	refs := make([]actorkit.Address, n)
	for i := range refs {
		refs[i] = actorkit.NewRef()
	}
	return refs
}

// makeManagers prepares for the actors that come and go with clients.
func (b *bucket) makeManagers() {
	b.Txns = txn.NewManager(txn.Env{
		Supervisor: b.supervisor, VBuckets: b.VBuckets, Locks: b.Locks,
		Committer: b.Workers.Flushers[0], Revert: b.Workers.Revert, Cleanup: b.Workers.Cleanup,
		Config: b.Config, Manifest: b.Manifest, Store: b.Store, Disk: b.Disk, Clock: &b.clock,
		Closing: b.Closing, Now: b.Now, Log: b.Log, Metrics: b.Metrics,
	})
	b.Streams = dcp.NewManager(dcp.Env{
		Supervisor: b.supervisor, VBuckets: b.VBuckets, Census: b.Census, Steward: b.Steward,
		Name: b.Name, Config: b.Config, Manifest: b.Manifest, Following: b.Following, Store: b.Store, Disk: b.Disk, Clock: &b.clock,
		Closing: b.Closing, Now: b.Now, Log: b.Log, Metrics: b.Metrics,
	})
}

// spawnChildren starts the actors that last as long as the bucket. Those that
// send to others unasked come after them.
func (b *bucket) spawnChildren(state *owned, loaded []store.Loaded, stopFollowing func()) (err error) {
	child := func(at actorkit.Address, spec actorkit.Spec) *actorkit.Ref {
		spec.At = at.(*actorkit.Ref)
		ref, failed := actorkit.Ask(b.supervisor, &messages.Spawn{Spec: spec})
		err = errors.Join(err, failed)
		return ref
	}
	background := func(at actorkit.Address, spec actorkit.Spec) { b.background = append(b.background, child(at, spec)) }
	w := b.Workers

	for _, at := range w.Flushers {
		child(at, flusher.Spec(flusher.Env{
			VBuckets: b.VBuckets, Store: b.Store, Disk: b.Disk, Fatal: b.fatal, Log: b.Log, Metrics: b.Metrics,
		}, len(w.Flushers)))
	}
	for _, at := range w.Fetchers {
		child(at, fetcher.Spec(fetcher.Env{Store: b.Store, Log: b.Log, Metrics: b.Metrics}))
	}
	split := balancer.NewSplit(b.Config.Load().Memory)
	shared := &vbucket.Env{
		CacheBytes: split.Items() / int64(len(loaded)),
		Flushers:   w.Flushers, Fetchers: w.Fetchers, Steward: b.Steward, Backlog: &state.backlog, Blocked: &state.blocked,
		Replicated: b.Store.Replicated(),
		Config:     b.Config, Following: b.Following, Disk: b.Disk, Clock: &b.clock, Now: b.Now, Log: b.Log, Metrics: b.Metrics,
	}
	for id, at := range b.VBuckets {
		child(at, vbucket.Spec(shared, loaded[id]))
	}
	child(b.Locks.Address, lockmanager.Spec(lockmanager.Env{Ranges: &state.ranges, Now: b.Now, Log: b.Log}))

	background(w.Balancer, balancer.Spec(balancer.Env{VBuckets: b.VBuckets, Store: b.Store, Log: b.Log, Metrics: b.Metrics}, split))
	background(w.Cleanup, cleanup.Spec(cleanup.Env{Store: b.Store, Check: b.check, Closing: b.Closing, Log: b.Log}))
	background(w.Revert, revert.Spec(revert.Env{
		VBuckets: b.VBuckets, Locks: b.Locks, Cleanup: w.Cleanup, Store: b.Store, Check: b.check, Log: b.Log,
	}))
	background(b.Steward, steward.Spec(steward.Env{
		VBuckets: b.VBuckets, Census: b.Census, Locks: b.Locks, Committer: w.Flushers[0], Compactor: b.Compactor, Cleanup: w.Cleanup,
		StopFollowing: func() {
			stopFollowing()
			b.Streams.ForgetSource()
		},
		Manifest: &state.manifest, Following: &state.following, Revision: &state.revision,
		Name: b.Name, Config: b.Config, Store: b.Store, Closing: b.Closing, Log: b.Log, Metrics: b.Metrics,
	}))
	background(b.Compactor, compactor.Spec(compactor.Env{
		VBuckets: b.VBuckets, Census: b.Census, Config: b.Config, Manifest: b.Manifest, Backlog: b.Backlog,
		Store: b.Store, Disk: b.Disk, Closing: b.Closing, Now: b.Now, Log: b.Log, Metrics: b.Metrics,
	}))
	return err
}
