package subdoc

import (
	"bytes"
	"strconv"

	"github.com/settee/settee/internal/model/protocol"
)

// step is one part of a path: an object's member or an array's element.
type step struct {
	name  []byte // as inside a JSON string
	index int    // byName, lastElement or a position
}

const (
	lastElement = -1
	byName      = -2
)

func (s step) named() bool { return s.index == byName }

// parsePath appends the steps of path to steps.
func parsePath(steps []step, path []byte) ([]step, protocol.Status) {
	if len(path) > MaxPathSize {
		return nil, protocol.StatusPathTooBig
	}
	for len(path) > 0 {
		var (
			s  step
			ok bool
		)
		switch {
		case path[0] == '[':
			s, path, ok = cutIndex(path[1:])
		case len(steps) == 0:
			s, path, ok = cutName(path)
		case path[0] == '.':
			s, path, ok = cutName(path[1:])
		}
		if !ok {
			return nil, protocol.StatusPathInvalid
		}
		if len(steps) == maxDepth {
			return nil, protocol.StatusPathTooBig
		}
		steps = append(steps, s)
	}
	return steps, protocol.StatusOK
}

// cutIndex takes an index and its closing bracket from the start of path.
func cutIndex(path []byte) (s step, rest []byte, ok bool) {
	digits, rest, ok := bytes.Cut(path, []byte("]"))
	if string(digits) == "-1" {
		return step{index: lastElement}, rest, ok
	}
	index, err := strconv.ParseUint(string(digits), 10, 31)
	return step{index: int(index)}, rest, ok && err == nil
}

// cutName takes a name from the start of path.
func cutName(path []byte) (s step, rest []byte, ok bool) {
	end, backticks := 0, 0
	for ; end < len(path); end++ {
		c := path[end]
		if c == '`' {
			backticks++
		} else if backticks%2 == 0 && (c == '.' || c == '[' || c == ']') {
			break
		}
	}
	if end == 0 || backticks%2 != 0 {
		return step{}, nil, false
	}
	name := path[:end]
	if backticks == end {
		// Nothing but backticks: the outer two are quotes, or no path could name
		// the member "".
		name = name[2:]
	}
	if backticks > 0 {
		name = unquote(name)
	}
	// An edit may copy the name into the document, which must stay JSON.
	return step{name, byName}, path[end:], scanText(name, 0) == len(name)
}

// unquote drops single backticks and halves doubled ones.
func unquote(name []byte) []byte {
	out := make([]byte, 0, len(name))
	for i := 0; i < len(name); i++ {
		if name[i] == '`' {
			if byteAt(name, i+1) != '`' {
				continue
			}
			i++
		}
		out = append(out, name[i])
	}
	return out
}
