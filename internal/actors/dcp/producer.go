package dcp

import (
	"encoding/binary"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/feed"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

// turnsPerPump bounds a pump that sends little, such as a narrow filter's
// backfill, so that the consumer's requests are heard meanwhile.
const turnsPerPump = 256

type streamKey struct {
	vbucket document.VBucketID
	id      uint16
}

type producer struct {
	*endpoint
	controls
	feed     feed.Feed
	streams  map[streamKey]*stream
	byCursor map[*feed.Cursor]*stream

	// ready streams may have something to send. The others wait for a checkpoint, for a
	// view, for a turn to backfill (queued) or for a replica's snapshot to end (held).
	ready, queued, held []*stream
	backfilling         int

	// outstanding is the bytes that the consumer has yet to acknowledge.
	outstanding int64
	pumping     bool // a pump is in the mailbox
	timers
	scratch scratch
}

// pump makes the producer send. It queues behind what has arrived meanwhile.
type pump struct{}

func newProducer(e *endpoint) *producer {
	return &producer{
		endpoint: e, controls: defaultControls(), feed: feed.Feed{To: e.self},
		streams: map[streamKey]*stream{}, byCursor: map[*feed.Cursor]*stream{},
		timers: timers{heard: e.env.Now(), noopSent: time.Now()},
	}
}

func (p *producer) handle(packets []protocol.Packet) error {
	p.heard = p.env.Now()
	for i := range packets {
		if err := p.handleOne(&packets[i]); err != nil {
			return err
		}
	}
	p.plan()
	return nil
}

func (p *producer) handleOne(r *protocol.Packet) error {
	if r.Response {
		switch {
		case r.Opcode == protocol.OpDCPNoop:
			p.noopPending = false
		case r.Status != protocol.StatusOK && r.Status != protocol.StatusNotFound && r.Status != protocol.StatusNoStream:
			return fmt.Errorf("the consumer refused a %s: %w", r.Opcode, r.Err())
		}
		return nil
	}
	switch r.Opcode {
	case protocol.OpDCPControl:
		if string(r.Key) != describeControl {
			p.answer(r, p.control(string(r.Key), string(r.Value)))
		} else if err := p.describe(r); err != nil {
			p.answer(r, err)
		}
	case protocol.OpDCPStreamRequest:
		if err := p.request(r); err != nil {
			p.answer(r, err)
		}
	case protocol.OpDCPCloseStream:
		if err := p.closeStream(r); err != nil {
			p.answer(r, err)
		}
	case protocol.OpDCPBufferAck:
		if len(r.Extras) != 4 {
			p.answer(r, protocol.Invalidf("a buffer acknowledgement has 4 bytes of extras, not %d", len(r.Extras)))
		} else {
			p.outstanding = max(0, p.outstanding-int64(binary.BigEndian.Uint32(r.Extras)))
		}
	case protocol.OpDCPNoop:
		p.answer(r, nil)
	default:
		return fmt.Errorf("%s is for a consumer, and this connection is a producer", r.Opcode)
	}
	return nil
}

func (p *producer) control(key, value string) error {
	if key == "enable_stream_id" && len(p.streams) > 0 {
		return protocol.Invalidf("enable_stream_id must come before the first stream")
	}
	return p.set(key, value, p.Features)
}

func (p *producer) receive(message actorkit.Message) (err error) {
	switch m := message.(type) {
	case *feed.Offered:
		s := p.byCursor[m.Cursor]
		if s != nil && m.Checkpoint != nil {
			s.checkpoints = append(s.checkpoints, m.Checkpoint)
		} else {
			m.Cursor.Consumed(m.Checkpoint)
		}
		p.wake(s)
	case *messages.StreamEnded:
		if s := p.byCursor[m.Cursor]; s != nil {
			p.end(s, protocol.EndStateChanged)
		}
	case *viewOpened:
		p.viewOpened(m)
	case pump:
		p.pumping = false
		p.pump()
	case alarm:
		err = p.keepTime()
	}
	p.plan()
	return err
}

func (p *producer) wake(s *stream) {
	if s != nil && s.state == idle {
		s.state, p.ready = ready, append(p.ready, s)
	}
}

func (p *producer) windowOpen() bool { return p.window == 0 || p.outstanding < p.window }

// pump gives the ready streams turns until the window or the buffer is full.
func (p *producer) pump() {
	for turns := 0; turns < turnsPerPump && len(p.ready) > 0 && p.windowOpen() && len(p.out) < p.turnBytes; turns++ {
		s := p.ready[0]
		if p.ready = p.ready[1:]; s.state != ready {
			continue
		}
		s.state = idle
		if p.advance(s) {
			p.wake(s)
		}
	}
	p.progressed = p.env.Now()
	if len(p.out) >= p.turnBytes {
		runtime.Gosched() // a backfill never blocks, and requests come first
	}
}

// plan arranges the next pump and the next alarm.
func (p *producer) plan() {
	if !p.pumping && len(p.ready) > 0 && p.windowOpen() {
		p.pumping = true
		p.self.Send(pump{})
	}
	p.setAlarm()
}

// emit sends a message of a stream, which counts against the window.
func (p *producer) emit(s *stream, packet protocol.Packet) {
	packet.VBucket, packet.Opaque, packet.Frames = uint16(s.key.vbucket), s.opaque, s.frames
	if p.window > 0 {
		p.outstanding += int64(packet.Size())
	}
	p.send(packet)
}

func (p *producer) end(s *stream, reason protocol.EndReason) {
	p.emit(s, protocol.Packet{Opcode: protocol.OpDCPStreamEnd, Extras: binary.BigEndian.AppendUint32(nil, uint32(reason))})
	p.remove(s)
}

func (p *producer) remove(s *stream) {
	s.state = ended
	p.queued = slices.DeleteFunc(p.queued, func(other *stream) bool { return other == s })
	p.closeView(s)
	for _, cp := range s.checkpoints {
		s.cursor.Consumed(cp)
	}
	s.checkpoints, s.pending = nil, nil
	s.cursor.End()
	delete(p.streams, s.key)
	delete(p.byCursor, s.cursor)
	p.registration.untrack(s.cursor)
	p.env.VBuckets[s.key.vbucket].Send(&messages.CloseStream{Cursor: s.cursor})
}

func (p *producer) close() {
	if p.timer != nil {
		p.timer.Stop()
	}
	p.queued = nil
	for _, s := range p.streams {
		p.remove(s)
	}
}
