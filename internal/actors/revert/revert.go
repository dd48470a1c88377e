// Package revert is the actor that undoes what abandoned transactions have spilled
// to disk, and then lets go of their keys. It takes them in turns, so that a small
// one does not wait for a huge one.
package revert

import (
	"errors"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/actors/peers"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/messages"
)

// Env is all that the revert actor may touch.
type Env struct {
	VBuckets peers.VBuckets
	Locks    *peers.Locks
	Cleanup  actorkit.Address

	Store *store.Store
	// Check is given the outcome of each use of the store. It does not return from a
	// failure, unless the bucket is closing.
	Check func(error)
	Log   hclog.Logger
}

// Spec describes a bucket's revert actor. Which scopes are abandoned is not on
// disk, so that list outlives a restart; how far each has come is.
func Spec(env Env) actorkit.Spec {
	var queue []*messages.Revert
	return actorkit.Spec{Kind: "revert", Log: env.Log.Named("revert"), New: func(self actorkit.Address) actor.Actor {
		return &reverter{env: env, self: self, queue: &queue, progress: map[*messages.Revert]*undo.Revert{}}
	}}
}

type reverter struct {
	env      Env
	self     actorkit.Address
	queue    *[]*messages.Revert
	progress map[*messages.Revert]*undo.Revert
	stepping bool
}

// step makes the actor do a bounded part of its work. It names its sender, as
// one from before a restart must not start a second series.
type step struct{ from *reverter }

func (r *reverter) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *actor.Started:
	case *messages.Revert:
		*r.queue = append(*r.queue, m)
	case step:
		if m.from == r {
			r.stepping = false
			r.step()
		}
	case *actor.Stopping:
		for _, m := range *r.queue {
			m.Fail(actorkit.ErrStopped)
		}
		return
	default:
		return
	}
	if !r.stepping && len(*r.queue) > 0 {
		r.stepping = true
		r.self.Send(step{r})
	}
}

func (r *reverter) step() {
	m := (*r.queue)[0]
	if r.progress[m] == nil {
		r.progress[m] = undo.NewRevert(r.env.Store, m.Owner)
	}
	done, err := r.progress[m].Step()
	if errors.Is(err, undo.ErrCommitted) { // its actor died just after the commit point
		done, err = true, nil
	}
	r.env.Check(err)
	if *r.queue = (*r.queue)[1:]; !done {
		*r.queue = append(*r.queue, m)
		return
	}
	r.env.Locks.Unlock(m.Owner, r.env.VBuckets)
	r.env.Cleanup.Send(&messages.CleanUp{Owner: m.Owner, Garbage: r.progress[m].Dead.Garbage()})
	delete(r.progress, m)
	m.Finish(err)
}
