package dcp

import (
	"github.com/settee/settee/internal/actorkit"
	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/internal/protocol"
	"github.com/settee/settee/internal/store"
	"github.com/settee/settee/messages"
)

// looked brings a stream the view that it asked for.
type looked struct {
	stream *stream
	view   *store.View
	err    error
}

// Fail closes the view of a producer that has stopped.
func (m *looked) Fail(error) {
	if m.view != nil {
		m.view.Close()
	}
}

// backfill asks for a view, or queues the stream for its turn to.
func (p *producer) backfill(s *stream) {
	s.state = waiting
	if p.backfilling >= p.backfills {
		p.queued = append(p.queued, s)
		return
	}
	s.hasTurn = true
	p.backfilling++
	s.cursor.DropView(max(s.position+1, s.owed) - 1)
	if view := s.cursor.TakeView(); view != nil {
		p.self.Send(&looked{stream: s, view: view})
		return
	}
	actorkit.Then(p.roster.VBuckets[s.key.vbucket], &messages.Look{}, func(view *store.View, err error) {
		p.self.Send(&looked{s, view, err})
	})
}

func (p *producer) looked(m *looked) {
	s := m.stream
	switch {
	case s.state == ended:
		m.Fail(nil)
	case protocol.StatusOf(m.err) == protocol.StatusTryAgain:
		p.closeView(s)
		p.held = append(p.held, s)
	case m.err != nil:
		p.fail(s, m.err)
	default:
		s.view, s.state = m.view, idle
		p.beginBackfill(s)
		p.wake(s)
	}
}

func (p *producer) beginBackfill(s *stream) {
	p.roster.Metrics.Backfills.Add(1)
	end := s.view.High
	if s.filter.Legacy() { // it could not be told of an end that it does not receive
		ledger, err := s.view.Collections()
		if err != nil {
			p.fail(s, err)
			return
		}
		end = s.filter.High(ledger)
	}
	s.through = s.position
	s.snapshot = &snapshot{marker: protocol.Marker{
		Start: uint64(s.nextStart), End: uint64(end), Flags: protocol.MarkerDisk | protocol.MarkerCheckpoint, Purge: uint64(s.view.Purge),
	}}
}

func (p *producer) readView(s *stream) {
	writes, through, err := s.view.Changes(s.through, s.filter.MayWant)
	if err != nil {
		p.fail(s, err)
		return
	}
	s.moveTo(s.through)
	p.pick(s, writes, s.through)
	s.through = through
}

func (p *producer) fail(s *stream, err error) {
	p.roster.Log.Named("dcp").Warn("a backfill failed", "name", p.Name, "vbucket", s.key.vbucket, "error", err)
	p.end(s, protocol.EndBackfillFailed)
}

// interruptBackfill takes a stalled stream's view away. Once it has sent what it
// has read, it goes on in a new snapshot that starts where this one did, just as
// if the consumer had reconnected.
func (p *producer) interruptBackfill(s *stream) {
	s.cursor.DropView(document.MaxSeqno)
	if s.view != nil {
		s.owed = s.view.High
		s.cursor.Miss(s.owed)
		p.closeView(s)
	}
}

// closeView ends a stream's turn at the disk, and passes it on.
func (p *producer) closeView(s *stream) {
	if s.view != nil {
		s.view.Close()
		s.view = nil
	}
	if !s.hasTurn {
		return
	}
	s.hasTurn = false
	p.backfilling--
	if len(p.queued) > 0 {
		next := p.queued[0]
		p.queued = p.queued[1:]
		p.backfill(next)
	}
}
