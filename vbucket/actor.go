package vbucket

import (
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/disk"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// Env is all that a vbucket may touch. Those of a bucket share one.
type Env struct {
	// Flushers and Fetchers do its work on disk.
	Flushers, Fetchers []actorkit.Address
	// Steward is told when a replica's manifest advances.
	Steward actorkit.Address

	// CacheBytes is the size of its cache, until it is told another.
	CacheBytes int64
	// Backlog is about the bytes of the writes that are not yet on disk, and Blocked
	// of the plain commands that wait for transactions. Each vbucket adds its share.
	Backlog, Blocked *atomic.Int64

	Config actorkit.Published[config.Bucket]
	// Following reports whether the bucket is a replica of another daemon's.
	Following func() bool
	// Replicated is set in a cluster.
	Replicated bool
	Disk       *disk.Watch
	Clock      *document.Clock
	Now        func() time.Time
	Log        hclog.Logger
	Metrics    *metrics.Bucket
}

// Spec describes the actor of a vbucket that starts from what the store has.
//
// It holds writes that exist nowhere else, so it is never restarted with fresh
// state. A command that panics is refused before it changes anything; a panic
// anywhere else is reported to the supervisor as torn.
func Spec(env *Env, loaded store.Loaded) actorkit.Spec {
	vb := newCore(env, loaded)
	return actorkit.Spec{
		Kind: kind, Dispatch: actorkit.Inline, Log: env.Log.Named(string(kind)).With("vbucket", vb.id()),
		New: func(self actorkit.Address) actor.Actor {
			vb.self = self
			return &shell{vb: vb}
		},
	}
}

const kind actorkit.Kind = "vbucket"

type shell struct {
	vb    *core
	timer *time.Timer // set while something waits for a transaction
}

// tick makes the vbucket refuse what has waited too long.
type tick struct{}

func (s *shell) Receive(ctx actor.Context) {
	defer actorkit.MarkTorn()
	vb := s.vb
	if r, ok := ctx.Message().(*messages.Request); ok {
		if vb.now = r.Arrived; vb.now.IsZero() {
			vb.now = vb.env.Now()
		}
		vb.submit(r)
	} else {
		vb.now = vb.env.Now()
		s.receive(ctx.Message())
	}
	vb.current = document.Item{} // its key may be in a connection's buffer, of any size
	if s.timer == nil && vb.waiting() {
		s.timer = actorkit.After(time.Second, vb.self, tick{})
	}
}

func (s *shell) receive(message actorkit.Message) {
	switch vb := s.vb; m := message.(type) {
	case messages.Prefetch:
		vb.prefetch(m.For)
	case *messages.Fetched:
		vb.fetched(m)
	case *messages.CloseCheckpoint:
		vb.closeCheckpoint(m)
	case messages.Flushed:
		vb.flushed()
	case *messages.Sync:
		vb.afterSync(m.Finish)
	case *messages.Pause:
		vb.pause(m.Finish)
	case messages.Resume:
		vb.endPause()
	case *messages.OpenView:
		vb.openView(m)
	case messages.ResizeCache:
		vb.cacheBytes = m.Bytes
		vb.cache.Resize(m.Bytes)
	case *messages.Inspect:
		m.Answer(vb.inspect(m), nil)

	case *messages.FollowManifest:
		vb.follow(m.Update)
		vb.afterSync(m.Finish)
	case *messages.ReadManifest:
		m.Answer(vb.ledger.Manifest(), nil)
	case *messages.Become:
		vb.become(m.State, m.Update)
		vb.afterSync(m.Finish)

	case *messages.Fence:
		vb.fence(m)
	case *messages.Unfence:
		vb.unfence(m)
	case *messages.Evict:
		vb.evict(m.Writes)
	case *messages.Lookup:
		vb.lookUp(m)

	case *messages.OpenStream:
		m.Answer(vb.openStream(m))
	case *messages.CloseStream:
		delete(vb.cursors, m.Cursor)
	case *messages.Attach:
		m.Answer(vb.attach(m.Source))
	case *messages.Detach:
		vb.detach(m.Source)
	case *messages.Replicate:
		vb.replicate(m)

	case messages.BeginSweep:
		vb.dueSinceSweep = store.Due{}
	case *messages.Swept:
		vb.swept(m)
	case *messages.PurgeEvents:
		m.Answer(vb.purgeEvents(m), nil)
	case *messages.Erased:
		vb.erased(m)

	case tick:
		s.timer = nil
		vb.refuseOverdue()
	case messages.Drain:
		vb.draining = true
		vb.refuseOverdue()
	case *actor.Stopping:
		if s.timer != nil {
			s.timer.Stop()
		}
		vb.refuseAll(actorkit.ErrStopped)
	}
}
