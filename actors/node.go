// Package actors builds and supervises settee's tree of actors.
//
//	node
//	└─ bucket           one for each, with one Pebble database
//	   ├─ steward       the manifest and the vbuckets' states
//	   ├─ vbucket × N   cache, seqnos, its own manifest, checkpoint
//	   ├─ flusher, fetcher × few
//	   ├─ compactor, lockmanager, revert, cleanup
//	   └─ txn, dcp      one for each open transaction and stream connection
//
// In a cluster that tree lives for one [Tenure] on the leader, and every node has a
// [Standby] for each bucket, with a few standins and its own dcp actors.
//
// What each child is handed is in wiring.go, and what its supervisor does when it
// panics is the table in supervisor.go. The doors reach them through a [Bucket].
package actors

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/schema"
	"github.com/settee/settee/internal/storage/store"
)

// Options are what a node needs. All of them are required.
type Options struct {
	Config *config.Config
	Log    hclog.Logger
	FS     vfs.FS
	Now    func() time.Time
	// Fatal ends the process at once, because the store has failed. It must not return.
	Fatal func(error)
}

// Node is the root of the tree. Its methods are safe for concurrent use.
type Node struct {
	opts       Options
	dir        *store.DataDir
	system     *actor.ActorSystem
	supervisor *actorkit.Ref
	failed     chan error
	stopped    chan struct{}
	closing    atomic.Bool

	// buckets is replaced, never changed, so that a lookup takes no lock.
	buckets atomic.Pointer[map[string]*bucket]

	mu      sync.Mutex // held while buckets open and close
	catalog []*schema.CatalogEntryT
	closed  bool
}

// Start locks the data directory and, unless the node is a cluster's, opens every bucket.
func Start(opts Options) (*Node, error) {
	dir, err := store.OpenDataDir(opts.FS, opts.Config.DataDir)
	if err != nil {
		return nil, err
	}
	n := &Node{opts: opts, dir: dir, system: actorkit.NewSystem(opts.Log), failed: make(chan error, 1), stopped: make(chan struct{})}
	n.buckets.Store(&map[string]*bucket{})
	s := &strategy{abort: n.Abort, fatal: opts.Fatal, counted: func(kind actorkit.Kind) {
		for _, b := range n.Buckets() {
			b.Metrics.Panics.WithLabelValues(string(kind)).Inc()
		}
	}}
	n.supervisor = actorkit.Spawn(n.system.Root.Copy().WithGuardian(s), supervisorSpec("node", opts.Log, s))
	if opts.Config.Cluster != nil {
		return n, nil
	}
	if err := n.openAlone(); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

// openAlone refuses a cluster's copies, which would part from the others for good.
func (n *Node) openAlone() error {
	id, err := n.dir.Identity()
	if err != nil {
		return err
	}
	if id != nil && id.Cluster != 0 {
		return fmt.Errorf("the data directory %s is that of the node %q of a cluster, and the configuration has no cluster block: put that back, or restore a backup into another directory",
			n.opts.Config.DataDir, id.Node)
	}
	return n.openAll()
}

// Dir returns the data directory.
func (n *Node) Dir() *store.DataDir { return n.dir }

// Survey opens and closes the buckets that a single node would serve, and returns their
// settings. It is for a node that is about to bring them into a cluster.
func (n *Node) Survey() (buckets []config.Bucket, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	err = n.openAll()
	for _, b := range n.Buckets() {
		buckets, err = append(buckets, *b.Config.Load()), errors.Join(err, n.closeBucket(b.Name))
	}
	return buckets, err
}

func (n *Node) openAll() error {
	made, err := n.loadCatalog()
	if err != nil {
		return err
	}
	for _, cfg := range slices.Concat(n.opts.Config.Buckets, made) {
		if err := n.open(cfg); err != nil {
			return err
		}
	}
	stored, err := n.dir.Buckets()
	for _, name := range stored {
		if n.Bucket(name) == nil {
			n.opts.Log.Warn("the data directory has a bucket that the configuration does not name; it is kept, and not served", "path", n.dir.BucketDir(name))
		}
	}
	return err
}

func (n *Node) open(cfg config.Bucket) error {
	b, err := n.openBucket(cfg)
	if err == nil {
		n.changeBuckets(func(buckets map[string]*bucket) { buckets[cfg.Name] = b })
	}
	return err
}

func (n *Node) closeBucket(name string) error {
	b := (*n.buckets.Load())[name]
	n.changeBuckets(func(buckets map[string]*bucket) { delete(buckets, name) })
	return b.close()
}

func (n *Node) changeBuckets(change func(map[string]*bucket)) {
	buckets := maps.Clone(*n.buckets.Load())
	change(buckets)
	n.buckets.Store(&buckets)
}

// Bucket returns the named bucket, or nil. Enter it before use.
func (n *Node) Bucket(name string) *Bucket {
	if b := (*n.buckets.Load())[name]; b != nil {
		return &b.Bucket
	}
	return nil
}

// Buckets returns the open buckets, in order of name.
func (n *Node) Buckets() []*Bucket {
	var list []*Bucket
	for _, b := range *n.buckets.Load() {
		list = append(list, &b.Bucket)
	}
	slices.SortFunc(list, func(a, b *Bucket) int { return strings.Compare(a.Name, b.Name) })
	return list
}

// SettledBuckets is Buckets once none is being opened, reopened or closed, so
// that none is left out. The caller must not have entered one.
func (n *Node) SettledBuckets() ([]*Bucket, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed {
		return nil, actorkit.ErrStopped
	}
	return n.Buckets(), nil
}

// Closing reports whether Close has been called.
func (n *Node) Closing() bool { return n.closing.Load() }

// Failed delivers the error after which the node must be closed: an actor
// panicked in a way that no supervisor can mend, or its cluster cannot go on with it.
func (n *Node) Failed() <-chan error { return n.failed }

// Abort asks for a Close. An actor that failed may have owed somebody an answer,
// for which that would wait, so the process ends in any case after a while.
func (n *Node) Abort(err error) {
	const patience = time.Minute
	select {
	case n.failed <- err:
	default:
		return
	}
	go func() {
		select {
		case <-n.stopped:
		case <-time.After(patience):
			n.opts.Fatal(err)
		}
	}()
}

// stop stops actors and waits for them. protoactor-go's own futures give up
// after ten seconds, which a flush to a slow disk may outlast.
func (n *Node) stop(refs ...*actorkit.Ref) {
	for _, ref := range refs {
		n.system.Root.Stop(ref.PID())
	}
	for _, ref := range refs {
		<-ref.Stopped()
	}
}

// Close waits for everyone to leave the buckets, flushes them, and stops the tree.
func (n *Node) Close() error {
	n.closing.Store(true)
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed {
		return nil
	}
	n.closed = true
	defer close(n.stopped)
	buckets := *n.buckets.Load()
	for _, b := range buckets {
		b.drain()
	}
	var errs []error
	for name := range buckets {
		errs = append(errs, n.closeBucket(name))
	}
	n.stop(n.supervisor)
	n.system.Shutdown()
	return errors.Join(append(errs, n.dir.Close())...)
}
