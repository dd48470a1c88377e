package actors

import (
	"context"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/actors/dcp"
	"github.com/settee/settee/internal/actors/peers"
	"github.com/settee/settee/internal/actors/txn"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/storage/disk"
	"github.com/settee/settee/internal/storage/store"
)

// Bucket is a door's handle on an open bucket: the addresses that it may send to,
// and the values that it may read. Enter it before use.
type Bucket struct {
	VBuckets           peers.VBuckets
	Census             *peers.Census
	Standstill         *peers.Standstill
	Locks              *peers.Locks
	Steward, Compactor actorkit.Address
	Txns               *txn.Manager
	Streams            *dcp.Manager
	Workers            Workers

	Name string
	// Config is replaced when the bucket is updated. Its name, vbuckets and
	// memory never change.
	Config actorkit.Published[config.Bucket]
	// Manifest is the bucket's, as of the last change that every vbucket has.
	Manifest actorkit.Published[collections.Manifest]
	// Following reports whether the bucket is a replica of another daemon's.
	Following func() bool
	// Revision grows whenever what clients are told of the bucket changes.
	Revision func() int64
	// Backlog is about the bytes of the writes that are not yet on disk, and Blocked
	// of the plain commands that wait for transactions.
	Backlog, Blocked func() int64

	Store *store.Store
	Disk  *disk.Watch
	// Closing ends when the bucket begins to shut down.
	Closing context.Context
	Now     func() time.Time
	Log     hclog.Logger
	Metrics *metrics.Bucket

	visitors sync.RWMutex
}

// Workers are the actors that only other actors send to. Tests send them faults.
type Workers struct {
	Supervisor, Revert, Cleanup, Balancer actorkit.Address
	// The first flusher also commits transactions.
	Flushers, Fetchers []actorkit.Address
}

// Enter keeps the bucket open until Leave, and reports false if it is closing.
// Whoever has entered must leave soon after Closing ends.
func (b *Bucket) Enter() bool { return b.Closing.Err() == nil && b.visitors.TryRLock() }

// Leave ends an Enter.
func (b *Bucket) Leave() { b.visitors.RUnlock() }

// shutOut waits until everyone has left, and admits nobody afterwards.
func (b *Bucket) shutOut() { b.visitors.Lock() }
