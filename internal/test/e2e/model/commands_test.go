package model

import (
	"encoding/binary"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// command is a request about one document, and the rule for what it does.
type command struct {
	name   name
	packet *protocol.Packet
	writes bool
	// missing is the status if there is no document. If that is success, effect is
	// given the zero doc.
	missing protocol.Status
	effect  func(old doc) outcome
}

// outcome is what a command does and says.
type outcome struct {
	status protocol.Status
	// next is the document that a write leaves, less its CAS.
	next  doc
	reply string
}

func refusal(status protocol.Status) outcome { return outcome{status: status} }

// commands has each kind as often as it is to be drawn.
var commands = []func(*world, name) *command{
	(*world).get, (*world).get, (*world).getXattr, (*world).set, (*world).set, (*world).set, (*world).set, (*world).add, (*world).replace,
	(*world).remove, (*world).remove, (*world).remove, (*world).appendTo, (*world).increment, (*world).touch, (*world).countInPath, (*world).setXattr,
}

func (w *world) anyCommand(n name) *command {
	c := pick(w.rng, commands...)(w, n)
	if c.writes && w.oneIn(5) {
		testbed.Durable(c.packet)
	}
	return c
}

func (w *world) keyed(op protocol.Opcode, n name, extras []byte, value string) *protocol.Packet {
	p := w.active().kv.Keyed(op, n.collection, n.key)
	p.Extras, p.Value = extras, []byte(value)
	return p
}

// value returns a JSON object of about that size.
func (w *world) value(size int) string {
	return fmt.Sprintf(`{"n":%d,"pad":"%s"}`, w.unique(), strings.Repeat("x", size))
}

func (w *world) anyExpiry() hour { return pick(w.rng, 0, 0, 0, w.now+1, w.now+2) }

// capped returns when a document that is written now is gone, under its collection's limit.
func (w *world) capped(n name, gone hour) hour {
	ttl := w.model.manifest.Collection(n.collection).MaxTTL.Or(document.SecondsOf(lifetime(w.ttlHours)))
	limit := w.now + hour(time.Duration(ttl)*time.Second/time.Hour) + 1
	if ttl == 0 || (gone != 0 && gone < limit) {
		return gone
	}
	return limit
}

func (w *world) get(n name) *command {
	return &command{n, w.keyed(protocol.OpGet, n, nil, ""), false, protocol.StatusNotFound, func(old doc) outcome { return outcome{reply: old.value} }}
}

func (w *world) store(op protocol.Opcode, n name, value string, gone hour) *command {
	p := testbed.Expiring(w.keyed(op, n, make([]byte, 8), value), w.expiry(gone))
	return &command{n, p, true, protocol.StatusOK, func(old doc) outcome {
		if op == protocol.OpAdd && old != (doc{}) {
			return refusal(protocol.StatusExists)
		}
		return outcome{next: doc{value: value, gone: w.capped(n, gone)}}
	}}
}

func (w *world) setSized(n name, size int) *command {
	return w.store(protocol.OpSet, n, w.value(size), 0)
}

func (w *world) set(n name) *command {
	return w.store(protocol.OpSet, n, w.value(pick(w.rng, 0, 0, 0, 100, 3000, 5000)), w.anyExpiry())
}

func (w *world) add(n name) *command { return w.store(protocol.OpAdd, n, w.value(0), w.anyExpiry()) }

// replace names no CAS, or the committed document's, or one that never was.
func (w *world) replace(n name) *command {
	c := w.store(protocol.OpReplace, n, w.value(0), w.anyExpiry())
	c.missing, c.packet.CAS = protocol.StatusNotFound, pick(w.rng, 0, w.model.doc(n).cas, w.model.doc(n).cas, 1)
	return c
}

func (w *world) remove(n name) *command {
	return &command{n, w.keyed(protocol.OpDelete, n, nil, ""), true, protocol.StatusNotFound, func(doc) outcome { return outcome{} }}
}

func (w *world) appendTo(n name) *command {
	suffix := fmt.Sprint("+", w.unique())
	return &command{n, w.keyed(protocol.OpAppend, n, nil, suffix), true, protocol.StatusNotStored, func(old doc) outcome {
		old.value += suffix
		return outcome{next: old}
	}}
}

func (w *world) increment(n name) *command {
	initial := uint64(w.unique())
	extras := append(protocol.AppendUint64s(nil, 1, initial), 0, 0, 0, 0)
	return &command{n, w.keyed(protocol.OpIncrement, n, extras, ""), true, protocol.StatusOK, func(old doc) outcome {
		count, err := strconv.ParseUint(old.value, 10, 64)
		if count++; old == (doc{}) {
			count, old.gone = initial, w.capped(n, 0)
		} else if err != nil {
			return refusal(protocol.StatusBadCounter)
		}
		old.value = fmt.Sprint(count)
		return outcome{next: old, reply: string(protocol.AppendUint64s(nil, count))}
	}}
}

func (w *world) touch(n name) *command {
	gone := w.anyExpiry()
	p := w.keyed(protocol.OpTouch, n, binary.BigEndian.AppendUint32(nil, w.expiry(gone)), "")
	return &command{n, p, true, protocol.StatusNotFound, func(old doc) outcome {
		old.gone = w.capped(n, gone)
		return outcome{next: old}
	}}
}

// The flags of a path in the body and in the xattrs.
const inBody, inXattrs = 0x00, 0x04

func (w *world) inPath(op protocol.Opcode, n name, flags byte, path, value string) *protocol.Packet {
	return w.keyed(op, n, []byte{0, byte(len(path)), flags}, path+value)
}

var countMember = regexp.MustCompile(`^\{"n":(\d+),`)

// countIn returns the number at the start of a value that is a JSON object.
func countIn(value string) (count int, rest string, ok bool) {
	m := countMember.FindStringSubmatch(value)
	if m == nil {
		return 0, "", false
	}
	count, err := strconv.Atoi(m[1])
	return count, value[len(m[0]):], err == nil
}

func (w *world) countInPath(n name) *command {
	return &command{n, w.inPath(protocol.OpSubdocCounter, n, inBody, "n", "1"), true, protocol.StatusNotFound, func(old doc) outcome {
		count, rest, object := countIn(old.value)
		if strings.Contains(old.value, "+") {
			return refusal(protocol.StatusNotJSON)
		} else if !object {
			return refusal(protocol.StatusPathMismatch)
		}
		old.value, old.gone = fmt.Sprintf(`{"n":%d,%s`, count+1, rest), w.capped(n, 0)
		return outcome{next: old, reply: fmt.Sprint(count + 1)}
	}}
}

func (w *world) setXattr(n name) *command {
	value := fmt.Sprint(w.unique())
	return &command{n, w.inPath(protocol.OpSubdocUpsert, n, inXattrs, "x", value), true, protocol.StatusNotFound, func(old doc) outcome {
		old.xattrs, old.gone = string(document.Xattrs(nil).With([]byte("x"), []byte(value))), w.capped(n, 0)
		return outcome{next: old}
	}}
}

func (w *world) getXattr(n name) *command {
	return &command{n, w.inPath(protocol.OpSubdocGet, n, inXattrs, "x", ""), false, protocol.StatusNotFound, func(old doc) outcome {
		value, found := document.Xattrs(old.xattrs).Get([]byte("x"))
		if !found {
			return refusal(protocol.StatusPathNotFound)
		}
		return outcome{reply: string(value)}
	}}
}
