package memtext

import (
	"encoding/binary"
	"math"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// Clients match some errors by their text, so these are memcached's.
const (
	unknownCommand = "ERROR"
	badFormat      = "CLIENT_ERROR bad command line format"
	badExpiry      = "CLIENT_ERROR invalid exptime argument"
	badChunk       = "CLIENT_ERROR bad data chunk"
	notANumber     = "CLIENT_ERROR cannot increment or decrement non-numeric value"
	tooLarge       = "SERVER_ERROR object too large for cache"
)

const lineEnd = "\r\n"

// retrieval is a get, gets, gat or gats.
type retrieval struct {
	keys    words
	opcode  protocol.Opcode
	extras  []byte
	withCAS bool
}

func (s *Session) retrieve(c *command, p *protocol.Packet, touches, withCAS bool) {
	if c.empty() {
		s.say(p, unknownCommand)
		return
	}
	r := retrieval{opcode: protocol.OpGet, withCAS: withCAS}
	if touches {
		at, ok := expiry(c.next())
		if !ok {
			s.say(p, badExpiry)
			return
		}
		if c.empty() {
			s.say(p, "END")
			return
		}
		r.opcode, r.extras = protocol.OpGetAndTouch, s.keep(binary.BigEndian.AppendUint32(s.scratch, at))
	}
	for rest := c.words; len(rest) > document.MaxKeySize; {
		if len(rest.next()) > document.MaxKeySize {
			s.say(p, badFormat)
			return
		}
	}
	r.keys = c.words
	s.retrieval = r
	s.nextKey(p)
}

func (s *Session) nextKey(p *protocol.Packet) {
	r := &s.retrieval
	key := r.keys.next()
	if r.keys.empty() {
		r.keys = nil
	}
	s.ask(p, protocol.Packet{Opcode: r.opcode, Extras: r.extras, Key: key}, answer{kind: valueLines, key: key, withCAS: r.withCAS, last: r.keys == nil})
}

// store translates set, add, replace, append, prepend and cas.
func (s *Session) store(c *command, p *protocol.Packet, opcode protocol.Opcode, compares bool) bool {
	a, needed := c.arguments(), 4
	flags, flagsOK := number(a.word[1], math.MaxUint32)
	at, expiryOK := expiry(a.word[2])
	size, sizeOK := length(a.word[3])
	request, casOK := protocol.Packet{Opcode: opcode, Key: a.word[0]}, true
	if compares {
		request.CAS, casOK = number(a.word[4], math.MaxUint64)
		request.CAS, needed = expectedCAS(request.CAS), 5
	}
	if counted := a.count == needed || a.count == needed+1; !counted || len(request.Key) > document.MaxKeySize || !flagsOK || !expiryOK || !sizeOK || !casOK {
		s.expectStray(c.announced(compares))
		if counted {
			s.sayUnless(a.noreply, p, badFormat)
		} else {
			s.say(p, unknownCommand)
		}
		return true
	}
	value, refusal, arrived := s.value(c, size)
	switch {
	case !arrived:
		return false
	case refusal != "":
		s.sayUnless(a.noreply, p, refusal)
		return true
	case opcode != protocol.OpAppend && opcode != protocol.OpPrepend:
		request.Extras = s.storeExtras(uint32(flags), at)
	}
	request.Value = value
	s.ask(p, request, answer{kind: storedLine, withCAS: compares, noreply: a.noreply})
	return true
}

func (s *Session) storeExtras(flags, expiry uint32) []byte {
	return s.keep(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(s.scratch, flags), expiry))
}

// announced returns the word that gives the value's size in a storage command that
// is malformed. It counts from the end, since the usual fault is a space in the key.
func (c *command) announced(compares bool) []byte {
	line := c.words
	word := line.last()
	if string(word) == "noreply" {
		word = line.last()
	}
	if compares {
		word = line.last()
	}
	return word
}

func (s *Session) expectStray(size []byte) {
	if n, ok := length(size); ok {
		s.stray = n + len(lineEnd)
	}
}

// value adds to the command the value that follows its line. One that is too large
// is refused at once, and skipped as it arrives.
func (s *Session) value(c *command, size int) (value []byte, refusal string, arrived bool) {
	start := c.size
	c.size += size + len(lineEnd)
	switch {
	case size > min(document.MaxValueSize, s.in.Limit):
		return nil, tooLarge, true
	case len(c.input) < c.size:
		return nil, "", false
	case string(c.input[start+size:c.size]) != lineEnd:
		return nil, badChunk, true
	}
	return c.input[start : start+size : start+size], "", true
}

func (s *Session) delete(c *command, p *protocol.Packet) {
	a := c.arguments()
	a.noreply = a.noreply && a.count > 1
	plain := 1                    // how many words it should have
	if string(a.word[1]) == "0" { // the delay that old clients send
		plain++
	}
	if a.noreply {
		plain++
	}
	switch {
	case a.count < 1 || a.count > 3:
		s.say(p, unknownCommand)
	case a.count != plain:
		s.sayUnless(a.noreply, p, badFormat+".  Usage: delete <key> [noreply]")
	case len(a.word[0]) > document.MaxKeySize:
		s.sayUnless(a.noreply, p, badFormat)
	default:
		s.ask(p, protocol.Packet{Opcode: protocol.OpDelete, Key: a.word[0]}, answer{kind: foundLine, line: "DELETED", noreply: a.noreply})
	}
}

// keyAndWord reads the arguments of incr, decr and touch, or refuses them.
func (s *Session) keyAndWord(c *command, p *protocol.Packet) (a arguments, ok bool) {
	switch a = c.arguments(); {
	case a.count != 2 && a.count != 3:
		s.say(p, unknownCommand)
	case len(a.word[0]) > document.MaxKeySize:
		s.sayUnless(a.noreply, p, badFormat)
	default:
		ok = true
	}
	return a, ok
}

func (s *Session) count(c *command, p *protocol.Packet, opcode protocol.Opcode) {
	const neverCreate = math.MaxUint32
	a, ok := s.keyAndWord(c, p)
	if !ok {
		return
	}
	delta, ok := number(a.word[1], math.MaxUint64)
	if !ok {
		s.sayUnless(a.noreply, p, "CLIENT_ERROR invalid numeric delta argument")
		return
	}
	extras := s.keep(binary.BigEndian.AppendUint32(protocol.AppendUint64s(s.scratch, delta, 0), neverCreate))
	s.ask(p, protocol.Packet{Opcode: opcode, Extras: extras, Key: a.word[0]}, answer{kind: numberLine, noreply: a.noreply})
}

func (s *Session) touch(c *command, p *protocol.Packet) {
	a, ok := s.keyAndWord(c, p)
	if !ok {
		return
	}
	at, ok := expiry(a.word[1])
	if !ok {
		s.sayUnless(a.noreply, p, badExpiry)
		return
	}
	extras := s.keep(binary.BigEndian.AppendUint32(s.scratch, at))
	s.ask(p, protocol.Packet{Opcode: protocol.OpTouch, Extras: extras, Key: a.word[0]}, answer{kind: foundLine, line: "TOUCHED", noreply: a.noreply})
}

func (s *Session) flush(c *command, p *protocol.Packet) {
	a := c.arguments()
	at, ok := uint32(0), true
	if a.count == 2 || (a.count == 1 && !a.noreply) {
		at, ok = expiry(a.word[0])
	}
	switch {
	case a.count > 2:
		s.say(p, unknownCommand)
	case !ok:
		s.sayUnless(a.noreply, p, badExpiry)
	default:
		extras := s.keep(binary.BigEndian.AppendUint32(s.scratch, at))
		s.ask(p, protocol.Packet{Opcode: protocol.OpFlush, Extras: extras}, answer{kind: fixedLine, line: "OK", noreply: a.noreply})
	}
}

// verbosity is answered and has no effect: the log's level is the operator's to set.
func (s *Session) verbosity(c *command, p *protocol.Packet) {
	a := c.arguments()
	switch _, ok := number(a.word[0], math.MaxUint32); {
	case a.count != 1 && a.count != 2:
		s.say(p, unknownCommand)
	case !ok:
		s.sayUnless(a.noreply, p, badFormat)
	default:
		s.sayUnless(a.noreply, p, "OK")
	}
}
