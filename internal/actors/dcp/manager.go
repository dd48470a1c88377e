package dcp

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/actors/peers"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/storage/disk"
	"github.com/settee/settee/internal/storage/store"
)

// Env is all that a stream connection may touch.
type Env struct {
	// Supervisor spawns each connection's actor.
	Supervisor actorkit.Address
	VBuckets   peers.VBuckets
	Census     *peers.Census
	Steward    actorkit.Address

	Name     string
	Config   actorkit.Published[config.Bucket]
	Manifest actorkit.Published[collections.Manifest]
	// Following reports whether the bucket is a replica of another daemon's.
	Following func() bool
	// Store is nil on a node that does not lead the bucket, whose vbuckets refuse every stream.
	Store *store.Store
	Disk  *disk.Watch
	Clock *document.Clock
	// Closing ends when the bucket begins to shut down.
	Closing context.Context
	Now     func() time.Time
	Log     hclog.Logger
	Metrics *metrics.Bucket
}

// Manager opens a bucket's stream connections and knows how they are doing,
// a replica's link to its source among them. It is safe for concurrent use.
type Manager struct {
	env         Env
	connections registry
	replica     atomic.Pointer[ReplicaStatus]
	// route is the follower's, which knows the other nodes of a source that is a cluster.
	route atomic.Pointer[wire.Route]
}

// NewManager returns the manager of a bucket's stream connections.
func NewManager(env Env) *Manager { return &Manager{env: env} }

// Status describes every connection, in order of name.
func (m *Manager) Status() []StreamStatus { return m.connections.status() }

// Replica describes the bucket's link to its source, or is nil if it follows none.
func (m *Manager) Replica() *ReplicaStatus { return m.replica.Load() }

// ForgetSource makes Replica nil at once, without waiting for [Manager.Follow] to return.
func (m *Manager) ForgetSource() { m.replica.Store(nil) }

// ReplicaStatus describes a replica bucket's link to its source.
type ReplicaStatus struct {
	Source    string
	Connected bool
	// Since is when the latest connection was made.
	Since time.Time
	// Lag is the number of seqnos that the source had at Measured and this bucket had not.
	Lag      document.Seqno
	Measured time.Time
	// Highs are the source's high seqnos in that answer, to a question sent at Asked.
	Highs []document.Seqno
	Asked time.Time
	// Depth counts the daemons from an active one to this, both included. It is 0
	// unless each has every stream open, and has had all that its source had then.
	Depth int
	// Level is a time at or before the question to the active on which Depth rests.
	Level time.Time
	// Disowned is when the source was last found to share no history with this bucket.
	Disowned time.Time
	// Error is why there is no connection, or why some vbuckets get nothing from it.
	Error string
}
