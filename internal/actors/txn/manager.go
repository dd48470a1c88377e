package txn

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/actors/peers"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/disk"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// Env is all that a transaction may touch.
type Env struct {
	// Supervisor spawns each transaction's actor.
	Supervisor actorkit.Address
	VBuckets   peers.VBuckets
	Locks      *peers.Locks
	// Committer is the flusher that takes commits.
	Committer       actorkit.Address
	Revert, Cleanup actorkit.Address

	Config   actorkit.Published[config.Bucket]
	Manifest actorkit.Published[collections.Manifest]
	Store    *store.Store
	Disk     *disk.Watch
	Clock    *document.Clock
	// Closing ends when the bucket begins to shut down.
	Closing context.Context
	Now     func() time.Time
	Log     hclog.Logger
	Metrics *metrics.Bucket
}

// Manager begins a bucket's transactions, and keeps the counts that bound them
// together. It is safe for concurrent use.
type Manager struct {
	env            Env
	open, buffered atomic.Int64
}

// NewManager returns the manager of a bucket's transactions.
func NewManager(env Env) *Manager { return &Manager{env: env} }

// Open counts the transactions that hold locks or wait for them.
func (m *Manager) Open() int64 { return m.open.Load() }

// Buffered returns the bytes that transactions hold in memory.
func (m *Manager) Buffered() int64 { return m.buffered.Load() }

// Begin starts a transaction and waits for its locks, until its time is up or ctx ends.
func (m *Manager) Begin(ctx context.Context, r Request) (*Txn, error) {
	if len(r.Locks) == 0 || len(r.Locks) > MaxLocks {
		return nil, protocol.Invalidf("a transaction declares from 1 to %d locks, not %d", MaxLocks, len(r.Locks))
	}
	if m.open.Add(1) > MaxOpen {
		m.open.Add(-1)
		return nil, errTooMany
	}
	r.Locks = document.MergeLocks(r.Locks)
	curtailed := r.Reader && r.Timeout > readerTimeout
	if curtailed {
		r.Timeout = readerTimeout
	}
	core := &transaction{
		env: &m.env, manager: m, id: m.env.Locks.NewOwner(), deadline: time.Now().Add(r.Timeout),
		fenced: map[document.VBucketID]struct{}{},
	}
	ref, err := actorkit.Ask(m.env.Supervisor, &messages.Spawn{Spec: actorkit.Spec{
		Kind: "txn", Dispatch: actorkit.Inline, Log: m.env.Log,
		New: func(self actorkit.Address) actor.Actor { return &shell{transaction: core, self: self} },
	}})
	if err != nil {
		m.open.Add(-1)
		return nil, err
	}
	t := &Txn{ref, &m.env, curtailed}
	ctx, interrupt := context.WithCancelCause(ctx)
	defer interrupt(nil)
	open := &messages.OpenTxn{Timeout: r.Timeout, Abort: func(ctx context.Context) error { return t.abortForAdmin(ctx, core, interrupt) }}
	if err := t.call(func(t *transaction) error { return t.begin(ctx, &r, open) }, false); err != nil {
		t.Revert()
		return nil, err
	}
	return t, nil
}
