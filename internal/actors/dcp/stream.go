package dcp

import (
	"github.com/settee/settee/internal/engine/feed"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

type streamState uint8

const (
	idle    streamState = iota // until the next checkpoint is published
	ready                      // in the producer's ready list
	waiting                    // for a view, or for its turn to have one
	ended
)

// stream is one consumer's way through one vbucket.
type stream struct {
	key    streamKey
	opaque uint32
	frames []byte
	filter *collections.Filter
	cursor *feed.Cursor
	state  streamState

	// position is the seqno through which everything is sent or passed over.
	position, end document.Seqno
	// checkpoints have been published and not yet sent.
	checkpoints []*store.Checkpoint
	// nextStart is where the next marker starts, and unfinished is set if the
	// consumer is in the middle of a snapshot that the next one must complete.
	nextStart  document.Seqno
	unfinished bool
	// owed is the end of a snapshot that was broken off. It left out the older
	// versions of the keys in its rest, so no snapshot, and no stream, may end sooner.
	owed document.Seqno
	// skipDeletes is set while a stream from zero has sent from one view only.
	skipDeletes bool
	// holds is set once the consumer has anything, and so a place to resume from.
	holds bool

	*snapshot // nil between two
	// pending are the changes that have passed the filter and wait to be sent,
	// and through is what position becomes after them.
	pending []change
	through document.Seqno
	// view is what a backfill reads. A stream has a turn from asking for one to closing it.
	view    *store.View
	hasTurn bool
}

// snapshot is one that a stream is sending.
type snapshot struct {
	marker protocol.Marker
	// marked is set once the marker is sent, which is before the first change.
	marked   bool
	lastSent document.Seqno
	// fromMemory is set if it is the first of the stream's checkpoints.
	fromMemory bool
	// closing ends it for a consumer without collections, if no other change does.
	closing *document.Item
}

type change struct {
	*store.Write
	event *collections.Event
}

func (s *stream) begin(start messages.StreamStart, flags protocol.OpenFlags) {
	s.position, s.end, s.nextStart = start.Start, start.End, start.Snapshot.Start
	s.unfinished = start.Snapshot.Start < start.Start && start.Start < start.Snapshot.End
	if s.unfinished && start.Start < start.End {
		s.owed = start.Snapshot.End
	}
	s.holds = start.Start > 0
	s.skipDeletes = flags&protocol.OpenSkipFirstDeletes != 0 && !s.holds
	if s.key.id != 0 {
		s.frames = protocol.StreamIDFrame(s.key.id)
	}
}

func (s *stream) moveTo(position document.Seqno) {
	s.position = position
	s.cursor.Sent.Store(uint64(position))
	s.cursor.DropView(position)
}

// advance gives a stream one turn, and reports whether it wants another.
func (p *producer) advance(s *stream) bool {
	switch {
	case len(s.pending) > 0:
		p.sendPending(s)
	case s.snapshot != nil && s.view != nil && s.through < s.view.High && !s.filter.Ended():
		p.readView(s)
	case s.snapshot != nil:
		p.finishSnapshot(s)
	case s.filter.Ended():
		p.end(s, s.filter.EndReason())
	case s.position >= max(s.end, s.owed):
		p.end(s, protocol.EndOK)
	case len(s.checkpoints) > 0 && s.checkpoints[0].High <= s.position:
		s.dropCheckpoint()
	case len(s.checkpoints) > 0 && s.checkpoints[0].After <= s.position && s.checkpoints[0].High >= s.owed:
		p.beginCheckpoint(s, s.checkpoints[0])
	case len(s.checkpoints) > 0 || s.position < document.Seqno(s.cursor.Missed.Load()):
		p.backfill(s)
	default:
		s.cursor.DropView(s.position)
		return false
	}
	return true
}

func (s *stream) dropCheckpoint() {
	s.cursor.Consumed(s.checkpoints[0])
	s.checkpoints[0], s.checkpoints = nil, s.checkpoints[1:]
}

// beginCheckpoint starts a snapshot from memory. It ends at the last change that the
// stream carries, so writes to other collections cost a filtered stream nothing.
func (p *producer) beginCheckpoint(s *stream, cp *store.Checkpoint) {
	s.skipDeletes = false
	last := p.pick(s, cp.Writes, s.position)
	if !s.filter.Legacy() && !s.filter.Ended() && (s.unfinished || !s.filter.Narrow()) {
		last = cp.High
	}
	s.through = cp.High
	s.snapshot = &snapshot{fromMemory: true, marker: protocol.Marker{
		Start: uint64(s.nextStart), End: uint64(last), Flags: protocol.MarkerMemory | protocol.MarkerCheckpoint, Purge: uint64(cp.Purge),
	}}
}

// pick makes the writes after a seqno that pass the filter pending. It returns
// the last seqno that the consumer must hear of, or zero.
func (p *producer) pick(s *stream, writes []store.Write, after document.Seqno) (last document.Seqno) {
	for i := 0; i < len(writes) && !s.filter.Ended(); i++ {
		w := &writes[i]
		switch {
		case w.Seqno <= after || w.State == document.Absent:
		case w.Collection == document.SystemCollection:
			e, err := collections.EventOf(&w.Item)
			if err != nil {
				panic(err) // this process encoded it, or Pebble's checksums vouch for it
			}
			if !s.filter.Pass(&e) {
				continue
			}
			if last = w.Seqno; e.Kind != collections.Modify || p.flatBuffers {
				s.pending = append(s.pending, change{w, &e})
			}
		case s.filter.Wants(w.Collection) && (w.State == document.Live || !s.skips(w.Seqno)):
			last, s.pending = w.Seqno, append(s.pending, change{Write: w})
		}
	}
	return last
}

// skips reports whether a deletion is left out. One that ends the snapshot is not,
// if the consumer has had changes and nothing else can tell it of the end.
func (s *stream) skips(seqno document.Seqno) bool {
	if s.skipDeletes && s.filter.Legacy() && uint64(seqno) == s.marker.End {
		return !s.marked && len(s.pending) == 0
	}
	return s.skipDeletes
}

func (p *producer) mark(s *stream) {
	if !s.marked {
		s.marked = true
		p.emit(s, s.marker.Packet(p.extendedMarkers))
	}
}

func (p *producer) sendPending(s *stream) {
	p.mark(s)
	sent := 0
	for ; sent < len(s.pending) && p.windowOpen() && len(p.out) < p.turnBytes; sent++ {
		if c := s.pending[sent]; c.event != nil {
			p.emit(s, c.event.Packet(p.flatBuffers))
		} else {
			p.emit(s, p.itemPacket(&c.Item))
		}
		s.lastSent = s.pending[sent].Seqno
	}
	p.env.Metrics.StreamedItems.Add(int64(sent))
	if s.pending = s.pending[sent:]; len(s.pending) == 0 {
		s.pending = nil
	}
}

// finishSnapshot tells the consumer of the snapshot's end if no change has, one
// message to a turn so that the window holds.
func (p *producer) finishSnapshot(s *stream) {
	end := document.Seqno(s.marker.End)
	whole := s.through >= end // or its view was taken away
	closing := s.closing != nil && (s.marked || s.holds)
	switch {
	case !whole || end <= s.lastSent || s.filter.Ended() || (s.filter.Legacy() && !closing):
	case !s.marked:
		p.mark(s)
		return
	case closing:
		p.emit(s, p.itemPacket(s.closing))
	default:
		p.emit(s, protocol.Packet{Opcode: protocol.OpDCPSeqnoAdvanced, Extras: protocol.AppendUint64s(nil, end)})
	}
	if s.fromMemory {
		s.dropCheckpoint()
	}
	p.closeView(s)
	s.moveTo(s.through)
	if s.marked {
		s.unfinished, s.skipDeletes, s.holds = !whole, false, true
	}
	if s.marked && whole {
		s.nextStart = end + 1
	}
	s.snapshot = nil
}
