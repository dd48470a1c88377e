package dcp

import (
	"encoding/binary"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

// batchBytes bounds the inflated values that a consumer gathers for one message to a vbucket.
const batchBytes = 1 << 20

// batch is the changes that a consumer has checked and not yet applied, all for
// one vbucket.
type batch struct {
	inflow  *inflow
	changes []messages.Change
	packets []*protocol.Packet
	bytes   int
}

func isChange(p *protocol.Packet) bool {
	switch p.Opcode {
	case protocol.OpDCPMarker, protocol.OpDCPMutation, protocol.OpDCPDeletion, protocol.OpDCPExpiration,
		protocol.OpDCPSystemEvent, protocol.OpDCPSeqnoAdvanced:
		return !p.Response
	default:
		return false
	}
}

// take checks a change and adds it to the batch.
func (c *consumer) take(p *protocol.Packet) error {
	if c.inflows[document.VBucketID(p.VBucket)] != c.batch.inflow || c.batch.bytes > batchBytes {
		if err := c.apply(); err != nil {
			return err
		}
	}
	in, fault := c.inflowOf(p)
	var change messages.Change
	if fault == nil {
		change, fault = c.check(in, p)
	}
	if fault != nil {
		if err := c.apply(); err != nil {
			return err
		}
		return c.refuse(p, fault)
	}
	b := &c.batch
	b.inflow, b.changes, b.packets, b.bytes = in, append(b.changes, change), append(b.packets, p), b.bytes+change.Item.Size()
	if in.marker != nil && in.marker.Flags&protocol.MarkerAck != 0 && in.last >= document.Seqno(in.marker.End) {
		return c.acknowledgeSnapshot(in)
	}
	return nil
}

func (c *consumer) check(in *inflow, p *protocol.Packet) (change messages.Change, err error) {
	var seqno document.Seqno
	switch p.Opcode {
	case protocol.OpDCPMarker:
		m, err := protocol.ParseMarker(p)
		if err == nil && document.Seqno(m.End) < in.last {
			err = protocol.Errorf(protocol.StatusRange, "the snapshot ends at %d, and the vbucket is at %d", m.End, in.last)
		}
		if err == nil {
			in.marker, change.Marker = &m, &m
		}
		return change, err
	case protocol.OpDCPSystemEvent:
		var e collections.Event
		e, err = collections.ParseEvent(p)
		change.Event, seqno = &e, e.Seqno
	case protocol.OpDCPSeqnoAdvanced:
		if len(p.Extras) != 8 {
			return change, protocol.Invalidf("seqno advanced has 8 bytes of extras, not %d", len(p.Extras))
		}
		change.Advance = document.Seqno(binary.BigEndian.Uint64(p.Extras))
		seqno = change.Advance
	default:
		change.Item, err = c.parseItem(p)
		seqno = change.Item.Seqno
	}
	switch {
	case err != nil:
		return change, err
	case seqno <= in.last || seqno > latestSeqno:
		return change, protocol.Errorf(protocol.StatusRange, "the seqno %d does not follow the vbucket's %d", seqno, in.last)
	case change.Event == nil && (in.marker == nil || uint64(seqno) < in.marker.Start || uint64(seqno) > in.marker.End):
		return change, protocol.Errorf(protocol.StatusRange, "the seqno %d is outside the snapshot that was announced", seqno)
	}
	if in.last = seqno; in.marker != nil && uint64(seqno) == in.marker.End {
		change.Purges, in.purges = in.purges, nil
	}
	return change, nil
}

// latestSeqno leaves a promoted vbucket seqnos of its own to issue.
const latestSeqno = 1 << 62

// apply hands the batch to its vbucket, and looks up for it what it has not cached.
func (c *consumer) apply() error {
	b := c.batch
	c.batch = batch{changes: b.changes[:0], packets: b.packets[:0]}
	defer clear(b.changes)
	for changes, packets := b.changes, b.packets; len(changes) > 0; {
		first := packets[0]
		done, err := actorkit.Ask(c.env.VBuckets[b.inflow.vbucket], &messages.Replicate{Source: b.inflow.source, Changes: changes})
		c.env.Metrics.ReplicatedItems.Add(int64(done.Applied))
		changes, packets = changes[done.Applied:], packets[done.Applied:]
		if err == nil {
			err = done.Refused
		}
		if len(packets) > 0 {
			first = packets[0]
		}
		if err == nil {
			err = c.lookUp(changes)
		}
		if err != nil {
			// Going on would leave a hole in the copy, so the stream ends here.
			c.remove(b.inflow, nil)
			return c.refuse(first, err)
		}
	}
	return nil
}

func (c *consumer) lookUp(changes []messages.Change) error {
	for i := range changes {
		if ch := &changes[i]; ch.Missing != nil {
			old, err := c.env.Store.Item(*ch.Missing, ch.Item.Key)
			if err != nil {
				return err
			}
			ch.Replaced = &messages.Replaced{Seqno: old.Seqno, Usage: old.Usage()}
		}
	}
	return nil
}

// acknowledgeSnapshot answers a marker that asked to hear when its snapshot is on disk.
func (c *consumer) acknowledgeSnapshot(in *inflow) error {
	in.marker = nil
	if err := c.apply(); err != nil || c.inflows[in.vbucket] != in {
		return err
	}
	c.answer(&protocol.Packet{Opcode: protocol.OpDCPMarker, Opaque: in.opaque}, actorkit.Tell(c.env.VBuckets[in.vbucket], &messages.Sync{}))
	return nil
}
