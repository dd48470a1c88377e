package records

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/model/document"
)

type object map[string]json.RawMessage

// readBare returns the document that a compact JSON object is.
func readBare(text []byte, rule *keyRule) (client.Document, error) {
	var fields object
	if err := json.Unmarshal(text, &fields); err != nil {
		return client.Document{}, err
	}
	if err := rule.settle(fields[rule.spec] != nil); err != nil {
		return client.Document{}, err
	}
	key, err := rule.next(func(field string) (string, error) {
		raw, err := fields.find(text, field, rule.isTemplate())
		if err != nil {
			return "", err
		}
		return keyIn(field, raw)
	})
	return client.Document{Key: key, Value: text, Flags: document.JSONFlags}, err
}

// find returns a field of the object, whose text is given. If nested is set and no
// field has the very name, its dots lead into the objects within.
func (o object) find(text []byte, field string, nested bool) (json.RawMessage, error) {
	for rest, holder := field, "it"; ; {
		name, deeper := rest, false
		if nested && o[name] == nil {
			name, rest, deeper = strings.Cut(rest, ".")
		}
		raw := o[name]
		switch {
		case raw == nil:
			return nil, fmt.Errorf("the record has no field %q to take its key from; %s %s", field, holder, o.describe())
		case repeats(text, name):
			return nil, fmt.Errorf("the record has the field %q twice, so its key is not clear", name)
		case !deeper:
			return raw, nil
		case raw[0] != '{':
			return nil, fmt.Errorf("the record has no field %q to take its key from; %q is %s", field, name, kindOf(raw))
		}
		o, text, holder = nil, raw, strconv.Quote(name)
		if err := json.Unmarshal(raw, &o); err != nil {
			return nil, err
		}
	}
}

// repeats reports whether a valid, compact object has the field more than once.
// Of those, encoding/json keeps the last without a word.
func repeats(text []byte, field string) bool {
	if bytes.IndexByte(text, '\\') < 0 && bytes.Count(text, []byte(field+`":`)) < 2 {
		return false
	}
	decoder, seen := json.NewDecoder(bytes.NewReader(text)), 0
	_, _ = decoder.Token() // the opening brace
	for decoder.More() {
		if name, _ := decoder.Token(); name == field {
			seen++
		}
		if decoder.Decode(new(json.RawMessage)) != nil {
			break
		}
	}
	return seen > 1
}

func (o object) describe() string {
	if len(o) == 0 {
		return "is empty"
	}
	return "has " + some(slices.Sorted(maps.Keys(o)))
}

// some lists as many names as fit in a message.
func some(names []string) string {
	const listed = 8
	if len(names) > listed {
		return fmt.Sprintf("%.40q and %d more", names[:listed], len(names)-listed)
	}
	return fmt.Sprintf("%.40q", names)
}

// keyIn returns the key that a field holds: a string's text, or a number's digits.
// MongoDB's exports wrap an ID in an object, which counts as the string inside.
func keyIn(field string, raw json.RawMessage) (key string, err error) {
	if raw[0] == '{' {
		raw = unwrapID(raw)
	}
	switch first := raw[0]; {
	case first == '-' || ('0' <= first && first <= '9'):
		return string(raw), nil
	case first != '"':
		return "", fmt.Errorf("the field %q is %s, and a key must be a string or a number", field, kindOf(raw))
	case len(raw) == len(`""`):
		return "", fmt.Errorf("the field %q is empty, and a key cannot be", field)
	}
	return key, errors.Join(json.Unmarshal(raw, &key), checkEscapes(raw))
}

// unwrapID returns the string of an object with only $oid or $numberLong, and any other as it is.
func unwrapID(raw []byte) []byte {
	all, err := membersOf(raw)
	if err == nil && len(all) == 1 && (all[0].name == "$oid" || all[0].name == "$numberLong") && all[0].value[0] == '"' {
		return all[0].value
	}
	return raw
}

func kindOf(raw []byte) string {
	switch raw[0] {
	case '{':
		return "an object"
	case '[':
		return "an array"
	case '"':
		return "a string"
	case 't', 'f', 'n':
		return string(raw)
	}
	return "a number"
}

// escape matches a pair of surrogates, or one that is alone, or any other escape.
var escape = regexp.MustCompile(`(?i)\\ud[89ab]..\\ud[c-f]..|\\ud[89a-f]..|\\.`)

// checkEscapes refuses a JSON string with half a character. encoding/json turns
// each into U+FFFD, so two different keys would overwrite each other.
func checkEscapes(raw []byte) error {
	if !bytes.Contains(raw, []byte(`\u`)) {
		return nil
	}
	for _, e := range escape.FindAll(raw, -1) {
		if len(e) == len(`\ud800`) {
			return fmt.Errorf("%s is half of a character, which UTF-8 cannot hold", e)
		}
	}
	return nil
}

// writeBare appends a document as a compact object that has its key in field.
func writeBare(dst *bytes.Buffer, doc client.Document, field string) error {
	var fields object
	if !IsJSON(doc.Value) || json.Unmarshal(doc.Value, &fields) != nil || fields == nil {
		return errNoObject
	}
	if raw := fields[field]; raw != nil {
		if key, err := keyIn(field, raw); err != nil || key != doc.Key {
			return fmt.Errorf("its field %q is %.80s, which is not its key", field, raw)
		}
		start := dst.Len()
		if err := json.Compact(dst, doc.Value); err != nil || !repeats(dst.Bytes()[start:], field) {
			return err
		}
		return fmt.Errorf("it has the field %q twice", field)
	}
	if KeyOf(doc.Key).Binary != nil {
		return errors.New("its key is not UTF-8")
	}
	var added strings.Builder
	if err := Encoder(&added).Encode(map[string]string{field: doc.Key}); err != nil || len(fields) == 0 {
		return errors.Join(err, json.Compact(dst, []byte(added.String())))
	}
	_, rest, _ := bytes.Cut(doc.Value, []byte("{"))
	return json.Compact(dst, append([]byte(strings.TrimSuffix(added.String(), "}\n")+","), rest...))
}
