package actors

import (
	"errors"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/messages"
)

// step makes the revert or the cleanup actor do a bounded part of its work. It
// names its sender, as one from before a restart must not start a second series.
type step struct{ from actor.Actor }

// check makes a failure of the store a failure of the actor, which its
// supervisor then restarts with a back-off.
func check(roster *messages.Roster, err error) {
	if errors.Is(err, undo.ErrDamaged) {
		roster.Fatal(err)
	}
	if err != nil && roster.Closing.Err() == nil {
		panic(err)
	}
}

// revertSpec describes the actor that undoes scopes. It takes them in turns, so
// that a small one does not wait for a huge one. Which scopes are abandoned is
// not on disk, so that list outlives a restart; how far each has come is.
func revertSpec(roster *messages.Roster) actorkit.Spec {
	var queue []*messages.Revert
	return actorkit.Spec{Kind: "revert", Log: roster.Log.Named("revert"), New: func(self actorkit.Address) actor.Actor {
		return &reverter{roster: roster, self: self, queue: &queue, progress: map[*messages.Revert]*undo.Revert{}}
	}}
}

type reverter struct {
	roster   *messages.Roster
	self     actorkit.Address
	queue    *[]*messages.Revert
	progress map[*messages.Revert]*undo.Revert
	stepping bool
}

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
		r.progress[m] = undo.NewRevert(r.roster.Store, m.Owner)
	}
	done, err := r.progress[m].Step()
	if errors.Is(err, undo.ErrCommitted) { // its actor died just after the commit point
		done, err = true, nil
	}
	check(r.roster, err)
	if *r.queue = (*r.queue)[1:]; !done {
		*r.queue = append(*r.queue, m)
		return
	}
	r.roster.Unlock(m.Owner, r.roster.VBuckets)
	r.roster.Cleanup.Send(&messages.CleanUp{Owner: m.Owner, Garbage: r.progress[m].Litter.Garbage()})
	delete(r.progress, m)
	m.Finish(err)
}
