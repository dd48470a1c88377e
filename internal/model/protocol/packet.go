// Package protocol reads and writes the packets of the memcached binary
// protocol, with Couchbase's extensions. It knows their shape, not their effect.
package protocol

import "encoding/binary"

// HeaderSize is the length of every packet's header.
const HeaderSize = 24

// MaxBodySize bounds what follows the header. It leaves room for the largest
// value with its xattrs.
const MaxBodySize = 30 << 20

const (
	magicRequest        = 0x80
	magicResponse       = 0x81
	magicPush           = 0x82
	magicFramedRequest  = 0x08
	magicFramedResponse = 0x18
)

// Packet is a request or a response.
type Packet struct {
	Response bool
	Opcode   Opcode
	Datatype uint8
	VBucket  uint16 // of a request
	Status   Status // of a response
	Opaque   uint32
	CAS      uint64

	Frames []byte
	Extras []byte
	Key    []byte
	Value  []byte
}

// Reply returns an empty, successful response to p.
func (p *Packet) Reply() Packet {
	return Packet{Response: true, Opcode: p.Opcode, Opaque: p.Opaque}
}

// Refusal returns the response that answers p with err.
func (p *Packet) Refusal(err error) Packet {
	e := AsError(err)
	r := p.Reply()
	r.Status, r.Value = e.Status, e.Body()
	return r
}

// Size is the packet's length on the wire.
func (p *Packet) Size() int {
	return HeaderSize + len(p.Frames) + len(p.Extras) + len(p.Key) + len(p.Value)
}

// AppendTo appends the packet's wire form to b.
func (p *Packet) AppendTo(b []byte) []byte { return append(p.AppendHead(b), p.Value...) }

// PushMap tells a client of a new cluster config. Pushes have opcodes of their own.
const PushMap Opcode = 0x01

// AppendPush appends the packet as a request of the server's, which has no answer.
func (p *Packet) AppendPush(b []byte) []byte {
	start := len(b)
	b = p.AppendTo(b)
	b[start] = magicPush
	return b
}

// AppendHead appends all of the wire form that comes before the value.
func (p *Packet) AppendHead(b []byte) []byte {
	var h [HeaderSize]byte
	h[0], h[1], h[4], h[5] = magicRequest, byte(p.Opcode), byte(len(p.Extras)), p.Datatype
	binary.BigEndian.PutUint16(h[2:], uint16(len(p.Key)))
	binary.BigEndian.PutUint16(h[6:], p.VBucket)
	if len(p.Frames) > 0 {
		h[0], h[2] = magicFramedRequest, byte(len(p.Frames))
	}
	if p.Response {
		h[0] = magicResponse
		if len(p.Frames) > 0 {
			h[0] = magicFramedResponse
		}
		binary.BigEndian.PutUint16(h[6:], uint16(p.Status))
	}
	binary.BigEndian.PutUint32(h[8:], uint32(p.Size()-HeaderSize))
	binary.BigEndian.PutUint32(h[12:], p.Opaque)
	binary.BigEndian.PutUint64(h[16:], p.CAS)
	b = append(append(append(b, h[:]...), p.Frames...), p.Extras...)
	return append(b, p.Key...)
}

// Cut fills p from the start of b, which AppendTo or AppendHead has made, and
// returns what follows. The value is empty if b ends before it.
func (p *Packet) Cut(b []byte) (after []byte) {
	n, _ := p.setHeader(b)
	end := min(HeaderSize+n.body, len(b))
	p.setBody(b[HeaderSize:end], n)
	return b[end:]
}

// lengths are the sizes that a header announces.
type lengths struct {
	frames, extras, key, body int
}

// setHeader fills p from a header, and reports false if its magic is unknown.
func (p *Packet) setHeader(h []byte) (lengths, bool) {
	_ = h[HeaderSize-1]
	*p = Packet{
		Opcode:   Opcode(h[1]),
		Datatype: h[5],
		Opaque:   binary.BigEndian.Uint32(h[12:]),
		CAS:      binary.BigEndian.Uint64(h[16:]),
	}
	n := lengths{extras: int(h[4]), key: int(binary.BigEndian.Uint16(h[2:])), body: int(binary.BigEndian.Uint32(h[8:]))}
	if h[0] == magicFramedRequest || h[0] == magicFramedResponse {
		n.frames, n.key = int(h[2]), int(h[3])
	}
	switch h[0] {
	case magicRequest, magicFramedRequest:
		p.VBucket = binary.BigEndian.Uint16(h[6:])
	case magicResponse, magicFramedResponse:
		p.Response, p.Status = true, Status(binary.BigEndian.Uint16(h[6:]))
	default:
		return n, false
	}
	return n, true
}

func (p *Packet) setBody(b []byte, n lengths) {
	p.Frames, b = b[:n.frames:n.frames], b[n.frames:]
	p.Extras, b = b[:n.extras:n.extras], b[n.extras:]
	p.Key, p.Value = b[:n.key:n.key], b[n.key:len(b):len(b)]
}
