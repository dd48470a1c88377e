// Package compactor is the actor that removes what a bucket no longer needs: the
// documents of dropped and flushed collections, documents that have expired
// unread, old tombstones, and stale entries of the seqno index.
//
// It keeps no list of work. Each vbucket's record says when it next has something
// due, and its dropped list what to erase, so an idle bucket costs one question to
// each vbucket and no reading, and after a crash or a panic the work is found again.
//
// It deletes by itself only what nobody can reach. A key that clients can still
// write is expired or purged by its vbucket, which sees to it that the record is
// still the one that the compactor saw, and that no transaction holds it.
package compactor

import (
	"context"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/actors/peers"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/disk"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// restFactor is how many times its own length a round of sweeps waits before the
// next, which keeps sweeping to a small share of one core.
const restFactor = 4

// Env is all that the compactor may touch.
type Env struct {
	VBuckets peers.VBuckets
	Census   *peers.Census

	Config   actorkit.Published[config.Bucket]
	Manifest actorkit.Published[collections.Manifest]
	// Backlog returns about the bytes of the writes that are not yet on disk.
	Backlog func() int64
	Store   *store.Store
	Disk    *disk.Watch
	// Closing ends when the bucket begins to shut down.
	Closing context.Context
	Now     func() time.Time
	Log     hclog.Logger
	Metrics *metrics.Bucket
}

// Spec describes a bucket's compactor.
func Spec(env Env) actorkit.Spec {
	c, restarted := compactor{env, newCore()}, false
	return actorkit.Spec{Kind: "compactor", Log: env.Log.Named("compactor"), New: func(self actorkit.Address) actor.Actor {
		s := &shell{compactor: c, self: self, restarted: restarted}
		restarted = true
		return s
	}}
}

// compactor does what its core decides.
type compactor struct {
	Env
	core
}

func (c compactor) horizon() horizon { return horizonAt(c.Now(), c.Config.Load().TombstoneAge) }

type shell struct {
	compactor
	self      actorkit.Address
	timer     *time.Timer
	restarted bool

	// round holds the vbuckets yet to be swept. Each is a step of its own, so that
	// a drop need not wait for them all.
	round      []document.VBucketID
	roundStart time.Time
	restUntil  time.Time
}

// Ticks and steps name their sender, as those from before a restart must not
// start a second series.
type (
	tick struct{ from *shell }
	step struct{ from *shell }
)

func (s *shell) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *actor.Started:
		s.schedule()
		if s.restarted { // the panic may have cut an erasure short
			s.self.Send(messages.Dropped{})
		}
	case tick:
		if m.from == s {
			s.report(s.tick())
			s.schedule()
		}
	case step:
		if m.from == s {
			s.report(s.step())
		}
	case *messages.Compact:
		err := s.compact(m.Full)
		s.report(err)
		m.Finish(err)
	case messages.Dropped:
		_, err := s.eraseDropped()
		s.report(err)
	case *actor.Stopping, *actor.Restarting:
		s.timer.Stop()
	}
}

func (s *shell) schedule() { s.timer = actorkit.After(s.Config.Load().SweepInterval, s.self, tick{s}) }

// report logs an error. The work that failed is still due, so the next tick retries it.
func (s *shell) report(err error) {
	if err != nil && s.Closing.Err() == nil {
		s.Log.Named("compactor").Error("compaction failed, and will be retried", "error", err)
	}
}

func (s *shell) tick() error {
	s.Disk.Check()
	statuses, err := s.eraseDropped()
	if err != nil || len(s.round) > 0 || time.Now().Before(s.restUntil) {
		return err
	}
	if s.round, s.roundStart = s.due(statuses, s.horizon(), false), time.Now(); len(s.round) > 0 {
		s.self.Send(step{s})
	}
	return s.Store.Settle(s.Closing)
}

func (s *shell) step() error {
	err := s.sweep(s.round[0], dueEntries)
	if s.round = s.round[1:]; len(s.round) > 0 {
		s.self.Send(step{s})
	} else {
		s.restUntil = time.Now().Add(restFactor * time.Since(s.roundStart))
	}
	return err
}

// compact does at once all that is due.
func (c compactor) compact(full bool) error {
	c.Disk.Check()
	statuses, err := c.eraseDropped()
	if err != nil {
		return err
	}
	depth := dueEntries
	if full {
		depth = everyEntry
	}
	for _, id := range c.due(statuses, c.horizon(), full) {
		if err := c.sweep(id, depth); err != nil {
			return err
		}
	}
	if err := c.VBuckets.Sync(); err != nil || !full {
		return err
	}
	return c.Store.CompactAll(c.Closing)
}
