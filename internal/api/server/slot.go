package server

import (
	"sync/atomic"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

// slot is one document command and what its reply needs. It is the command's
// Caller and its Client, whose methods run on the vbucket's turn.
type slot struct {
	messages.Request
	conn    *conn
	bucket  *actors.Bucket
	vbucket actorkit.Address
	dialect dialect
	form    *form
	opcode  protocol.Opcode
	opaque  uint32
	state   atomic.Uint32 // a progress
	// received is when the request arrived.
	received time.Time

	// late is set once the reply is to go out on its own.
	late bool
	charge
}

// progress is how far a command has come, as its batch sees it.
type progress uint32

const (
	pending progress = iota
	// Only a command that keeps its order shows the next three steps.
	fetching
	fenced
	applied // and waiting for an fsync
	done
	left // the batch, for the late replies
)

func (s *slot) ordered() bool { return !s.dialect.Has(protocol.FeatureUnordered) }

func (s *slot) reached() progress { return progress(s.state.Load()) }

func (s *slot) reach(step progress) {
	p := &s.conn.pipeline
	s.state.Store(uint32(step))
	if p.awaited.Load() == s {
		select {
		case p.moved <- struct{}{}:
		default:
		}
	}
}

// leave takes the command out of its batch, once the late replies count it.
func (s *slot) leave() {
	if !s.late {
		s.Detach()
		s.late = true
		s.reach(left)
	}
}

// Fetching implements messages.Client.
func (s *slot) Fetching() {
	if s.ordered() {
		s.reach(fetching)
	}
}

// Fenced implements messages.Client.
func (s *slot) Fenced() error {
	if s.ordered() {
		s.reach(fenced)
		return nil
	}
	err := s.conn.late.block(s)
	if err == nil {
		s.leave()
	}
	return err
}

// Room implements messages.Client. A connection that keeps its order always has
// room, as it sends no command while it owes much.
func (s *slot) Room(reply []byte) bool {
	l, size := &s.conn.late, int64(len(reply))
	if !s.late && (s.conn.pipeline.replyBytes.Add(size) <= resultBytes+size || s.ordered()) {
		return true
	}
	if s.late && l.reserve(s, reply) {
		return true
	}
	if s.Result, s.SharesReply = (kv.Result{}), false; !s.late {
		l.slow(s, len(s.Value))
		s.leave()
	}
	l.takeBack(s)
	return false
}

// Gone implements messages.Client.
func (s *slot) Gone() bool { return s.conn.gone.Load() }

// Delayed implements messages.Caller.
func (s *slot) Delayed() {
	if s.ordered() {
		s.reach(applied)
		return
	}
	s.Value = nil // it is stored already
	s.conn.late.slow(s, len(s.Result.Value))
	s.leave()
}

// Finished implements messages.Caller.
func (s *slot) Finished() {
	if s.late {
		s.conn.late.finish(s)
	} else {
		s.reach(done)
	}
}
