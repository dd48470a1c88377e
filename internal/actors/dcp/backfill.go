package dcp

import (
	"cmp"
	"crypto/rand"
	"errors"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// viewOpened brings a stream the view that it asked for.
type viewOpened struct {
	stream *stream
	view   *store.View
	err    error
}

// Fail closes the view of a producer that has stopped.
func (m *viewOpened) Fail(error) {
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
		p.self.Send(&viewOpened{stream: s, view: view})
		return
	}
	actorkit.Then(p.env.VBuckets[s.key.vbucket], &messages.OpenView{}, func(view *store.View, err error) {
		p.self.Send(&viewOpened{s, view, err})
	})
}

func (p *producer) viewOpened(m *viewOpened) {
	s := m.stream
	switch {
	case s.state == ended:
		m.Fail(nil)
	case protocol.StatusOf(m.err) == protocol.StatusTryAgain:
		p.closeView(s)
		p.held = append(p.held, s)
	case errors.Is(m.err, store.ErrDeposed):
		p.end(s, protocol.EndStateChanged)
	case m.err != nil:
		p.fail(s, m.err)
	default:
		s.view, s.state = m.view, idle
		p.beginBackfill(s)
		p.wake(s)
	}
}

func (p *producer) beginBackfill(s *stream) {
	p.env.Metrics.Backfills.Add(1)
	s.through = s.position
	s.snapshot = &snapshot{marker: protocol.Marker{
		Start: uint64(s.nextStart), End: uint64(s.view.High), Flags: protocol.MarkerDisk | protocol.MarkerCheckpoint, Purge: uint64(s.view.Purge),
	}}
	firstCopy := p.toReplica && s.nextStart == 0 && s.view.Purge > 0
	if !firstCopy && !s.filter.Legacy() {
		return
	}
	ledger, err := s.view.Collections()
	if err != nil {
		p.fail(s, err)
		return
	}
	if ledger.BoundPurges(s.view.Purge); s.filter.Legacy() {
		s.endAtLastItem(ledger)
	} else {
		p.tellPurges(s, ledger.Purges(s.view.PurgedEvent))
	}
}

// endAtLastItem fits a backfill to a consumer without collections, which only a
// change can move on. If the last was a deletion that is now purged, it is sent
// all the same. Left at the document before, the consumer could not be told from
// one that stopped there earlier, and so still has the deleted one.
func (s *stream) endAtLastItem(ledger *collections.Ledger) {
	end := s.filter.High(ledger)
	s.marker.End = uint64(end)
	if c := ledger.Open[document.DefaultCollection]; c != nil && c.Purged == end && end > s.position {
		// If the key is not known, one that no document has does as well.
		s.closing = &document.Item{Key: []byte(cmp.Or(c.LastKey(), "purged-"+rand.Text()))}
		s.closing.Meta = document.Meta{Seqno: end, CAS: s.view.MaxCAS, Revision: 1, State: document.Deleted}
	}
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
	p.env.Log.Named("dcp").Warn("a backfill failed", "name", p.Name, "vbucket", s.key.vbucket, "error", err)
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
