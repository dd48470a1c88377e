package memtext

import (
	"cmp"
	"encoding/base64"
	"math"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

const (
	// maxOpaque is the length of the longest O flag, without its letter.
	maxOpaque = 32

	badToken    = "CLIENT_ERROR bad token in command line format"
	unknownFlag = "CLIENT_ERROR invalid flag"
	// badFlag is all that md and ma say about any of their flags.
	badFlag = "CLIENT_ERROR invalid or duplicate flag"
)

// letters is a set of flags.
type letters uint64

func letter(c byte) letters {
	if c < 'A' || c > 'z' {
		return 0
	}
	return 1 << (c - 'A')
}

func (l letters) has(c byte) bool { return l&letter(c) != 0 }

// meta is the line of a meta command.
type meta struct {
	// The key as it was sent, and as it is stored.
	written, key []byte
	flags        words
	given        letters

	protocol.MetaRequest
	cas  uint64
	mode byte
	// longOpaque is an error that memcached finds after the others.
	longOpaque bool
}

// parseFlags returns the refusal of the last flag that is wrong, or "". A flag
// that means nothing to the command is accepted, as in memcached. One that settee
// could not honour is not.
func (s *Session) parseFlags(m *meta, flags words) (refusal string) {
	m.key, m.flags, m.Delta = m.written, flags, 1
	for flag := flags.next(); len(flag) > 0 && refusal != unknownFlag; flag = flags.next() {
		if m.given.has(flag[0]) {
			return "CLIENT_ERROR duplicate flag"
		}
		m.given |= letter(flag[0])
		refusal = cmp.Or(m.parseFlag(flag[0], flag[1:]), refusal)
	}
	if refusal == "" && m.given.has('b') {
		decoded, err := base64.StdEncoding.AppendDecode(s.scratch, m.written)
		if m.key = s.keep(decoded); err != nil || len(m.key) == 0 {
			return "CLIENT_ERROR error decoding key"
		}
	}
	return refusal
}

func (m *meta) parseFlag(name byte, token []byte) (refusal string) {
	ok := true
	switch refusal = badToken; name {
	case 'b', 'c', 'f', 'k', 'q', 's', 't', 'v':
	case 'u', 'P', 'L': // hints to the cache and to proxies
	case 'O':
		m.longOpaque = len(token) > maxOpaque
	case 'N':
		m.Options |= protocol.MetaCreate
		m.NewExpiry, ok = expiry(token)
	case 'T':
		m.Options |= protocol.MetaTouch
		m.Expiry, ok = expiry(token)
	case 'R':
		m.ClaimBefore, ok = expiry(token)
	case 'C':
		m.cas, ok = number(token, math.MaxUint64)
	case 'F':
		var flags uint64
		flags, ok = number(token, math.MaxUint32)
		m.Flags, refusal = uint32(flags), badFormat
	case 'D':
		m.Delta, ok = number(token, math.MaxUint64)
		refusal = "CLIENT_ERROR invalid numeric delta value"
	case 'J':
		m.Initial, ok = number(token, math.MaxUint64)
		refusal = "CLIENT_ERROR invalid numeric initial value"
	case 'M':
		if len(token) != 1 {
			return "CLIENT_ERROR incorrect length for M token"
		}
		m.mode = token[0]
	default:
		return unknownFlag
	}
	if ok {
		return ""
	}
	return refusal
}

// parseMeta reads a key and flags. vague, if set, replaces the refusal of a flag.
func (s *Session) parseMeta(m *meta, key []byte, flags words, vague string) (refusal string) {
	switch m.written = key; {
	case len(key) == 0:
		return unknownCommand
	case len(key) > document.MaxKeySize:
		return badFormat
	}
	switch refusal = s.parseFlags(m, flags); {
	case refusal != "" && vague != "":
		return vague
	case refusal == "" && m.longOpaque:
		return "CLIENT_ERROR opaque token too long"
	}
	return refusal
}

func (m *meta) answer(k kind) answer {
	return answer{kind: k, key: m.written, flags: m.flags, given: m.given, cas: m.cas}
}

// expiryOfCreated lets a T that follows N apply to a new document too, since
// memcached carries out the flags in order.
func (m *meta) expiryOfCreated() {
	for flags := m.flags; m.given.has('T') && m.given.has('N'); {
		switch flags.last()[0] {
		case 'T':
			m.NewExpiry = m.Expiry
			return
		case 'N':
			return
		}
	}
}

func (s *Session) packet(opcode protocol.Opcode, m *meta) protocol.Packet {
	return protocol.Packet{Opcode: opcode, Extras: s.keep(m.AppendTo(s.scratch)), Key: m.key}
}

func (s *Session) metaGet(c *command, p *protocol.Packet) {
	var m meta
	key := c.next()
	if refusal := s.parseMeta(&m, key, c.words, ""); refusal != "" {
		s.say(p, refusal)
		return
	}
	m.expiryOfCreated()
	opcode, without, with := protocol.OpMetaRead, protocol.OpGetMeta, protocol.OpGet
	if m.Options != 0 || m.ClaimBefore != 0 {
		opcode, without, with = protocol.OpMetaWrite, protocol.OpTouch, protocol.OpGetAndTouch
	}
	if m.Command, m.Flags = without, 0; m.given.has('v') {
		m.Command = with
	}
	s.ask(p, s.packet(opcode, &m), m.answer(metaGot))
}

var storeModes = map[byte]protocol.Opcode{
	0: protocol.OpSet, 'S': protocol.OpSet, 'E': protocol.OpAdd, 'R': protocol.OpReplace, 'A': protocol.OpAppend, 'P': protocol.OpPrepend,
}

func (s *Session) metaSet(c *command, p *protocol.Packet) bool {
	key, announced := c.next(), c.next()
	size, ok := length(announced)
	switch {
	case len(key) == 0:
		s.say(p, unknownCommand)
		return true
	case !ok || len(key) > document.MaxKeySize:
		s.expectStray(announced)
		s.say(p, badFormat)
		return true
	}
	var m meta
	refusal := s.parseMeta(&m, key, c.words, "")
	opcode, ok := storeModes[m.mode]
	if refusal == "" && !ok {
		refusal = "CLIENT_ERROR invalid mode for ms M token"
	}
	value, badValue, arrived := s.value(c, size)
	switch {
	case refusal != "":
		s.say(p, refusal)
	case !arrived:
		return false
	case badValue != "":
		s.say(p, badValue)
	default:
		request, a := s.storeRequest(opcode, &m), m.answer(metaStored)
		request.Value, a.size, a.withCAS = value, uint32(size), request.CAS != 0
		s.ask(p, request, a)
	}
	return true
}

func (s *Session) storeRequest(opcode protocol.Opcode, m *meta) (request protocol.Packet) {
	if opcode == protocol.OpAppend || opcode == protocol.OpPrepend {
		m.Command, m.Options, m.ClaimBefore = opcode, m.Options&protocol.MetaCreate, 0
		request = s.packet(protocol.OpMetaWrite, m)
		request.CAS = m.cas
		return request
	}
	request = protocol.Packet{Opcode: opcode, Extras: s.storeExtras(m.Flags, m.Expiry), Key: m.key}
	if m.given.has('C') && opcode != protocol.OpAdd {
		request.CAS = expectedCAS(m.cas)
	}
	return request
}

func (s *Session) metaDelete(c *command, p *protocol.Packet) {
	var m meta
	key := c.next()
	if refusal := s.parseMeta(&m, key, c.words, badFlag); refusal != "" {
		s.say(p, refusal)
		return
	}
	request := protocol.Packet{Opcode: protocol.OpDelete, Key: m.key}
	if m.given.has('C') {
		request.CAS = expectedCAS(m.cas)
	}
	s.ask(p, request, m.answer(metaDeleted))
}

func (s *Session) metaCount(c *command, p *protocol.Packet) {
	var m meta
	key := c.next()
	if refusal := s.parseMeta(&m, key, c.words, badFlag); refusal != "" {
		s.say(p, refusal)
		return
	}
	switch m.mode {
	case 0, 'I', '+':
		m.Command = protocol.OpIncrement
	case 'D', '-':
		m.Command = protocol.OpDecrement
	default:
		s.say(p, "CLIENT_ERROR invalid mode for ma M token")
		return
	}
	m.expiryOfCreated()
	m.Flags, m.ClaimBefore = 0, 0
	request := s.packet(protocol.OpMetaWrite, &m)
	request.CAS = m.cas
	s.ask(p, request, m.answer(metaCounted))
}
