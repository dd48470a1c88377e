package actors

import (
	"errors"
	"fmt"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/messages"
)

// directive is what a supervisor does when a child panics. In every case the
// message in hand has been answered with an error, and the stack logged.
type directive uint8

const (
	// resume is for an actor whose state exists nowhere else. Restarting a
	// supervisor would also stop its children.
	resume directive = iota
	// restart, after a back-off, is for one that finds its work again.
	restart
	// stop is for one that serves a single client, who is told.
	stop
)

var directives = map[actorkit.Kind]directive{
	"node": resume, "bucket": resume, "vbucket": resume, "lockmanager": resume, "fetcher": resume, "steward": resume, "balancer": resume, "standin": resume,
	"flusher": restart, "compactor": restart, "revert": restart, "cleanup": restart,
	"txn": stop, "dcp": stop,
}

// The back-off doubles with each failure in a row, and is never given up on.
const (
	firstBackoff   = 10 * time.Millisecond
	longestBackoff = 10 * time.Second
	backoffMemory  = time.Minute
)

// strategy applies the directives.
type strategy struct {
	// counted is told of each panic.
	counted func(actorkit.Kind)
	// abort shuts the daemon down with an error, and fatal ends it without flushing.
	abort, fatal func(error)
}

func (s *strategy) HandleFailure(_ *actor.ActorSystem, supervisor actor.Supervisor, child *actor.PID, stats *actor.RestartStatistics, reason, _ any) {
	failure, _ := reason.(actorkit.Failure)
	s.counted(failure.Kind)
	directive, known := directives[failure.Kind]
	switch {
	case failure.Torn && failure.Kind == "flusher":
		// Nobody else can store the checkpoints that it has closed, nor any after them, so a
		// shutdown would wait for ever.
		s.fatal(tornError(failure))
	case failure.Torn || !known:
		// Going on from a half-made change could store or serve what never was.
		// The other actors still flush what they have.
		supervisor.StopChildren(child)
		s.abort(tornError(failure))
	case directive == resume:
		supervisor.ResumeChildren(child)
	case directive == stop:
		supervisor.StopChildren(child)
	default:
		recent := stats.NumberOfFailures(backoffMemory)
		if recent == 0 {
			stats.Reset()
		}
		stats.Fail()
		time.AfterFunc(min(firstBackoff<<min(recent, 16), longestBackoff), func() { supervisor.RestartChildren(child) })
	}
}

// check makes a failure of the store a failure of the actor that met it, which is
// then restarted with a back-off. No restart mends a damaged undo log.
func (b *bucket) check(err error) {
	if errors.Is(err, undo.ErrDamaged) {
		b.fatal(err)
	}
	if err != nil && b.Closing.Err() == nil && !b.Deposed() {
		panic(err)
	}
}

func tornError(f actorkit.Failure) error {
	return fmt.Errorf("a %s actor panicked in the middle of a change, so the daemon stops: %s", f.Kind, f.Cause)
}

// supervisorSpec describes an actor that only spawns and watches children. It
// never waits, or a child that it waited for could never be resumed.
func supervisorSpec(kind actorkit.Kind, log hclog.Logger, s *strategy) actorkit.Spec {
	receive := actor.ReceiveFunc(func(ctx actor.Context) {
		if m, ok := ctx.Message().(*messages.Spawn); ok {
			m.Answer(actorkit.Spawn(ctx, m.Spec), nil)
		}
	})
	return actorkit.Spec{
		Kind: kind, Dispatch: actorkit.Inline, Log: log, Supervisor: s,
		New: func(actorkit.Address) actor.Actor { return receive },
	}
}
