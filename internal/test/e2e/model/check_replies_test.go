package model

import (
	"github.com/settee/settee/internal/model/protocol"
)

// judge checks the reply to a command that found that document. It returns what
// the command left, and whether that is a new version.
func (w *world) judge(who string, c *command, old doc, r protocol.Packet) (next doc, changed bool) {
	w.t.Helper()
	p := c.packet
	w.note("%s: %s %v %.16q (%d bytes, durable=%t) gets %#x, CAS %d, seqno %d", who, p.Opcode, c.name, p.Value, len(p.Value), len(p.Frames) > 0, uint16(r.Status), r.CAS, tokenIn(r))
	w.must(r.Response && r.Opcode == p.Opcode && r.Opaque == p.Opaque, "%s of %v is answered as %s", p.Opcode, c.name, r.Opcode)
	var want outcome
	switch exists := old != (doc{}); {
	case !exists && c.missing != protocol.StatusOK:
		want = refusal(c.missing)
	case p.CAS != 0 && p.CAS != old.cas:
		want = refusal(protocol.StatusExists)
	default:
		want = c.effect(old)
	}
	w.must(r.Status == want.status, "%s of %v, which is %v, gets %#x (%v) and not %#x", p.Opcode, c.name, old, uint16(r.Status), r.Err(), uint16(want.status))
	if want.status != protocol.StatusOK {
		return old, false
	}
	w.must(string(r.Value) == want.reply, "%s of %v, which is %v, gets %.40q and not %.40q", p.Opcode, c.name, old, r.Value, want.reply)
	// The model has expiries only by the hour, so it cannot say whether a touch
	// within the hour gives the very same one.
	if !c.writes || (p.Opcode == protocol.OpTouch && want.next == old && r.CAS == old.cas) {
		w.must(r.CAS == old.cas, "%s of %v, which is %v, gets the CAS %d", p.Opcode, c.name, old, r.CAS)
		return old, false
	}
	w.must(r.CAS > old.cas, "%s of %v, which is %v, gives it the CAS %d", p.Opcode, c.name, old, r.CAS)
	if want.next != (doc{}) {
		want.next.cas = r.CAS
	}
	return want.next, true
}

// settle checks the reply to a plain command, and records what it wrote. Commands
// are settled in the order in which they must have taken effect.
func (w *world) settle(c *command, r protocol.Packet) {
	w.t.Helper()
	next, changed := w.judge("plain", c, w.model.doc(c.name).at(w.now), r)
	if !changed {
		return
	}
	vb := w.model.vbucketOf(c.name)
	if seqno, reached := tokenIn(r), w.model.histories[vb].reached(); c.packet.Opcode == protocol.OpTouch {
		w.model.record(change{writes: docs{c.name: next}}, w.now)
	} else {
		w.must(seqno > reached, "a command took effect out of order: %s of %v has the seqno %d, and an earlier one had %d", c.packet.Opcode, c.name, seqno, reached)
		w.model.recordAt(seqno, c.name, next, w.now)
	}
	if w.durable || len(c.packet.Frames) > 0 {
		w.promise(vb)
	}
}
