package dcp

import (
	"encoding/binary"

	"github.com/golang/snappy"

	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// The lengths of the extras, which all start with seqno and revision.
const (
	mutationExtras      = 31 // flags, expiry, lock time, two spare bytes, NRU
	deletionExtras      = 18 // two spare bytes
	timedDeletionExtras = 21 // time of deletion, one spare byte
	expirationExtras    = 20 // time of deletion
)

// scratch holds the parts of the packet being made.
type scratch struct {
	extras [mutationExtras]byte
	key    []byte
}

// itemPacket returns a mutation, deletion or expiration, valid until the next.
func (p *producer) itemPacket(it *document.Item) protocol.Packet {
	packet := protocol.Packet{CAS: uint64(it.CAS), Key: it.Key}
	if p.collections() {
		p.scratch.key = append(protocol.AppendLEB128(p.scratch.key[:0], uint32(it.Collection)), it.Key...)
		packet.Key = p.scratch.key
	}
	clear(p.scratch.extras[:])
	extras := protocol.AppendUint64s(p.scratch.extras[:0], uint64(it.Seqno), uint64(it.Revision))
	if it.State == document.Live {
		extras = binary.BigEndian.AppendUint32(extras, it.Flags)
	}
	switch timed := binary.BigEndian.AppendUint32; {
	case it.State == document.Live:
		packet.Opcode, packet.Extras = protocol.OpDCPMutation, timed(extras, uint32(it.Expiry))[:mutationExtras]
	case p.Flags&protocol.OpenDeleteTimes == 0:
		packet.Opcode, packet.Extras = protocol.OpDCPDeletion, extras[:deletionExtras]
	case it.State == document.Expired && p.expiryOpcode:
		packet.Opcode, packet.Extras = protocol.OpDCPExpiration, timed(extras, uint32(it.Expiry))
	default:
		packet.Opcode, packet.Extras = protocol.OpDCPDeletion, timed(extras, uint32(it.Expiry))[:timedDeletionExtras]
	}
	value, datatype := p.value(it)
	packet.Value, packet.Datatype = value, uint8(datatype)
	return packet
}

func (p *producer) value(it *document.Item) ([]byte, document.Datatype) {
	value, datatype := it.Value, it.Datatype
	if p.Flags&(protocol.OpenNoValue|protocol.OpenNoValueTrueType) != 0 {
		value = nil
	}
	if p.Flags&protocol.OpenNoValue != 0 || !p.Features.Has(protocol.FeatureJSON) {
		datatype = 0
	}
	xattrs := it.Xattrs
	if it.State != document.Live && p.Flags&protocol.OpenDeletedUserXattrs == 0 {
		xattrs = xattrs.System()
	}
	if len(xattrs) > 0 && p.Flags&protocol.OpenXattrs != 0 {
		value, datatype = append(xattrs.AppendTo(nil), value...), datatype|document.Xattr
	}
	if p.compress && len(value) > 0 {
		value, datatype = snappy.Encode(nil, value), datatype|document.Snappy
	}
	return value, datatype
}

// parseItem reads a mutation, deletion or expiration. The item points into the packet.
func (c *consumer) parseItem(p *protocol.Packet) (it document.Item, err error) {
	want := mutationExtras
	switch it.State = document.Live; {
	case p.Opcode == protocol.OpDCPExpiration:
		it.State, want = document.Expired, expirationExtras
	case p.Opcode == protocol.OpDCPDeletion && (c.collections() || c.Flags&protocol.OpenDeleteTimes != 0):
		it.State, want = document.Deleted, timedDeletionExtras
	case p.Opcode == protocol.OpDCPDeletion:
		it.State, want = document.Deleted, deletionExtras
	}
	if len(p.Extras) != want {
		return it, protocol.Invalidf("on this connection a %s has %d bytes of extras, not %d", p.Opcode, want, len(p.Extras))
	}
	it.CAS, it.Seqno = document.CAS(p.CAS), document.Seqno(binary.BigEndian.Uint64(p.Extras))
	it.Revision = document.Revision(binary.BigEndian.Uint64(p.Extras[8:]))
	if it.State == document.Live {
		it.Flags, it.Expiry = binary.BigEndian.Uint32(p.Extras[16:]), document.Time(binary.BigEndian.Uint32(p.Extras[20:]))
	} else if want != deletionExtras {
		it.Expiry = document.Time(binary.BigEndian.Uint32(p.Extras[16:]))
	}
	now := c.env.Now()
	if it.State != document.Live && it.Expiry == 0 {
		it.Expiry = document.TimeOf(now)
	}
	switch {
	case it.Seqno == 0:
		return it, protocol.Invalidf("a change cannot have the seqno 0")
	case it.CAS > latestCAS:
		return it, protocol.Invalidf("the CAS %d is not a time in nanoseconds", it.CAS)
	case it.CAS == 0:
		it.CAS = c.env.Clock.Next(now)
	}
	if it.Collection, it.Key, err = kv.ParseKey(p.Key, c.collections()); err != nil {
		return it, err
	}
	if it.Value, err = kv.Inflate(p.Value, document.Datatype(p.Datatype), largestItem); err != nil {
		return it, err
	}
	if document.Datatype(p.Datatype)&document.Xattr != 0 {
		if it.Xattrs, it.Value, err = document.SplitXattrs(it.Value); err != nil {
			return it, protocol.Errorf(protocol.StatusBadXattr, "%v", err)
		}
	}
	if it.State != document.Live {
		it.Value = nil
	}
	it.Datatype = kv.DatatypeOf(it.Value)
	return it, nil
}

const (
	// latestCAS keeps a source from running the clock of this bucket to its end.
	latestCAS = 1<<63 - 1
	// largestItem is a value with all its xattrs and their length.
	largestItem = document.MaxValueSize + document.MaxSystemXattrSize + 4
)
