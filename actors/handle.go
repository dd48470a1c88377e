package actors

import (
	"context"
	"sync"
	"sync/atomic"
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

	// In a cluster one of these two is set: see [Standby].
	Standby *Standby
	Tenure  Tenure

	visitors sync.RWMutex
	// leaving is set once a handover waits for the requests and transactions under way.
	leaving  atomic.Bool
	requests atomic.Int64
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

// Deposed reports whether the handle's tenure has ended. From then on no answer of its
// actors may reach a client: they may have shown, or refused, what the next leader lacks or has.
func (b *Bucket) Deposed() bool { return b.Tenure != nil && b.Tenure.Ended() }

// Serving reports whether a request that has arrived may run in the handle's tenure.
func (b *Bucket) Serving() bool { return b.Closing.Err() == nil && b.Tenure.Leased() }

// Begin admits work that a planned handover gives time to finish, until End. It
// reports false if one has begun.
func (b *Bucket) Begin() bool {
	if b.requests.Add(1); !b.leaving.Load() {
		return true
	}
	b.End()
	return false
}

// Leaving reports whether Begin would fail.
func (b *Bucket) Leaving() bool { return b.leaving.Load() }

// End ends a Begin.
func (b *Bucket) End() { b.requests.Add(-1) }

// StoreMemory returns what the bucket's database on this node may hold in memory at present.
func (b *Bucket) StoreMemory() int64 {
	if b.Standby != nil {
		return b.Standby.Memory()
	}
	return b.Store.Memory()
}
