package memtext

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
)

// conversation is all that a session made of its input.
type conversation struct {
	packets []string
	answers string
	end     error
}

// converse runs a session as a connection does, with a server that gives every
// request one status.
func converse(t *testing.T, input io.Reader, status protocol.Status) (c conversation) {
	in := protocol.NewReader(input)
	var answers bytes.Buffer
	s := NewSession(in, func(b []byte) error { _, err := answers.Write(b); return err })
	for c.end == nil {
		if c.end = in.Fill(); c.end != nil {
			break
		}
		var batch []protocol.Packet
		for more := true; more; {
			var p protocol.Packet
			if more, c.end = s.Next(&p); more && p.Opcode == protocol.OpQuitQ {
				more, c.end = false, io.EOF
			} else if more {
				batch = append(batch, p)
			}
		}
		var replies []byte
		for _, p := range batch { // only now, as a later command must not spoil an earlier packet
			c.packets = append(c.packets, fmt.Sprintf("%s %q %x %q %d", p.Opcode, p.Key, p.Extras, p.Value, p.CAS))
			r := replyTo(&p, status)
			replies = r.AppendTo(replies)
		}
		require.NoError(t, s.Answer(replies, nil))
		require.Empty(t, s.owed)
	}
	c.answers = answers.String()
	return c
}

func replyTo(p *protocol.Packet, status protocol.Status) protocol.Packet {
	r := p.Reply()
	switch {
	case p.Opcode == protocol.OpNoop:
	case status != protocol.StatusOK:
		r.Status = status
	case p.Opcode == protocol.OpMetaRead || p.Opcode == protocol.OpMetaWrite:
		r.CAS, r.Extras, r.Value = 5, make([]byte, protocol.MetaReplySize), []byte("12345678")
	default:
		r.CAS, r.Extras, r.Value = 5, make([]byte, 4), []byte("12345678")
	}
	return r
}

func lines(text string) io.Reader { return strings.NewReader(strings.ReplaceAll(text, "|", "\r\n")) }

// However the bytes are cut into reads, the packets and the answers are the same.
func FuzzSession(f *testing.F) {
	for i, seed := range []string{
		"set k 1 0 1 noreply|a|add k 0 -1 0||cas k 0 0 2 9|ab|append k 0 0 1|abc|get k|",
		"get a b  c\ngets a|gat 10 a b|gats -1 a|touch a 5|delete a 0 noreply|incr a 1|decr a +2 noreply|",
		"mg a v c f k s t Ox q N30 T5 R9|ms YQ== 2 b MA N1 C5 F3|ab|md a C5 q|ma a MD D3 J4 N0 v t|mn|",
		"set a b 0 0 9|flush_all|flush_all 3|stats settings|version|verbosity 1|quit|get a|",
		"ms a 1 T T|x|ms a x|set k 0 0 99999999|ab",
		"mn|POST / HTTP/1.1|Host: x||flush_all|",
	} {
		f.Add([]byte(strings.ReplaceAll(seed, "|", "\r\n")), uint8(0))
		f.Add([]byte(strings.ReplaceAll(seed, "|", "\r\n")), uint8(1+i))
	}
	f.Fuzz(func(t *testing.T, input []byte, status uint8) {
		whole := converse(t, bytes.NewReader(input), protocol.Status(status))
		require.Equal(t, whole, converse(t, iotest.OneByteReader(bytes.NewReader(input)), protocol.Status(status)))
		require.True(t, whole.answers == "" || strings.HasSuffix(whole.answers, lineEnd), "%q", whole.answers)
	})
}

func TestValueOfARefusedCommandNeverRuns(t *testing.T) {
	for _, line := range []string{
		"set two words 0 0 9", "set two words 0 0 9 noreply", "cas two words 0 0 9 1", "set k x 0 9", "ms k 9 !",
		"add " + strings.Repeat("k", 251) + " 0 0 9", "ms " + strings.Repeat("k", 251) + " 9",
	} {
		c := converse(t, lines(line+"|flush_all|mn|"), protocol.StatusOK)
		require.NotContains(t, strings.Join(c.packets, "\n"), protocol.OpFlush.String(), line)
		require.True(t, strings.HasSuffix(c.answers, "\r\nMN\r\n"), "%s: %q", line, c.answers)
	}
}

func TestHTTPEndsTheSession(t *testing.T) {
	for _, method := range []string{"POST", "GET", "OPTIONS", "mn", "get", "set"} {
		c := converse(t, lines(method+" / HTTP/1.1|Host: localhost||flush_all|"), protocol.StatusOK)
		require.Equal(t, conversation{end: ErrHTTP}, c, method)
	}
	require.Equal(t, "END\r\nEND\r\n", converse(t, lines("get HTTP/1.1|get / HTTP/1.1|"), protocol.StatusNotFound).answers)
}

func TestOnlyAGetMayHaveALongLine(t *testing.T) {
	keys := strings.Repeat(" k", maxLine)
	c := converse(t, lines("delete"+keys+"|mn|"), protocol.StatusOK)
	require.Equal(t, "CLIENT_ERROR line too long\r\n", c.answers)
	require.ErrorIs(t, c.end, ErrLongLine)

	c = converse(t, lines("get"+keys+"|"), protocol.StatusNotFound)
	require.Len(t, c.packets, maxLine)
	require.Equal(t, "END\r\n", c.answers)
}

func TestAnErrorEndsAGet(t *testing.T) {
	c := converse(t, lines("get a b c|mn|"), protocol.StatusTryAgain)
	require.Regexp(t, "^SERVER_ERROR [^\r\n]+\r\nMN\r\n$", c.answers)
}
