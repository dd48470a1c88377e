package protocol

import (
	"encoding/binary"
	"math"
)

// One of memcached's meta commands can do several things to a key in one step,
// which no classic packet can. OpMetaRead and OpMetaWrite are settee's own, and
// carry such a step. Their extras are a MetaRequest, and their replies' a MetaReply.

// MetaRequest says which classic command runs, and what it does besides.
type MetaRequest struct {
	Command Opcode
	Options MetaOptions
	// Expiry is for a document that exists, and NewExpiry for one that is created.
	Expiry, NewExpiry uint32
	// Flags are for a document that is created.
	Flags uint32
	// ClaimBefore, if not zero, is an expiry. A touch claims a document whose own is earlier.
	ClaimBefore    uint32
	Delta, Initial uint64
}

// MetaOptions is a set of things that a MetaRequest asks for.
type MetaOptions uint8

// The options.
const (
	MetaTouch  MetaOptions = 1 << iota // set the expiry of a document that exists
	MetaCreate                         // create one that does not
)

// MetaRequestSize is the length of a MetaRequest on the wire.
const MetaRequestSize = 34

// AppendTo appends the wire form to b.
func (m *MetaRequest) AppendTo(b []byte) []byte {
	b = appendUint32s(append(b, byte(m.Command), byte(m.Options)), m.Expiry, m.NewExpiry, m.Flags, m.ClaimBefore)
	return AppendUint64s(b, m.Delta, m.Initial)
}

// MetaRequestOf decodes MetaRequestSize bytes.
func MetaRequestOf(b []byte) MetaRequest {
	be := binary.BigEndian
	return MetaRequest{
		Command: Opcode(b[0]), Options: MetaOptions(b[1]),
		Expiry: be.Uint32(b[2:]), NewExpiry: be.Uint32(b[6:]), Flags: be.Uint32(b[10:]), ClaimBefore: be.Uint32(b[14:]),
		Delta: be.Uint64(b[18:]), Initial: be.Uint64(b[26:]),
	}
}

// MetaReply describes a document as the command left it.
type MetaReply struct {
	Flags, Size uint32
	// TTL is the seconds that it has left, and OldTTL those that it had before.
	TTL, OldTTL uint32
	Facts       MetaFacts
}

// Forever is the TTL of a document that does not expire.
const Forever = math.MaxUint32

// MetaFacts is a set of things that a MetaReply reports.
type MetaFacts uint8

// The facts. A claim makes one client responsible for computing a value anew, so
// that the others need not. It ends when the value is written.
const (
	MetaCreated MetaFacts = 1 << iota
	MetaWon               // this command has claimed the document
	MetaClaimed           // an earlier one has
)

// MetaReplySize is the length of a MetaReply on the wire.
const MetaReplySize = 17

// AppendTo appends the wire form to b.
func (m *MetaReply) AppendTo(b []byte) []byte {
	return append(appendUint32s(b, m.Flags, m.Size, m.TTL, m.OldTTL), byte(m.Facts))
}

// MetaReplyOf decodes MetaReplySize bytes.
func MetaReplyOf(b []byte) MetaReply {
	be := binary.BigEndian
	return MetaReply{Flags: be.Uint32(b), Size: be.Uint32(b[4:]), TTL: be.Uint32(b[8:]), OldTTL: be.Uint32(b[12:]), Facts: MetaFacts(b[16])}
}

func appendUint32s(b []byte, numbers ...uint32) []byte {
	for _, n := range numbers {
		b = binary.BigEndian.AppendUint32(b, n)
	}
	return b
}
