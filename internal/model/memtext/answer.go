package memtext

import (
	"cmp"
	"encoding/binary"
	"errors"
	"strconv"
	"strings"

	"github.com/settee/settee/internal/model/protocol"
)

// answer is what a command's reply lacks to be worded.
type answer struct {
	kind kind
	// noreply silences a classic command's errors too, as its client reads nothing.
	noreply bool
	// withCAS says that a get shows the CAS, or that a write compares it.
	withCAS bool
	last    bool // of a get's keys
	size    uint32
	line    string // for success
	key     []byte

	flags words
	given letters
	cas   uint64
}

type kind uint8

const (
	fixedLine kind = iota
	foundLine
	storedLine
	numberLine
	versionLine
	valueLines
	statLines
	metaGot
	metaStored
	metaDeleted
	metaCounted
)

// keptOutput is the most memory that a session keeps for its answers.
const keptOutput = 1 << 20

var errOutOfStep = errors.New("a reply does not belong to the text command whose turn it is")

// Answer words replies, which are packets in their wire form, and writes them. If
// rest is not nil, it is the value of the last, which is too large to copy.
func (s *Session) Answer(replies, rest []byte) error {
	var r protocol.Packet
	out, done := s.out[:0], 0
	for len(replies) > 0 {
		if replies = r.Cut(replies); done == len(s.owed) || r.Opaque != s.answered+uint32(done) {
			return errOutOfStep
		}
		if len(replies) == 0 && rest != nil {
			r.Value = rest
		}
		a := &s.owed[done]
		if a.kind != statLines || len(r.Key) == 0 {
			done++
		}
		var value []byte
		if out, value = s.word(out, a, &r); len(replies) == 0 && rest != nil && value != nil {
			if err := errors.Join(s.write(out), s.write(value)); err != nil {
				return err
			}
			out = append(out[:0], lineEnd...)
		} else if value != nil {
			out = append(append(out, value...), lineEnd...)
		}
		if a.last {
			out = s.endValues(out)
		}
	}
	left := copy(s.owed, s.owed[done:])
	clear(s.owed[left:]) // or they would keep the buffer of a large command
	s.owed, s.answered = s.owed[:left], s.answered+uint32(done)
	if s.out = out; cap(out) > keptOutput {
		s.out = nil
	}
	return s.write(out)
}

// word appends the line that answers a reply, if any, and returns the value that is
// to follow it, or nil.
func (s *Session) word(out []byte, a *answer, r *protocol.Packet) (_, value []byte) {
	switch {
	case a.kind == valueLines:
		return s.wordValue(out, a, r)
	case a.kind >= metaGot:
		return a.wordMeta(out, r)
	case a.noreply:
		return out, nil
	case r.Status != protocol.StatusOK:
		out = append(out, a.refusal(r)...)
	case a.kind == storedLine:
		out = append(out, "STORED"...)
	case a.kind == numberLine:
		out = strconv.AppendUint(out, binary.BigEndian.Uint64(r.Value), 10)
	case a.kind == versionLine:
		out = append(append(out, "VERSION "...), r.Value...)
	case a.kind == statLines && len(r.Key) == 0:
		out = append(out, "END"...)
	case a.kind == statLines:
		out = append(out, "STAT "+oneWord(r.Key)+" "+oneWord(r.Value)...)
	default:
		out = append(out, a.line...)
	}
	return append(out, lineEnd...), nil
}

func (s *Session) wordValue(out []byte, a *answer, r *protocol.Packet) (_, value []byte) {
	if s.spoiled || r.Status == protocol.StatusNotFound {
		return out, nil
	}
	if r.Status != protocol.StatusOK { // the error takes the place of all that is left, END included
		s.spoiled = true
		return append(append(out, failure(r)...), lineEnd...), nil
	}
	out = append(append(out, "VALUE "...), a.key...)
	out = appendNumber(out, " ", uint64(binary.BigEndian.Uint32(r.Extras)))
	if out = appendNumber(out, " ", uint64(len(r.Value))); a.withCAS {
		out = appendNumber(out, " ", r.CAS)
	}
	return append(out, lineEnd...), r.Value
}

func (s *Session) endValues(out []byte) []byte {
	if s.spoiled {
		s.spoiled = false
		return out
	}
	return append(out, "END"+lineEnd...)
}

// refusal words a classic command's status.
func (a *answer) refusal(r *protocol.Packet) string {
	switch missing := r.Status == protocol.StatusNotFound; {
	case a.kind == statLines && missing:
		return unknownCommand
	case a.kind == storedLine && a.withCAS && r.Status == protocol.StatusExists:
		return "EXISTS"
	case a.kind == storedLine && !a.withCAS && (missing || notStored(r)):
		return "NOT_STORED"
	case missing:
		return "NOT_FOUND"
	case r.Opcode == protocol.OpFlush && r.Status == protocol.StatusNotSupported:
		return "CLIENT_ERROR flush_all not allowed"
	}
	return failure(r)
}

func notStored(r *protocol.Packet) bool {
	return r.Status == protocol.StatusNotStored || (r.Status == protocol.StatusExists && r.Opcode == protocol.OpAdd)
}

// failure words a status that is an error in any command.
func failure(r *protocol.Packet) string {
	switch r.Status {
	case protocol.StatusTooBig:
		return tooLarge
	case protocol.StatusBadCounter:
		return notANumber
	case protocol.StatusAuthFailed, protocol.StatusForbidden:
		return "CLIENT_ERROR unauthenticated: the text protocol has no login, and needs a bucket with anonymous = true"
	}
	return "SERVER_ERROR " + strings.Join(strings.Fields(r.Err().Error()), " ")
}

// oneWord keeps a stat's line to the three words that monitors insist on.
func oneWord(b []byte) string {
	return cmp.Or(strings.Join(strings.Fields(string(b)), "_"), "NULL")
}

func appendNumber(out []byte, before string, n uint64) []byte {
	return strconv.AppendUint(append(out, before...), n, 10)
}
