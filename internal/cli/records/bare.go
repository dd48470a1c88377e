package records

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/settee/settee/client"
)

type object map[string]json.RawMessage

// readBare returns the document that a compact JSON object is.
func readBare(text []byte, field string) (client.Document, error) {
	var fields object
	if err := json.Unmarshal(text, &fields); err != nil {
		return client.Document{}, err
	}
	if fields[field] == nil {
		return client.Document{}, fmt.Errorf("the record has no field %q to take its key from; %s", field, fields.describe())
	}
	if repeats(text, field) {
		return client.Document{}, fmt.Errorf("the record has the field %q twice, so its key is not clear", field)
	}
	key, err := keyIn(field, fields[field])
	return client.Document{Key: key, Value: text, Flags: jsonFlags}, err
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
	const listed = 8
	switch names := slices.Sorted(maps.Keys(o)); {
	case len(names) == 0:
		return "it is empty"
	case len(names) > listed:
		return fmt.Sprintf("it has %.40q and %d more", names[:listed], len(names)-listed)
	default:
		return fmt.Sprintf("it has %.40q", names)
	}
}

// keyIn returns the key that a field holds: a string's text, or a number's digits.
func keyIn(field string, raw json.RawMessage) (key string, err error) {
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
		return errors.New("it is not a JSON object")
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
