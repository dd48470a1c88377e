package subdoc

import "github.com/settee/settee/internal/model/protocol"

// cursor stands at one entry of an object or array, or past the last. Its
// offsets are the places at which an edit can cut:
//
//	{"a": 1 , "b": 2 }
//	       ^  ^    ^
//	   after start value
type cursor struct {
	doc    []byte
	depth  int // containers around the entry
	object bool

	index int    // of the entry; past the last, the number of entries
	done  bool   // past the last, where only index and after have a meaning
	after int    // end of the entry before, or of the opening bracket
	start int    // of the entry
	value int    // of its value
	name  []byte // of a member, without the quotes
}

// rootOf returns a cursor that has the whole document as its value.
func rootOf(doc []byte) cursor { return cursor{doc: doc, value: skipSpace(doc, 0)} }

// kind returns the first byte of the value.
func (c *cursor) kind() byte { return byteAt(c.doc, c.value) }

func (c *cursor) atContainer() bool { return c.kind() == '{' || c.kind() == '[' }

// end returns the offset past the value.
func (c *cursor) end() (int, protocol.Status) {
	switch end := scanValue(c.doc, c.value, maxDepth-c.depth); end {
	case malformed:
		return 0, protocol.StatusNotJSON
	case tooDeep:
		return 0, protocol.StatusDocTooDeep
	default:
		return end, protocol.StatusOK
	}
}

// text returns the value.
func (c *cursor) text() ([]byte, protocol.Status) {
	end, status := c.end()
	if status != protocol.StatusOK {
		return nil, status
	}
	return c.doc[c.value:end:end], protocol.StatusOK
}

// enter moves to the first entry of the value, which must be an object or an
// array as the caller says.
func (c *cursor) enter(object bool) protocol.Status {
	if !c.atContainer() || object != (c.kind() == '{') {
		return protocol.StatusPathMismatch
	}
	if c.depth == maxDepth {
		return protocol.StatusDocTooDeep
	}
	c.depth, c.object, c.index, c.after = c.depth+1, object, 0, c.value+1
	return c.load()
}

// next moves to the following entry.
func (c *cursor) next() (status protocol.Status) {
	if c.after, status = c.end(); status != protocol.StatusOK {
		return status
	}
	c.index++
	return c.load()
}

// load reads the entry that follows c.after, up to its value.
func (c *cursor) load() protocol.Status {
	i := skipSpace(c.doc, c.after)
	if c.done = byteAt(c.doc, i) == closer(c.object); c.done {
		return protocol.StatusOK
	}
	if c.index > 0 {
		if byteAt(c.doc, i) != ',' {
			return protocol.StatusNotJSON
		}
		i = skipSpace(c.doc, i+1)
	}
	c.start, c.value = i, i
	if c.object {
		var nameEnd int
		if nameEnd, c.value = scanName(c.doc, i); nameEnd < 0 {
			return protocol.StatusNotJSON
		}
		c.name = c.doc[i+1 : nameEnd-1]
	}
	return protocol.StatusOK
}

// skipAll moves past the last entry.
func (c *cursor) skipAll() (status protocol.Status) {
	for status == protocol.StatusOK && !c.done {
		status = c.next()
	}
	return status
}

// descend moves to the entry of the value that s names, or past the last if
// there is none. Of two members with one name, it finds the first.
func (c *cursor) descend(s step) protocol.Status {
	status := c.enter(s.named())
	for status == protocol.StatusOK && !c.done {
		if c.index == s.index || (s.named() && sameText(c.name, s.name)) {
			break
		}
		if s.index != lastElement {
			status = c.next()
			continue
		}
		before := *c
		if status = c.next(); c.done {
			*c = before
			break
		}
	}
	return status
}

// follow descends as far as the document allows. It returns the steps that found
// nothing; if there are any, c is past the last entry of the container that lacks
// the first of them.
func (c *cursor) follow(steps []step) (missing []step, status protocol.Status) {
	for i, s := range steps {
		if status := c.descend(s); status != protocol.StatusOK || c.done {
			return steps[i:], status
		}
	}
	return nil, protocol.StatusOK
}
