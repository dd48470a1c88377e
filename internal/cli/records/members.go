package records

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/engine/kv"
)

// member is a field of an object, with its value as compact JSON.
type member struct {
	name  string
	value []byte
}

var errNoObject = errors.New("it is not a JSON object")

// membersOf returns an object's fields in their order, which a map would lose.
// The tokens of encoding/json would do too, but allocate for every value.
func membersOf(text []byte) (all []member, err error) {
	compact := bytes.NewBuffer(make([]byte, 0, len(text)))
	if json.Compact(compact, text) != nil || compact.Bytes()[0] != '{' || !utf8.Valid(text) {
		return nil, errNoObject
	}
	for rest := compact.Bytes()[1:]; len(rest) > 1; {
		var name, value []byte
		name, rest = cutValue(rest)
		value, rest = cutValue(rest)
		m := member{value: value}
		if m.name, err = unquote(name); err != nil {
			return nil, err
		}
		all = append(all, m)
	}
	return all, nil
}

// cutValue parts valid, compact JSON at the punctuation after its first name or value.
func cutValue(text []byte) (value, rest []byte) {
	for i, depth, quoted := 0, 0, false; ; i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case depth == 0 && (c == ':' || c == ',' || c == '}'):
			return text[:i:i], text[i+1:]
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			depth--
		}
	}
}

// unquote returns the text of a valid JSON string.
func unquote(raw []byte) (text string, err error) {
	if bytes.IndexByte(raw, '\\') < 0 {
		return string(raw[1 : len(raw)-1]), nil
	}
	err = cmp.Or(json.Unmarshal(raw, &text), checkEscapes(raw))
	return text, err
}

// appendQuoted appends UTF-8 text as a JSON string.
func appendQuoted(dst []byte, text string) []byte {
	for i := range len(text) {
		if c := text[i]; c < ' ' || c == '"' || c == '\\' {
			escaped := bytes.NewBuffer(dst)
			_ = Encoder(escaped).Encode(text) // a string always encodes
			return bytes.TrimSuffix(escaped.Bytes(), []byte("\n"))
		}
	}
	return append(append(append(dst, '"'), text...), '"')
}

// writeXattrs returns them as an object, or nil if there are none.
func writeXattrs(xattrs []client.Xattr) (object []byte) {
	opening := byte('{')
	for _, x := range xattrs {
		object, opening = append(append(appendQuoted(append(object, opening), x.Name), ':'), x.Value...), ','
	}
	if object == nil {
		return nil
	}
	return append(object, '}')
}

// readXattrs returns nil only if object is.
func readXattrs(object []byte) ([]client.Xattr, error) {
	if object == nil {
		return nil, nil
	}
	all, err := membersOf(object)
	if err != nil {
		return nil, fmt.Errorf(`"xattrs" must have names and values, but %w`, err)
	}
	xattrs, seen := []client.Xattr{}, map[string]bool{}
	for _, m := range all {
		if err := kv.CheckXattrName([]byte(m.name)); err != nil {
			return nil, err
		}
		if seen[m.name] {
			return nil, fmt.Errorf("the record has the xattr %q twice", m.name)
		}
		xattrs, seen[m.name] = append(xattrs, client.Xattr{Name: m.name, Value: m.value}), true
	}
	return xattrs, nil
}
