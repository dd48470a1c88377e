package dcp

import (
	"errors"
	"time"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/protocol"
)

// parting asks a producer to end its streams and to stop, but to leave the connection open.
type parting struct {
	actorkit.Reply[*producer]
}

var (
	errNoMove    = errors.New("a DCP consumer cannot outlast a change of leader")
	errElsewhere = protocol.Errorf(protocol.StatusNotMyVBucket, "this node does not lead the bucket")
)

// Move has another manager go on with the connection, as when its node begins or
// ceases to lead the bucket. Its streams end with "state changed", and its controls
// stay. After an error the session is closed.
func (s *Session) Move(to *Manager) (*Session, error) {
	old, err := actorkit.Ask(s.actor, &parting{})
	if err != nil {
		s.Close()
		return nil, err
	}
	<-s.actor.Stopped()
	s.manager.connections.remove(s.registration)
	moved, err := to.open(s.link, s.Options, func(e *endpoint) role {
		p := newProducer(e)
		p.controls, p.outstanding, p.noopSent = old.controls, old.outstanding, time.Now()
		return p
	})
	if err != nil {
		s.link.Disconnect()
		return nil, err
	}
	return moved, moved.Handle(nil) // which sets its alarm
}

// part returns the producer, which has no streams any more.
func (s *shell) part() (*producer, error) {
	p, produces := s.role.(*producer)
	if !produces {
		return nil, errNoMove
	}
	p.queued = nil
	for _, open := range p.streams {
		p.end(open, protocol.EndStateChanged)
	}
	err := s.flush(nil)
	s.parted = err == nil
	return p, err
}
