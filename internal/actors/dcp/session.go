// Package dcp is the actor of a change-stream connection: a producer, which
// sends a bucket's changes, or a consumer, which applies another's to replica
// vbuckets. [Manager.Follow] runs a consumer against a source that it dials itself.
//
// A producer has two ways to learn of changes, and both show only what is synced
// and committed. A vbucket offers it each checkpoint as that is fsynced; and for any
// stretch that it was not offered, or had no room for, it backfills from a view
// of the store. Both are whole snapshots, and a stream only ever moves forward
// through them, so where they join there is no gap and no repeat.
package dcp

import (
	"github.com/asynkron/protoactor-go/actor"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

// Link is a session's way to its peer.
type Link interface {
	// Send writes whole packets. It may block, and is safe for concurrent use.
	Send([]byte) error
	// Disconnect ends the connection, and with it any Send.
	Disconnect()
}

// Options describe a connection that has sent DCP open.
type Options struct {
	Name, Peer string
	Flags      protocol.OpenFlags
	Features   protocol.Features
	// Permit says why the peer may not have what passes a filter, or returns nil. Only
	// a producer needs it.
	Permit func(*collections.Filter) error
	// Refusal returns the reply to a request that failed, as this peer understands it.
	Refusal func(request *protocol.Packet, err error) protocol.Packet
}

// Session is a connection's handle on its actor.
type Session struct {
	actor *actorkit.Ref
	*endpoint
}

// endpoint is what a producer and a consumer have in common.
type endpoint struct {
	Options
	env          *Env
	manager      *Manager
	link         Link
	registration *registration
	self         actorkit.Address
	out          []byte
}

// role is a producer or a consumer. An error from it ends the connection.
type role interface {
	// handle takes packets from the peer.
	handle([]protocol.Packet) error
	// receive takes any other message.
	receive(actorkit.Message) error
	close()
}

// received hands the actor packets that are valid until it answers.
type received struct {
	actorkit.Reply[actorkit.Done]
	packets []protocol.Packet
}

type closing struct{}

// Open starts the actor of a producer or a consumer.
func (m *Manager) Open(link Link, opts Options) (*Session, error) {
	return m.open(link, opts, func(e *endpoint) role {
		if opts.Flags&protocol.OpenProducer != 0 {
			return newProducer(e)
		}
		return newConsumer(e, nil)
	})
}

func (m *Manager) open(link Link, opts Options, newRole func(*endpoint) role) (*Session, error) {
	e := &endpoint{Options: opts, env: &m.env, manager: m, link: link, registration: &registration{
		Name: opts.Name, Peer: opts.Peer, Producer: opts.Flags&protocol.OpenProducer != 0, Disconnect: link.Disconnect,
	}}
	ref, err := actorkit.Ask(m.env.Supervisor, &messages.Spawn{Spec: actorkit.Spec{
		Kind: "dcp", Log: m.env.Log.Named("dcp").With("name", opts.Name),
		New: func(self actorkit.Address) actor.Actor {
			e.self = self
			return &shell{endpoint: e, role: newRole(e)}
		},
	}})
	if err != nil {
		return nil, err
	}
	m.connections.add(e.registration)
	return &Session{ref, e}, nil
}

// Handles reports whether a packet is for a session, if the connection has one.
func Handles(p *protocol.Packet) bool {
	return p.Response || p.Opcode == protocol.OpDCPSeqnoAdvanced ||
		(p.Opcode > protocol.OpDCPOpen && p.Opcode <= protocol.OpDCPSystemEvent && p.Opcode != protocol.OpDCPFailoverLog)
}

// Handle passes on packets from the peer, and returns once they are dealt with.
// An error means that the connection must end.
func (s *Session) Handle(packets []protocol.Packet) error {
	return actorkit.Tell(s.actor, &received{packets: packets})
}

// Close ends the connection and waits for its streams to end.
func (s *Session) Close() {
	s.link.Disconnect()
	s.actor.Send(closing{})
	<-s.actor.Stopped()
	s.manager.connections.remove(s.registration)
}

type shell struct {
	*endpoint
	role role
	// parted is set if another actor is to have the connection.
	parted bool
}

func (s *shell) Receive(ctx actor.Context) {
	var err error
	switch m := ctx.Message().(type) {
	case *received:
		err = s.flush(s.role.handle(m.packets))
		m.Finish(err)
	case *actor.Stopping: // also after a panic
		if !s.parted {
			s.link.Disconnect()
		}
		s.role.close()
	case *actor.Started, *actor.Stopped:
	case *parting:
		ctx.Stop(ctx.Self())
		m.Answer(s.part())
	case closing:
		ctx.Stop(ctx.Self())
	default:
		if err = s.flush(s.role.receive(m)); err != nil && s.env.Closing.Err() == nil {
			s.env.Log.Named("dcp").Debug("closing a connection", "name", s.Name, "error", err)
		}
	}
	if err != nil {
		ctx.Stop(ctx.Self())
	}
}

// flush sends what has been gathered, and returns err or else its own error.
func (e *endpoint) flush(err error) error {
	const largestKept = 1 << 20
	if len(e.out) == 0 {
		return err
	}
	sendErr := e.link.Send(e.out)
	if e.out = e.out[:0]; cap(e.out) > largestKept {
		e.out = nil
	}
	if err != nil {
		return err
	}
	return sendErr
}

func (e *endpoint) send(p protocol.Packet) { e.out = p.AppendTo(e.out) }

// answer replies to a request with success, or with err.
func (e *endpoint) answer(request *protocol.Packet, err error) {
	if err != nil {
		e.send(e.Refusal(request, err))
	} else {
		e.send(request.Reply())
	}
}

func (e *endpoint) collections() bool { return e.Features.Has(protocol.FeatureCollections) }
