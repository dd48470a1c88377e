package follow

import (
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// Each script starts with a flush, and is sent in pipelines of random lengths.
const pipelines = 25

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func randomKey(r *rand.Rand) string {
	return pick(r, "a", "a", "b", "b", "c", "c", strings.Repeat("k", 250), strings.Repeat("k", 251))
}

func randomValue(r *rand.Rand) string { return pick(r, "", "1", "42", "x", strings.Repeat("v", 500)) }

var casOfGets = regexp.MustCompile(`^(VALUE \S+ \d+ \d+) \d+$`)

// textAnswers returns a node's lines, less their CAS values.
func textAnswers(t *testing.T, m *testbed.Member, seed uint64) (lines []string) {
	r, c := rand.New(rand.NewPCG(seed, 0)), testbed.DialLines(t, m.KV)
	c.Expect("flush_all|", "OK|")
	for range pipelines {
		var commands strings.Builder
		for range 1 + r.IntN(60) {
			key, value, quiet, meta := randomKey(r), randomValue(r), pick(r, "", "", " noreply"), pick(r, "", " q", " k O7")
			store := fmt.Sprintf("%s %d %s %d", key, r.IntN(3), pick(r, "0", "0", "1000", "-1"), len(value))
			commands.WriteString(pick(r,
				pick(r, "set ", "add ", "replace ", "append ", "prepend ")+store+quiet+"|"+value,
				"set "+store+quiet+"|"+value,
				"cas "+store+" 7"+quiet+"|"+value,
				pick(r, "get ", "gets ", "gat 0 ")+key+pick(r, "", " b c a"),
				pick(r, "incr ", "decr ", "touch ")+key+" 5000"+quiet,
				"delete "+key+quiet,
				"mg "+key+pick(r, " v f s", " v N1000", " v T0")+meta,
				fmt.Sprintf("ms %s %d M%s%s|%s", key, len(value), pick(r, "S", "E", "A", "R"), meta, value),
				pick(r, "md ", "ma ")+key+meta,
				pick(r, "mn", "mn", "nonsense", "get", "stats items", "stats none", "verbosity 1", "flush_all"+quiet),
			) + "|")
		}
		for line := range strings.SplitSeq(c.Do(commands.String()), "|") {
			lines = append(lines, casOfGets.ReplaceAllString(line, "$1"))
		}
	}
	return lines
}

func randomPacket(r *rand.Rand) *protocol.Packet {
	key := randomKey(r)
	p := &protocol.Packet{Key: []byte(key)}
	switch r.IntN(8) {
	case 0, 1:
		p.Opcode = pick(r, protocol.OpGet, protocol.OpGetQ, protocol.OpGetK, protocol.OpGetKQ)
	case 2, 3:
		p.Opcode = pick(r, protocol.OpSet, protocol.OpSetQ, protocol.OpAdd, protocol.OpAddQ, protocol.OpReplace, protocol.OpReplaceQ)
		p.Extras, p.Value, p.CAS = []byte{0, 0, 0, byte(r.IntN(3)), 0, 0, 0, 0}, []byte(randomValue(r)), pick[uint64](r, 0, 0, 0, 7)
	case 4:
		p.Opcode, p.Value = pick(r, protocol.OpAppend, protocol.OpAppendQ, protocol.OpPrepend, protocol.OpPrependQ), []byte(randomValue(r))
	case 5:
		p = counting(pick(r, protocol.OpIncrement, protocol.OpIncrementQ, protocol.OpDecrement, protocol.OpDecrementQ), key, 3)
	case 6:
		p.Opcode, p.Extras = pick(r, protocol.OpTouch, protocol.OpGetAndTouch, protocol.OpGATQ, protocol.OpGATK, protocol.OpGATKQ), make([]byte, 4)
	default:
		const unknown = 0xf0
		if p.Opcode = pick(r, protocol.OpDelete, protocol.OpDeleteQ, protocol.OpSet, protocol.OpStat, unknown); r.IntN(4) == 0 {
			p = &protocol.Packet{Opcode: pick(r, protocol.OpNoop, protocol.OpNoop, protocol.OpSASLList, protocol.OpFlush, protocol.OpFlushQ)}
		}
	}
	p.Opaque = r.Uint32()
	return p
}

// binaryAnswers returns a line for each of a node's replies.
func binaryAnswers(t *testing.T, m *testbed.Member, seed uint64) (lines []string) {
	r, c := rand.New(rand.NewPCG(seed, 0)), dialBinary(t, m.KV)
	c.OK(&protocol.Packet{Opcode: protocol.OpFlush})
	for range pipelines {
		var requests []*protocol.Packet
		for range 1 + r.IntN(pick(r, 20, 20, 600)) {
			requests = append(requests, randomPacket(r))
		}
		sent := make(chan error, 1)
		go func() { sent <- c.Send(append(requests, &protocol.Packet{Opcode: protocol.OpVersion})...) }()
		for p := c.Next(); p.Opcode != protocol.OpVersion; p = c.Next() {
			lines = append(lines, fmt.Sprintf("%s %d %#x cas=%v type=%d %x %.9q %.40q %d",
				p.Opcode, p.Opaque, uint16(p.Status), p.CAS != 0, p.Datatype, p.Extras, p.Key, p.Value, crc32.ChecksumIEEE(p.Value)))
		}
		require.NoError(t, <-sent)
	}
	return lines
}
