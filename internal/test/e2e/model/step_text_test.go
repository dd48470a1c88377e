package model

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"strconv"
	"strings"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// runText sends a pipeline of memcached's meta commands to the default collection.
func (w *world) runText() {
	w.note("text commands")
	names := w.some(4, w.names(func(n name) bool { return n.collection == 0 && w.free(n) }))
	var batch []*command
	var lines strings.Builder
	for range 2 * len(names) {
		c := pick(w.rng, w.get, w.get, w.set, w.set, w.add, w.replace, w.appendTo)(pick(w.rng, names...))
		batch = append(batch, c)
		lines.WriteString(spell(c))
	}
	conn := testbed.DialLines(w.t, w.active().KV)
	defer func() { _ = conn.Close() }() // the daemon may have been first
	answers := conn.Do(lines.String())
	for _, c := range batch {
		var r protocol.Packet
		r, answers = w.unspell(c, answers)
		if next, changed := w.judge("text", c, w.model.doc(c.name).at(w.now), r); changed {
			if w.model.record(change{writes: docs{c.name: next}}, w.now); w.durable {
				w.promise(w.model.vbucketOf(c.name))
			}
		}
	}
	w.must(answers == "", "the text commands have the further answers %.80q", answers)
}

func spell(c *command) string {
	p, key := c.packet, base64.StdEncoding.EncodeToString([]byte(c.name.key))
	if !c.writes {
		return "mg " + key + " b c v|"
	}
	mode := map[protocol.Opcode]string{protocol.OpSet: "S", protocol.OpAdd: "E", protocol.OpReplace: "R", protocol.OpAppend: "A"}[p.Opcode]
	line := fmt.Sprintf("ms %s %d b c M%s", key, len(p.Value), mode)
	if len(p.Extras) > 0 {
		line += fmt.Sprint(" T", binary.BigEndian.Uint32(p.Extras[4:]))
	}
	if p.CAS != 0 {
		line += fmt.Sprint(" C", p.CAS)
	}
	return line + "|" + string(p.Value) + "|"
}

// unspell cuts off the first answer, as the reply that the command's packet would have had.
func (w *world) unspell(c *command, answers string) (r protocol.Packet, rest string) {
	line, rest, _ := strings.Cut(answers, "|")
	code, _, _ := strings.Cut(line, " ")
	switch r = c.packet.Reply(); {
	case code == "VA" || code == "HD":
		_, digits, _ := strings.Cut(line, " c")
		cas, err := strconv.ParseUint(digits, 10, 64)
		w.must(err == nil, "the answer %q has no CAS", line)
		if r.CAS = cas; code == "VA" {
			value, after, _ := strings.Cut(rest, "|")
			r.Value, rest = []byte(value), after
		}
	case code == "EX" || (code == "NS" && c.packet.Opcode == protocol.OpAdd):
		r.Status = protocol.StatusExists
	default:
		w.must(code == "EN" || code == "NF" || code == "NS", "%s of %v gets %q", c.packet.Opcode, c.name, line)
		w.must(c.missing != protocol.StatusOK, "%s of %v gets %q", c.packet.Opcode, c.name, line)
		r.Status = c.missing
	}
	return r, rest
}
