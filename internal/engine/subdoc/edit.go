package subdoc

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/settee/settee/internal/model/protocol"
)

// Edit is one change to a document.
type Edit struct {
	// Op is one of the opcodes from OpSubdocAdd to OpSubdocCounter.
	Op   protocol.Opcode
	Path []byte
	// Value is one JSON value; for a push or an insert, one or more with commas
	// between them; for a counter, the delta. A removal has none.
	Value []byte
	// MakeParents creates the members that the path passes through, but never an
	// element. Remove, replace and insert ignore it.
	MakeParents bool
}

// Root returns the empty document on which the edit has a chance to succeed.
func (e Edit) Root() []byte {
	if len(e.Path) == 0 || e.Path[0] == '[' {
		return []byte("[]")
	}
	return []byte("{}")
}

// Apply returns the edited document in new memory and, for a counter, its new
// value. It judges the path first, then the value, then the document.
func (e Edit) Apply(doc []byte) (edited, result []byte, status protocol.Status) {
	var room [maxDepth]step
	steps, status := parsePath(room[:0], e.Path)
	if status != protocol.StatusOK {
		return nil, nil, status
	}
	if !e.fits(steps) {
		return nil, nil, protocol.StatusPathInvalid
	}
	e.Value = bytes.Trim(e.Value, " \t\r\n")
	if status = e.checkValue(len(steps)); status != protocol.StatusOK {
		return nil, nil, status
	}
	c := rootOf(doc)
	missing, status := c.follow(steps)
	switch {
	case status != protocol.StatusOK:
	case len(missing) > 0:
		edited, status = e.create(&c, missing)
		if status == protocol.StatusOK && e.Op == protocol.OpSubdocCounter {
			result = e.Value
		}
	case e.Op == protocol.OpSubdocCounter:
		edited, result, status = addDelta(&c, e.Value)
	default:
		edited, status = e.change(&c)
	}
	return edited, result, status
}

// namesArray reports whether the path leads to the array that gets the value,
// and not to the value's own place.
func (e Edit) namesArray() bool {
	return e.Op == protocol.OpSubdocPushLast || e.Op == protocol.OpSubdocPushFirst || e.Op == protocol.OpSubdocAddUnique
}

// fits reports whether the path has a shape that the operation can use.
func (e Edit) fits(steps []step) bool {
	if len(steps) == 0 {
		return e.namesArray()
	}
	switch last := steps[len(steps)-1]; e.Op {
	case protocol.OpSubdocAdd, protocol.OpSubdocUpsert:
		return last.named()
	case protocol.OpSubdocInsert:
		return last.index >= 0 // -1 could mean before the last element or after it
	}
	return true
}

// checkValue makes sure that the document stays JSON, and within maxDepth, with
// the value at the end of a path of that many steps.
func (e Edit) checkValue(steps int) protocol.Status {
	room, list := maxDepth-steps, false
	switch e.Op {
	case protocol.OpSubdocRemove:
		return protocol.StatusOK
	case protocol.OpSubdocCounter:
		if delta, status := parseInteger(e.Value); status != protocol.StatusOK || delta == 0 {
			return protocol.StatusBadDelta
		}
		return protocol.StatusOK
	case protocol.OpSubdocAddUnique:
		if first := byteAt(e.Value, 0); first == '{' || first == '[' {
			return protocol.StatusCannotInsert
		}
	case protocol.OpSubdocPushLast, protocol.OpSubdocPushFirst, protocol.OpSubdocInsert:
		list = true
	}
	if e.namesArray() {
		room--
	}
	for i := 0; ; i = skipSpace(e.Value, i+1) {
		switch i = scanValue(e.Value, i, room); {
		case i == malformed:
			return protocol.StatusCannotInsert
		case i == tooDeep || room < 0:
			return protocol.StatusValueTooDeep
		case i == len(e.Value):
			return protocol.StatusOK
		}
		if i = skipSpace(e.Value, i); !list || byteAt(e.Value, i) != ',' {
			return protocol.StatusCannotInsert
		}
	}
}

// create makes the edit when the missing steps of its path found nothing.
func (e Edit) create(c *cursor, missing []step) ([]byte, protocol.Status) {
	switch e.Op {
	case protocol.OpSubdocRemove, protocol.OpSubdocReplace:
		return nil, protocol.StatusPathNotFound
	case protocol.OpSubdocInsert:
		if len(missing) == 1 && missing[0].index == c.index {
			return insert(c, e.Value), protocol.StatusOK
		}
		return nil, protocol.StatusPathNotFound
	}
	if !e.MakeParents && (len(missing) > 1 || e.namesArray()) {
		return nil, protocol.StatusPathNotFound
	}
	var member []byte
	for i, s := range missing {
		if !s.named() {
			return nil, protocol.StatusPathNotFound
		}
		if i > 0 {
			member = append(member, '{')
		}
		member = append(append(append(member, '"'), s.name...), '"', ':')
	}
	if e.namesArray() {
		member = append(append(append(member, '['), e.Value...), ']')
	} else {
		member = append(member, e.Value...)
	}
	for range missing[1:] {
		member = append(member, '}')
	}
	return insert(c, member), protocol.StatusOK
}

// change makes the edit when c is at the end of its path.
func (e Edit) change(c *cursor) ([]byte, protocol.Status) {
	var status protocol.Status
	switch e.Op {
	case protocol.OpSubdocAdd:
		return nil, protocol.StatusPathExists
	case protocol.OpSubdocUpsert, protocol.OpSubdocReplace:
		return replace(c, e.Value)
	case protocol.OpSubdocRemove:
		return remove(c)
	case protocol.OpSubdocInsert:
	case protocol.OpSubdocPushFirst:
		status = c.enter(false)
	case protocol.OpSubdocPushLast:
		if status = c.enter(false); status == protocol.StatusOK {
			status = c.skipAll()
		}
	case protocol.OpSubdocAddUnique:
		status = skipOthers(c, e.Value)
	default:
		panic("subdoc: not an edit: " + e.Op.String())
	}
	if status != protocol.StatusOK {
		return nil, status
	}
	return insert(c, e.Value), protocol.StatusOK
}

// skipOthers moves past the last element of the array at c, if none of them is a
// container or equals value. Equal means spelled alike, so 1.0 is not 1.
func skipOthers(c *cursor, value []byte) protocol.Status {
	status := c.enter(false)
	for status == protocol.StatusOK && !c.done {
		if c.atContainer() {
			return protocol.StatusPathMismatch
		}
		start := c.value
		if status = c.next(); status == protocol.StatusOK && bytes.Equal(c.doc[start:c.after], value) {
			return protocol.StatusPathExists
		}
	}
	return status
}

// insert puts entries before the one at c, or at the end if c is past the last.
func insert(c *cursor, entries []byte) []byte {
	comma := []byte{','}
	switch {
	case !c.done:
		return slices.Concat(c.doc[:c.start], entries, comma, c.doc[c.start:])
	case c.index > 0:
		return slices.Concat(c.doc[:c.after], comma, entries, c.doc[c.after:])
	}
	return slices.Concat(c.doc[:c.after], entries, c.doc[c.after:])
}

func replace(c *cursor, value []byte) ([]byte, protocol.Status) {
	end, status := c.end()
	if status != protocol.StatusOK {
		return nil, status
	}
	return slices.Concat(c.doc[:c.value], value, c.doc[end:]), protocol.StatusOK
}

// remove cuts out the entry at c with the comma after it, or for the last entry
// the comma before it.
func remove(c *cursor) ([]byte, protocol.Status) {
	gone := *c
	if status := c.next(); status != protocol.StatusOK {
		return nil, status
	}
	if c.done {
		return slices.Concat(c.doc[:gone.after], c.doc[c.after:]), protocol.StatusOK
	}
	return slices.Concat(c.doc[:gone.start], c.doc[c.start:]), protocol.StatusOK
}

// addDelta adds a checked delta to the integer at c.
func addDelta(c *cursor, delta []byte) (edited, result []byte, status protocol.Status) {
	text, status := c.text()
	if status != protocol.StatusOK {
		return nil, nil, status
	}
	n, status := parseInteger(text)
	if status != protocol.StatusOK {
		return nil, nil, status
	}
	d, _ := parseInteger(delta)
	if (n+d > n) != (d > 0) {
		// The SDKs expect an overflow to blame the value, not the number or the delta.
		return nil, nil, protocol.StatusCannotInsert
	}
	result = strconv.AppendInt(nil, n+d, 10)
	edited, status = replace(c, result)
	return edited, result, status
}

func parseInteger(text []byte) (int64, protocol.Status) {
	if scanInteger(text, 0) != len(text) {
		return 0, protocol.StatusPathMismatch
	}
	// The length is checked first because ParseInt copies what it refuses.
	if len(text) > len("-9223372036854775808") {
		return 0, protocol.StatusNumberRange
	}
	n, err := strconv.ParseInt(string(text), 10, 64)
	if err != nil {
		return 0, protocol.StatusNumberRange
	}
	return n, protocol.StatusOK
}
