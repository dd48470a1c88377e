package dcp

import (
	"encoding/binary"
	"fmt"
	"strconv"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

// consumerWindow is what a consumer lets its producer have in flight.
const consumerWindow = 8 << 20

// consumer asks a producer for streams, and applies them to replica vbuckets.
type consumer struct {
	*endpoint
	controls controls
	// follower is set if this daemon dialled the producer. Nobody is there to be
	// told of a fault, so any fault ends the connection.
	follower *follower

	inflows    map[document.VBucketID]*inflow
	requests   map[uint32]*inflow // by opaque, until the producer answers
	lastOpaque uint32
	configured bool
	unacked    int

	batch batch
}

// inflow is one incoming stream.
type inflow struct {
	vbucket document.VBucketID
	source  *messages.Source
	flags   protocol.StreamFlags
	// added is the add-stream that waits for an answer, if any.
	added  *protocol.Packet
	opaque uint32
	open   bool

	// A follower's survey found the source with this log and at this seqno, and
	// whether to believe its order to roll back even if it is not active.
	theirs   document.FailoverLog
	target   document.Seqno
	believed bool

	last   document.Seqno
	marker *protocol.Marker
	purges *collections.Purges // until its first snapshot ends
}

func newConsumer(e *endpoint, f *follower) *consumer {
	return &consumer{endpoint: e, follower: f, inflows: map[document.VBucketID]*inflow{}, requests: map[uint32]*inflow{}}
}

func (c *consumer) handle(packets []protocol.Packet) error {
	for i := range packets {
		p := &packets[i]
		if isChange(p) {
			c.unacked += p.Size()
			if err := c.take(p); err != nil {
				return err
			}
			continue
		}
		if err := c.apply(); err != nil {
			return err
		}
		if err := c.handleOther(p); err != nil {
			return err
		}
	}
	if err := c.apply(); err != nil {
		return err
	}
	if c.unacked >= consumerWindow/4 {
		c.send(protocol.Packet{Opcode: protocol.OpDCPBufferAck, Extras: binary.BigEndian.AppendUint32(nil, uint32(c.unacked))})
		c.unacked = 0
	}
	return nil
}

func (c *consumer) handleOther(p *protocol.Packet) error {
	if p.Response {
		return c.answered(p)
	}
	switch p.Opcode {
	case protocol.OpDCPNoop:
		c.answer(p, nil)
	case protocol.OpDCPControl:
		if string(p.Key) == purgesControl && c.follower != nil {
			return c.refuse(p, c.takePurges(p))
		}
		if string(p.Key) != "v7_dcp_status_codes" {
			return c.refuse(p, protocol.Invalidf("a consumer has no control %q", p.Key))
		}
		c.answer(p, c.controls.set(string(p.Key), string(p.Value), c.Features))
	case protocol.OpDCPAddStream:
		if len(p.Extras) != 4 {
			return c.refuse(p, protocol.Invalidf("add stream has 4 bytes of extras, not %d", len(p.Extras)))
		}
		added := p.Reply()
		return c.refuse(p, c.add(document.VBucketID(p.VBucket), protocol.StreamFlags(binary.BigEndian.Uint32(p.Extras)), &added))
	case protocol.OpDCPCloseStream:
		in := c.inflows[document.VBucketID(p.VBucket)]
		if in == nil {
			return c.refuse(p, c.controls.noStream(p.VBucket))
		}
		c.remove(in, protocol.Errorf(protocol.StatusNotFound, "the stream was closed"))
		c.answer(p, nil)
	case protocol.OpDCPStreamEnd:
		c.unacked += p.Size()
		in, err := c.inflowOf(p)
		if err == nil {
			c.remove(in, nil)
		}
		return c.refuse(p, err)
	default:
		return fmt.Errorf("%s is for a producer, and this connection is a consumer", p.Opcode)
	}
	return nil
}

// refuse tells the peer of a fault, if there is one. A follower returns it instead.
func (c *consumer) refuse(p *protocol.Packet, err error) error {
	switch {
	case err == nil:
	case c.follower != nil:
		return fmt.Errorf("cannot apply a %s to vbucket %d: %w", p.Opcode, p.VBucket, err)
	default:
		c.answer(p, err)
	}
	return nil
}

func (c *consumer) add(id document.VBucketID, flags protocol.StreamFlags, added *protocol.Packet) error {
	if _, err := c.env.VBuckets.Named(id); err != nil {
		return err
	}
	if err := flags.Check(); err != nil {
		return err
	}
	if c.inflows[id] != nil {
		return protocol.Errorf(protocol.StatusExists, "this connection has a stream for vbucket %d already", id)
	}
	return c.request(&inflow{vbucket: id, source: &messages.Source{Name: c.Name}, flags: flags, added: added})
}

// request asks the producer for what follows the vbucket's high seqno.
func (c *consumer) request(in *inflow) error {
	status, err := actorkit.Ask(c.env.VBuckets[in.vbucket], &messages.Attach{Source: in.source})
	if err != nil {
		return err
	}
	c.configure()
	high := uint64(status.High)
	r := protocol.StreamRequest{Flags: in.flags, Start: high, End: uint64(document.MaxSeqno), SnapshotStart: high, SnapshotEnd: high}
	if status.High > 0 {
		r.UUID = uint64(offer(&status, in.theirs))
	}
	if status.High < status.Snapshot.End {
		r.SnapshotStart, r.SnapshotEnd = uint64(status.Snapshot.Start), uint64(status.Snapshot.End)
	}
	in.opaque, in.last = c.nextOpaque(), status.High
	c.inflows[in.vbucket], c.requests[in.opaque] = in, in
	c.registration.inflows.Store(int64(len(c.inflows)))
	p := protocol.Packet{Opcode: protocol.OpDCPStreamRequest, VBucket: uint16(in.vbucket), Opaque: in.opaque, Extras: r.Extras()}
	if c.collections() {
		p.Value = fmt.Appendf(nil, `{"uid":"%s"`, status.Manifest)
		if status.Snapshot.Start == 0 && status.Purge > status.High {
			// Its first snapshot was cut short, and may go on if nothing was purged since.
			p.Value = fmt.Appendf(p.Value, `,"purge_seqno":"%d"`, status.Purge)
		}
		p.Value = append(p.Value, '}')
	}
	c.send(p)
	return nil
}

// offer returns the UUID to resume under. Any branch that leads as far as the
// vbucket has come will do, and the producer may never have heard of the newest.
func offer(own *messages.Status, theirs document.FailoverLog) document.UUID {
	if uuid, _, ok := own.Failover.Common(theirs); ok && own.Failover.Leads(uuid, reach(own)) {
		return uuid
	}
	return own.Failover.At(reach(own))
}

func (c *consumer) nextOpaque() uint32 {
	c.lastOpaque++
	return c.lastOpaque
}

// configure sends the controls, once. The producer reads them before any request.
func (c *consumer) configure() {
	if c.configured {
		return
	}
	c.configured = true
	for _, control := range [][2]string{
		{"enable_noop", "true"},
		{"connection_buffer_size", strconv.Itoa(consumerWindow)},
		{"enable_expiry_opcode", "true"},
		{"flatbuffers_system_events", "true"},
		{"max_marker_version", "2.2"},
	} {
		c.send(protocol.Packet{Opcode: protocol.OpDCPControl, Opaque: c.nextOpaque(), Key: []byte(control[0]), Value: []byte(control[1])})
	}
}

func (c *consumer) answered(p *protocol.Packet) error {
	in := c.requests[p.Opaque]
	switch {
	case p.Opcode == protocol.OpDCPStreamRequest && in != nil:
		delete(c.requests, p.Opaque)
		if err := c.started(in, p); err != nil {
			c.remove(in, err)
			if c.follower != nil {
				return c.follower.refused(in, err)
			}
		} else if in.open && c.follower != nil {
			delete(c.follower.waiting, in.vbucket)
		}
	case c.follower != nil:
		return c.follower.answered(c, p)
	}
	return nil
}

// started takes the producer's answer to a stream request.
func (c *consumer) started(in *inflow, p *protocol.Packet) error {
	if p.Status == protocol.StatusRollback {
		if in.last == 0 {
			return protocol.Invalidf("the producer asks an empty vbucket to roll back")
		}
		if f := c.follower; f != nil {
			if !in.believed && in.flags&protocol.StreamActiveOnly == 0 {
				in.flags |= protocol.StreamActiveOnly
				return c.request(in)
			}
			f.report(func(s *ReplicaStatus) { s.Depth = 0 })
		}
		c.env.Log.Warn("the source cannot go on from where this vbucket is, so it is emptied and copied again", "vbucket", in.vbucket, "high_seqno", in.last)
		if err := actorkit.Tell(c.env.Steward, &messages.RollBack{VBucket: in.vbucket}); err != nil {
			return err
		}
		return c.request(in)
	}
	if err := p.Err(); err != nil {
		return err
	}
	log, ok := document.ParseFailoverLog(p.Value)
	if !ok {
		return protocol.Invalidf("a failover log of %d bytes is not one or more entries of 16", len(p.Value))
	}
	if _, err := actorkit.Ask(c.env.VBuckets[in.vbucket], &messages.Replicate{Source: in.source, Changes: []messages.Change{{Failover: log}}}); err != nil {
		return err
	}
	if in.open = true; in.added != nil {
		in.added.Extras = binary.BigEndian.AppendUint32(nil, in.opaque)
		c.send(*in.added)
		in.added = nil
	}
	return nil
}

// remove ends a stream. If it never opened, why is the answer to its add-stream.
func (c *consumer) remove(in *inflow, why error) {
	if in.added != nil && why != nil {
		c.answer(in.added, why)
	}
	delete(c.inflows, in.vbucket)
	delete(c.requests, in.opaque)
	c.registration.inflows.Store(int64(len(c.inflows)))
	c.env.VBuckets[in.vbucket].Send(&messages.Detach{Source: in.source})
}

func (c *consumer) inflowOf(p *protocol.Packet) (*inflow, error) {
	in := c.inflows[document.VBucketID(p.VBucket)]
	switch {
	case in == nil || !in.open:
		return nil, c.controls.noStream(p.VBucket)
	case in.opaque != p.Opaque:
		status := protocol.StatusExists
		if c.controls.v7Statuses {
			status = protocol.StatusWrongOpaque
		}
		return nil, protocol.Errorf(status, "the stream of vbucket %d has the opaque %d, not %d", p.VBucket, in.opaque, p.Opaque)
	}
	return in, nil
}

func (c *consumer) receive(message actorkit.Message) error {
	if _, ok := message.(poll); ok {
		c.follower.poll(c)
	}
	return nil
}

func (c *consumer) close() {
	for _, in := range c.inflows {
		c.remove(in, nil)
	}
}
