package actors

import (
	"context"
	"fmt"
	"sync"

	"github.com/settee/settee/internal/actors/balancer"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/storage/disk"
	"github.com/settee/settee/internal/storage/store"
)

// Copy is a node's database of one of a cluster's groups. The group's log writes it,
// and a snapshot may close it at any time, so enter it before reading.
type Copy struct {
	*store.DB
	// Closing ends when Close is called. Whoever has entered must then leave soon.
	Closing context.Context

	cancel   context.CancelCauseFunc
	visitors sync.RWMutex
	seal     func()
}

// StoreOptions returns those of a bucket's database in a directory.
func (n *Node) StoreOptions(cfg config.Bucket, dir string) store.Options {
	split := balancer.NewSplit(cfg.Memory)
	return store.Options{
		FS: n.dir.FS, Dir: dir, VBuckets: cfg.VBuckets, Replica: cfg.ReplicaOf != nil,
		Memory: split.Store(), MostMemory: split.MostStore(), Log: n.opts.Log.Named(cfg.Name),
		Fatal: func(err error) { n.opts.Fatal(fmt.Errorf("bucket %q: %w", cfg.Name, err)) },
	}
}

// admit checks a database's files, and returns the options with which to open it.
func admit(opts store.Options) (store.Options, error) {
	err := disk.Admit(opts.FS, opts.Dir)
	opts.FS = disk.Guard(opts.FS, opts.Dir, opts.Fatal)
	return opts, err
}

// seal follows the close of a database. All is stored, so a disk with no room for the
// seal must not fail a stop or a drop.
func seal(opts store.Options) {
	if err := disk.Seal(opts.FS, opts.Dir); err != nil {
		opts.Log.Warn("cannot seal the store, so the next start checks it less closely", "error", err)
	}
}

// OpenCopy opens a database, or creates an empty one.
func OpenCopy(opts store.Options) (*Copy, error) {
	guarded, err := admit(opts)
	if err != nil {
		return nil, err
	}
	c := &Copy{seal: func() { seal(opts) }}
	if c.DB, err = store.OpenDB(guarded); err != nil {
		return nil, err
	}
	c.Closing, c.cancel = context.WithCancelCause(context.Background())
	return c, nil
}

// Enter keeps the copy open until Leave. It reports false if that is nil or closing.
func (c *Copy) Enter() bool { return c != nil && c.Closing.Err() == nil && c.visitors.TryRLock() }

// Leave ends an Enter.
func (c *Copy) Leave() { c.visitors.RUnlock() }

// Close waits until everyone has left.
func (c *Copy) Close() error {
	c.cancel(actorkit.ErrStopped)
	c.visitors.Lock()
	err := c.DB.Close()
	if err == nil {
		c.seal()
	}
	return err
}
