// Package cleanup is the actor that finishes undo scopes past their commit point,
// and has the store give back the space that they leave. All its work is on disk,
// so it finds that again after a restart.
package cleanup

import (
	"context"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/messages"
)

const (
	// reclaimPause is the least time between two compactions of what scopes have
	// left, so that many small ones share a flush of Pebble's memtables.
	reclaimPause = 2 * time.Second
	// mostGarbage is how many ranges may wait for the queue to run empty.
	mostGarbage = 1 << 16
)

// Env is all that the cleanup actor may touch.
type Env struct {
	Store *store.Store
	// Check is given the outcome of each use of the store. It does not return from a
	// failure, unless the bucket is closing.
	Check func(error)
	// Closing ends when the bucket begins to shut down.
	Closing context.Context
	Log     hclog.Logger
}

// Spec describes a bucket's cleanup actor.
func Spec(env Env) actorkit.Spec {
	return actorkit.Spec{Kind: "cleanup", Log: env.Log.Named("cleanup"), New: func(self actorkit.Address) actor.Actor {
		return &cleaner{env: env, self: self}
	}}
}

type cleaner struct {
	env  Env
	self actorkit.Address
	// surveyed is set once the scopes from before its start are in the queue.
	surveyed bool
	queue    []*undo.Cleanup
	garbage  []store.Garbage
	waiting  []*messages.CleanUp
	stepping bool
	// resting is set for a while after a compaction.
	resting *time.Timer
}

// step makes the actor do a bounded part of its work. It names its sender, as
// one from before a restart must not start a second series.
type step struct{ from *cleaner }

type rested struct{ from *cleaner }

func (c *cleaner) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *messages.CleanUp:
		c.queue = append(c.queue, undo.NewCleanup(c.env.Store, m.Owner))
		c.garbage, c.waiting = append(c.garbage, m.Garbage...), append(c.waiting, m)
		c.wake()
	case *actor.Started:
		c.wake()
	case step:
		if m.from == c {
			c.stepping = false
			c.step()
		}
	case rested:
		if m.from == c {
			c.resting = nil
			c.wake()
		}
	case *actor.Stopping:
		if c.resting != nil {
			c.resting.Stop()
		}
		c.answer(actorkit.ErrStopped)
	case *actor.Restarting:
		c.answer(actorkit.ErrPanicked)
	}
}

func (c *cleaner) wake() {
	if !c.stepping {
		c.stepping = true
		c.self.Send(step{c})
	}
}

func (c *cleaner) answer(err error) {
	for _, m := range c.waiting {
		m.Finish(err)
	}
	c.waiting = nil
}

func (c *cleaner) step() {
	if !c.surveyed {
		records, err := undo.Records(c.env.Store)
		c.env.Check(err)
		for _, r := range records {
			if len(r.Locks) == 0 {
				c.queue = append(c.queue, undo.NewCleanup(c.env.Store, r.ID))
			}
		}
		c.surveyed = true
	}
	if c.resting == nil && len(c.garbage) > 0 && (len(c.queue) == 0 || len(c.garbage) > mostGarbage) {
		c.env.Check(c.env.Store.Reclaim(c.env.Closing, c.garbage))
		c.garbage, c.resting = nil, actorkit.After(reclaimPause, c.self, rested{c})
	}
	if len(c.queue) == 0 {
		c.answer(nil)
		return
	}
	done, err := c.queue[0].Step()
	c.env.Check(err)
	if done {
		c.garbage, c.queue = append(c.garbage, c.queue[0].Dead.Garbage()...), c.queue[1:]
	}
	c.wake()
}
