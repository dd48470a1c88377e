package dcp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/settee/settee/internal/actorkit"
	"github.com/settee/settee/internal/collections"
	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/internal/protocol"
	"github.com/settee/settee/messages"
)

const (
	// maxStreams bounds one connection's streams: sixteen for each of 1024 vbuckets.
	maxStreams = 1 << 14
	// silenceLimit is how long a consumer that has enabled noops may send nothing.
	silenceLimit = 6 * time.Minute
	// retryInterval is how soon a backfill asks again after a large transaction was in its way.
	retryInterval = 100 * time.Millisecond
	// stallLimit is how long a backfill keeps its view, and so old data on disk,
	// for a consumer whose window is full.
	stallLimit = 20 * time.Second
)

type streamKey struct {
	vbucket document.VBucketID
	id      uint16
}

type producer struct {
	*endpoint
	controls
	feed     messages.Feed
	streams  map[streamKey]*stream
	byCursor map[*messages.Cursor]*stream

	// ready streams may have something to send. The others wait for a run, for a
	// view, for a turn to backfill (queued) or for a transaction (held).
	ready, queued, held []*stream
	backfilling         int

	outstanding int64
	progressed  time.Time // when the window was last open
	heard       time.Time
	noopSent    time.Time
	noopPending bool

	pumping bool // a pump is in the mailbox
	timer   *time.Timer
	alarmAt time.Time
	scratch scratch
}

type (
	pump  struct{}
	alarm struct{}
)

func newProducer(e *endpoint) *producer {
	now := time.Now()
	return &producer{
		endpoint: e, controls: defaultControls(), feed: messages.Feed{To: e.self},
		streams: map[streamKey]*stream{}, byCursor: map[*messages.Cursor]*stream{}, heard: now, noopSent: now,
	}
}

func (p *producer) handle(packets []protocol.Packet) error {
	p.heard = time.Now()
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
		p.answer(r, p.control(string(r.Key), string(r.Value)))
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

func (p *producer) request(r *protocol.Packet) error {
	request, err := protocol.ParseStreamRequest(r.Extras)
	if err != nil {
		return err
	}
	if len(r.Key) > 0 {
		return protocol.Invalidf("a stream request has no key")
	}
	vbucket, err := p.roster.VBucket(document.VBucketID(r.VBucket))
	if err != nil {
		return err
	}
	if !p.noops && (p.collections() || p.Flags&protocol.OpenXattrs != 0) {
		return protocol.Errorf(protocol.StatusNotSupported, "a stream with collections or xattrs needs the control enable_noop")
	}
	filter, invalid := p.filter(r.Value)
	if invalid != nil {
		filter = collections.EmptyFilter()
	}
	s := &stream{key: streamKey{document.VBucketID(r.VBucket), filter.StreamID}, opaque: r.Opaque, filter: filter, cursor: &messages.Cursor{Feed: &p.feed}}
	if invalid == nil {
		invalid = p.taken(s)
	}
	start, err := actorkit.Ask(vbucket, &messages.OpenStream{Request: request, Filter: filter, Cursor: s.cursor, Refused: invalid})
	if err != nil {
		return err
	}
	reply := r.Reply()
	if start.Rollback {
		reply.Status, reply.Value = protocol.StatusRollback, protocol.AppendUint64s(nil, start.Start)
		p.send(reply)
		return nil
	}
	reply.Value = start.Failover.AppendTo(nil)
	p.send(reply)
	s.begin(start, p.Flags)
	p.streams[s.key], p.byCursor[s.cursor] = s, s
	p.registration.Track(s.cursor)
	p.wake(s)
	return nil
}

func (p *producer) filter(value []byte) (*collections.Filter, error) {
	switch {
	case p.collections():
		return collections.ParseFilter(value)
	case len(value) > 0:
		return nil, protocol.Invalidf("a stream filter needs the collections feature in HELLO")
	}
	return collections.LegacyFilter(), nil
}

// taken returns why the connection cannot have the stream, or nil.
func (p *producer) taken(s *stream) error {
	if err := p.checkStreamID(s.filter.HasStreamID, s.key.id); err != nil {
		return err
	}
	if p.streams[s.key] != nil {
		return protocol.Errorf(protocol.StatusExists, "this connection has that stream for vbucket %d already", s.key.vbucket)
	}
	if len(p.streams) >= maxStreams {
		return protocol.Errorf(protocol.StatusBusy, "this connection has %d streams, which is the limit", maxStreams)
	}
	return nil
}

func (p *producer) checkStreamID(given bool, id uint16) error {
	switch {
	case given && !p.streamIDs:
		return protocol.Errorf(protocol.StatusBadStreamID, "a stream ID needs the control enable_stream_id")
	case p.streamIDs && id == 0:
		return protocol.Errorf(protocol.StatusBadStreamID, "with enable_stream_id, every stream needs an ID from 1 up")
	}
	return nil
}

func (p *producer) closeStream(r *protocol.Packet) error {
	frames, err := protocol.ParseFrames(r.Frames)
	if err != nil {
		return err
	}
	if err := p.checkStreamID(frames.HasStreamID, frames.StreamID); err != nil {
		return err
	}
	s := p.streams[streamKey{document.VBucketID(r.VBucket), frames.StreamID}]
	if s == nil {
		return p.noStream(r.VBucket)
	}
	p.answer(r, nil)
	if p.endOnClose {
		p.end(s, protocol.EndClosed)
	} else {
		p.remove(s)
	}
	return nil
}

func (p *producer) receive(message actorkit.Message) (err error) {
	switch m := message.(type) {
	case *messages.Published:
		s := p.byCursor[m.Cursor]
		if s != nil && m.Run != nil {
			s.runs = append(s.runs, m.Run)
		} else {
			m.Cursor.Consumed(m.Run)
		}
		p.wake(s)
	case *messages.StreamEnded:
		if s := p.byCursor[m.Cursor]; s != nil {
			p.end(s, protocol.EndStateChanged)
		}
	case *looked:
		p.looked(m)
	case pump:
		p.pumping = false
		p.pump()
	case alarm:
		p.alarmAt = time.Time{}
		err = p.keepTime(time.Now())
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
	for len(p.ready) > 0 && p.windowOpen() && len(p.out) < p.turnBytes {
		s := p.ready[0]
		if p.ready = p.ready[1:]; s.state != ready {
			continue
		}
		s.state = idle
		if p.advance(s) {
			p.wake(s)
		}
	}
	p.progressed = time.Now()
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
	var wait time.Duration
	switch {
	case len(p.held) > 0:
		wait = retryInterval
	case p.noops:
		wait = min(p.noopInterval, stallLimit/2)
	case p.backfilling > 0:
		wait = stallLimit / 2
	default:
		return
	}
	if at := time.Now().Add(wait); p.alarmAt.IsZero() || at.Before(p.alarmAt) {
		if p.timer != nil {
			p.timer.Stop()
		}
		p.timer, p.alarmAt = actorkit.After(wait, p.self, alarm{}), at
	}
}

func (p *producer) keepTime(now time.Time) error {
	for _, s := range p.held {
		if s.state == waiting {
			s.state = idle
			p.wake(s)
		}
	}
	p.held = nil
	if !p.windowOpen() && now.Sub(p.progressed) > stallLimit {
		for _, s := range p.streams {
			p.interruptBackfill(s)
		}
	}
	if !p.noops {
		return nil
	}
	if now.Sub(p.heard) > max(silenceLimit, 2*p.noopInterval) {
		return errors.New("the consumer does not answer noops")
	}
	if !p.noopPending && now.Sub(p.noopSent) >= p.noopInterval {
		p.noopPending, p.noopSent = true, now
		p.send(protocol.Packet{Opcode: protocol.OpDCPNoop})
	}
	return nil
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
	for _, run := range s.runs {
		s.cursor.Consumed(run)
	}
	s.runs, s.pending = nil, nil
	delete(p.streams, s.key)
	delete(p.byCursor, s.cursor)
	p.registration.Untrack(s.cursor)
	p.roster.VBuckets[s.key.vbucket].Send(&messages.CloseStream{Cursor: s.cursor})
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
