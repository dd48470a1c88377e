// Package actorkit fits protoactor-go to a storage daemon. Out of the box it
// allocates for every message, swallows panics, and drops the message in hand
// and those of a stopped actor without a word. With the mailbox here a send
// allocates nothing, a panic is logged with its stack, and every message that
// expects an answer gets one.
package actorkit

import (
	"log/slog"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/hashicorp/go-hclog"
)

// Message is what actors send one another. Once sent, it belongs to its receiver.
type Message = any

// Address is where messages go. Send never blocks, so whoever sends must bound
// how much it has outstanding.
type Address interface {
	Send(Message)
}

// Dispatch says on which goroutine an idle actor wakes.
type Dispatch uint8

const (
	// Background actors get a goroutine of their own, and may block.
	Background Dispatch = iota
	// Inline actors run on the sender's goroutine, which saves two wake-ups for
	// each request. Whatever they wait for, their sender waits for too.
	Inline
)

// Kind names a sort of actor, in logs and metrics and to its supervisor.
type Kind string

// Spec describes an actor to spawn.
type Spec struct {
	Kind     Kind
	Dispatch Dispatch
	Log      hclog.Logger
	// New makes the actor, at first and after each restart. What must outlive a
	// restart belongs outside it.
	New func(self Address) actor.Actor
	// Supervisor decides for the actor's children, if it has any.
	Supervisor actor.SupervisorStrategy
	// At, if set, is the address from [NewRef] that the actor is to have.
	At *Ref
}

// Ref is the address of an actor.
type Ref struct {
	pid     *actor.PID
	mailbox *mailbox
}

// NewRef returns an address for an actor that is yet to be spawned, so that two
// actors can each be given the other's. Nothing may be sent to it until then.
func NewRef() *Ref { return &Ref{mailbox: &mailbox{stopped: make(chan struct{})}} }

// Send posts a message. It goes straight to the mailbox, which answers for the
// actor once that has stopped; the registry would make it a dead letter.
func (r *Ref) Send(m Message) { r.mailbox.PostUserMessage(m) }

// PID returns the actor's name to protoactor-go.
func (r *Ref) PID() *actor.PID { return r.pid }

// Stopped is closed when the actor and its children have stopped.
func (r *Ref) Stopped() <-chan struct{} { return r.mailbox.stopped }

// Spawn starts a child of parent.
func Spawn(parent actor.SpawnerContext, spec Spec) *Ref {
	ref := spec.At
	if ref == nil {
		ref = NewRef()
	}
	ref.mailbox.spec = spec
	ref.pid = parent.Spawn(actor.PropsFromProducer(
		func() actor.Actor { return shell{spec.New(ref), ref.mailbox} },
		actor.WithMailbox(func() actor.Mailbox { return ref.mailbox }),
		actor.WithSupervisor(spec.Supervisor),
	))
	return ref
}

// Fault is a message that makes any actor panic, so that tests can watch its supervisor.
type Fault struct {
	Reply[Done]
}

type shell struct {
	actor.Actor
	mailbox *mailbox
}

func (s shell) Receive(ctx actor.Context) {
	switch ctx.Message().(type) {
	case *Fault:
		panic("injected fault")
	case *actor.Stopped:
		defer close(s.mailbox.stopped)
		defer s.contain(ctx.Message())
	case *actor.Stopping, *actor.Restarting:
		defer s.contain(ctx.Message())
	}
	s.Actor.Receive(ctx)
}

// contain, when deferred, logs a panic and ends it. One that reached protoactor-go
// during a stop would leave the actor stopping for ever, and its parent with it.
func (s shell) contain(message Message) {
	if value := recover(); value != nil {
		s.mailbox.report(message, value)
	}
}

// After sends a message when d has passed.
func After(d time.Duration, to Address, m Message) *time.Timer {
	return time.AfterFunc(d, func() { to.Send(m) })
}

// NewSystem returns an actor system that logs through log.
func NewSystem(log hclog.Logger) *actor.ActorSystem {
	return actor.NewActorSystem(
		actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(logHandler{log.Named("protoactor")}) }),
		// A dead letter starts a goroutine that lives this long, also past a shutdown.
		actor.WithDeadLetterThrottleInterval(time.Millisecond),
	)
}
