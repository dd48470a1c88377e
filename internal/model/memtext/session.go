// Package memtext translates memcached's text protocol, classic and meta, to and
// from the binary one. It knows the commands' spelling, not their effect.
//
// Each command becomes a packet, or one for each key, and none of them is quiet.
// The replies therefore come one for each, in order, and a [Session] needs only a
// queue to know how to word them. Even a command that is refused here becomes a
// packet, a no-op, so that its error keeps its place among the answers.
package memtext

import (
	"bytes"
	"errors"

	"github.com/settee/settee/internal/model/protocol"
)

// maxLine bounds a command's line. That of a get, which lists keys, may be as long
// as a packet.
const maxLine = 16 << 10

// The errors that end a session.
var (
	// ErrHTTP guards against web pages, which can post any lines to any port.
	ErrHTTP     = errors.New("the client sent an HTTP request to the data port")
	ErrLongLine = errors.New("a line of the text protocol is too long")
)

// Opens reports whether a connection's first byte starts a text command. No binary
// packet starts so, and neither does a TLS handshake.
func Opens(first byte) bool { return first >= ' ' && first <= '~' || first == '\r' || first == '\n' }

// Session is one connection's translator. Its packets point into the reader's
// buffer, so all of them must be answered before the reader's next Fill.
type Session struct {
	in    *protocol.Reader
	write func([]byte) error

	// searched is how many of the bytes in hand are known to have no line's end.
	searched int
	// stray is how many bytes may yet come of the value of a refused command.
	stray int
	// retrieval is the get whose keys are not all packets yet.
	retrieval retrieval
	// begun is set from the first line on, and ended is why there are no more.
	begun bool
	ended error
	// scratch holds what packets need beyond the line's bytes, until nothing is owed.
	scratch []byte

	// owed are the answers to come, and answered counts those that came before.
	owed     []answer
	answered uint32
	// spoiled is set from an error within a get until its last key.
	spoiled bool
	out     []byte
}

// NewSession returns a session that reads commands from in, and writes answers with write.
func NewSession(in *protocol.Reader, write func([]byte) error) *Session {
	return &Session{in: in, write: write}
}

// Next makes a packet of what has already arrived, and reports false if that is too
// little. After an error the connection must end, once the answers so far are written.
func (s *Session) Next(p *protocol.Packet) (bool, error) {
	if len(s.retrieval.keys) > 0 {
		s.nextKey(p)
		return true, nil
	}
	if s.ended != nil {
		return false, s.ended
	}
	if len(s.owed) == 0 {
		s.scratch = s.scratch[:0]
	}
	b := s.in.Buffered()
	i := bytes.IndexByte(b[s.searched:], '\n')
	end := s.searched + i
	if i < 0 {
		end = len(b)
	}
	if end > maxLine && (end > s.in.Limit || !listsKeys(b)) {
		s.ended = ErrLongLine
		s.say(p, "CLIENT_ERROR line too long")
		return true, nil
	}
	if s.searched = end; i < 0 {
		s.in.Expect(2 * end)
		return false, nil
	}
	c := command{words: words(bytes.TrimSuffix(b[:end], []byte("\r"))), input: b, size: end + 1}
	if !s.translate(&c, p) {
		s.in.Expect(c.size)
		return false, s.ended
	}
	s.in.Take(c.size)
	s.searched = 0
	return true, nil
}

func listsKeys(b []byte) bool {
	line := words(b[:maxLine])
	name := string(line.next())
	return name == "get" || name == "gets" || name == "gat" || name == "gats"
}

// command is one command while it is parsed.
type command struct {
	words
	// input has all that has arrived, from the command's start. The command takes
	// size bytes: its line, and its value once that is known to follow.
	input []byte
	size  int
}

// translate fills p and queues its answer, or reports false if the command has not
// all arrived, or has ended the session.
func (s *Session) translate(c *command, p *protocol.Packet) bool {
	if s.stray > 0 {
		// memcached reads a refused command's value as commands. Clients expect its
		// errors, but a value that says "flush_all" must not run.
		if s.stray = max(s.stray-c.size, -1); s.stray >= 0 {
			s.say(p, unknownCommand)
			return true
		}
	}
	line := c.words
	if !s.begun && isRequestLine(line) { // its method may be spelt like a command
		s.ended = ErrHTTP
		return false
	}
	s.begun = true
	switch name := c.next(); string(name) {
	case "get", "gets", "gat", "gats":
		s.retrieve(c, p, name[1] == 'a', len(name) == 4)
	case "set":
		return s.store(c, p, protocol.OpSet, false)
	case "add":
		return s.store(c, p, protocol.OpAdd, false)
	case "replace":
		return s.store(c, p, protocol.OpReplace, false)
	case "append":
		return s.store(c, p, protocol.OpAppend, false)
	case "prepend":
		return s.store(c, p, protocol.OpPrepend, false)
	case "cas":
		return s.store(c, p, protocol.OpSet, true)
	case "delete":
		s.delete(c, p)
	case "incr":
		s.count(c, p, protocol.OpIncrement)
	case "decr":
		s.count(c, p, protocol.OpDecrement)
	case "touch":
		s.touch(c, p)
	case "flush_all":
		s.flush(c, p)
	case "stats":
		s.ask(p, protocol.Packet{Opcode: protocol.OpStat, Key: bytes.Trim(c.words, " ")}, answer{kind: statLines})
	case "version":
		s.ask(p, protocol.Packet{Opcode: protocol.OpVersion}, answer{kind: versionLine})
	case "verbosity":
		s.verbosity(c, p)
	case "quit":
		*p = protocol.Packet{Opcode: protocol.OpQuitQ}
	case "mg":
		s.metaGet(c, p)
	case "ms":
		return s.metaSet(c, p)
	case "md":
		s.metaDelete(c, p)
	case "ma":
		s.metaCount(c, p)
	case "mn":
		s.say(p, "MN")
	default:
		if isRequestLine(line) {
			s.ended = ErrHTTP
			return false
		}
		s.say(p, unknownCommand)
	}
	return true
}

// isRequestLine reports whether a line is HTTP's method, target and version.
func isRequestLine(line words) bool {
	a := line.arguments()
	return a.count == 3 && bytes.HasPrefix(a.word[2], []byte("HTTP/"))
}

// ask makes p a request whose reply is to be worded as a.
func (s *Session) ask(p *protocol.Packet, request protocol.Packet, a answer) {
	*p = request
	p.Opaque = s.answered + uint32(len(s.owed))
	s.owed = append(s.owed, a)
}

// say makes p a request that does nothing, and whose answer is a line.
func (s *Session) say(p *protocol.Packet, line string) { s.sayUnless(false, p, line) }

func (s *Session) sayUnless(noreply bool, p *protocol.Packet, line string) {
	s.ask(p, protocol.Packet{Opcode: protocol.OpNoop}, answer{kind: fixedLine, line: line, noreply: noreply})
}

// keep returns what has been appended to scratch in b, and keeps it from reuse.
func (s *Session) keep(b []byte) []byte {
	kept := b[len(s.scratch):len(b):len(b)]
	s.scratch = b
	return kept
}
