package records

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/base/textfile"
)

func readAll(src io.Reader, keyField string) (docs []client.Document, lines []int, err error) {
	for r := NewReader(src, Options{Key: keyField}); ; {
		e, err := r.Next()
		if errors.Is(err, io.EOF) {
			return docs, lines, nil
		} else if err != nil {
			return docs, lines, err
		}
		docs, lines = append(docs, e.Document), append(lines, e.Line)
	}
}

// goodFiles have, for each file, its documents as "line key value".
var goodFiles = map[string][]string{
	"":                                         nil,
	" [\n]\n":                                  nil,
	`{"id":"a"}{"id":"b"}`:                     {`1 a {"id":"a"}`, `1 b {"id":"b"}`},
	"\ufeff{\"id\":1}\r\n\r\n{\"id\":2}":       {`1 1 {"id":1}`, `3 2 {"id":2}`},
	"{\"id\":1}\r{\"id\":2}\r":                 {`1 1 {"id":1}`, `2 2 {"id":2}`},
	"[\n{\n\"id\": 1\n},\n{\"id\": 2}\n]":      {`2 1 {"id":1}`, `5 2 {"id":2}`},
	`{"z": 1e400, "id": -0.10}`:                {`1 -0.10 {"z":1e400,"id":-0.10}`},
	`{"id":"}\"] \\","x":[{"id":2},[]]}`:       {`1 }"] \ {"id":"}\"] \\","x":[{"id":2},[]]}`},
	`{"\u0069d":"\ud83d\udecb\\ud800","ID":2}`: {`1 🛋\ud800 {"\u0069d":"\ud83d\udecb\\ud800","ID":2}`},
}

func TestDocumentsAndTheirLines(t *testing.T) {
	for text, want := range goodFiles {
		docs, lines, err := readAll(iotest.OneByteReader(strings.NewReader(text)), "id")
		require.NoError(t, err, text)
		var got []string
		for i, doc := range docs {
			got = append(got, fmt.Sprintf("%d %s %s", lines[i], doc.Key, doc.Value))
		}
		require.Equal(t, want, got, text)
	}
}

var badFiles = []struct{ keyField, text, want string }{
	{"id", "{\"id\":1}\n{\"id\":2\n{\"id\":3}\n", "line 2: the record that starts here goes wrong on line 3"},
	{"id", "{\"id\":1}\n{\"id\":\"a\n{\"id\":3}\n", `line 2: invalid JSON: '\n' in string literal; the line ends too soon`},
	{"id", "{\"id\":1}\n{\"id\":", "line 2: the JSON stops half-way"},
	{"id", "{\"id\":1},\n{\"id\":2}", "line 1: there is a comma between records"},
	{"id", "{\"id\":1}\n\ufeff{\"id\":2}", "line 2: invalid JSON: '\\ufeff' looking for beginning of value; it is a byte-order mark"},
	{"id", "{“id”:1}", "it is a curly quote"},
	{"id", "{'id':1}", "JSON has only double quotes"},
	{"", "\nid,n\n1,2", "line 2: the file does not start with { or [ as JSON does, so it is a table, which needs --key"},
	{"id", "{\"id\":1}\r{\"id\":\"\xe9\"}", "line 2: the text is not UTF-8"},
	{"id", `{"id":{"$oid":"a","n":1}}`, `the field "id" is an object`},
	{"id", `{"id":{"$oid":7}}`, `the field "id" is an object`},
	{"a.b", `{"a":{"b":1}}`, `no field "a.b"`},
	{"u:%a.b%", `{"a":{"c":1}}`, `no field "a.b" to take its key from; "a" has ["c"]`},
	{"u:%a.b%", `{"a":[1]}`, `"a" is an array`},
	{"u:%a.b%", `{"a":{"b":1,"b":2}}`, `has the field "b" twice`},
	{"u:%a%", "{\"a\":1}\n{}", `line 2: the record has no field "a"`},
	{"%a%", "{\"%a%\":1}\n{\"a\":2}", `line 2: the record has no field "%a%"`},
	{"#MONO_INCR[-1]#", `{}`, "a counter starts at a whole number"},
	{"", `{"key":"k","value":1,"xattrs":[]}`, `"xattrs" must have names and values`},
	{"", `{"key":"k","value":1,"xattrs":{"a.b":1}}`, `the xattr's name "a.b"`},
	{"", `{"key":"k","value":1,"xattrs":{"a":1,"a":2}}`, `the xattr "a" twice`},
	{"", `{"key":"k","value":1,"collection":"a.b"}`, "with --all"},
	{"id", "[{\"id\":1}\n", "the array has no closing ]"},
	{"id", "[{\"id\":1},\n]", "line 1: the comma is followed by no record"},
	{"id", "[{\"id\":1}\n{\"id\":2}]", "line 2: a comma or the closing ] is missing"},
	{"id", "[]\n[]", "line 2: there is more after the array"},
	{"id", "[\n7]", "line 2: the record is a number"},
	{"id", "[null]", "the record is null"},
	{"id", `{"ID":1}`, `no field "id" to take its key from; it has ["ID"]`},
	{"id", `{"id":null}`, `the field "id" is null`},
	{"id", `{"id":""}`, `the field "id" is empty`},
	{"id", `{"id":1,"id":2}`, `has the field "id" twice`},
	{"id", `{"id":1,"\u0069d":2}`, `has the field "id" twice`},
	{"id", `{"id":"\ud800"}`, "half of a character"},
	{"id", "{\"id\":1}\n{\"id\":\"\xe9\"}", "line 2: the text is not UTF-8"},
	{"", `{"id":1}`, "name the field that has the key with --key"},
	{"", `{"key":1,"value":1}`, `"key" cannot be this number`},
	{"", `{"value":1}`, `needs one of "key" and "key_base64"`},
	{"", `{"key":"k","value":1,"text":"1"}`, `needs one of "value", "text" and "value_base64"`},
	{"", `{"key":"k","value":1,"expiry":1797868621000}`, "must be Unix time in seconds"},
	{"", `{"key":"k","text":"\udc00"}`, "half of a character"},
}

func TestABadRecordIsNamedByItsLine(t *testing.T) {
	for _, tc := range badFiles {
		_, _, err := readAll(strings.NewReader(tc.text), tc.keyField)
		require.ErrorContains(t, err, tc.want, tc.text)
	}
}

func TestAReadErrorIsNotTheEndOfTheFile(t *testing.T) {
	for _, text := range []string{`{"id":1}`, `{"id"`, `[{"id":1},`} {
		_, _, err := readAll(io.MultiReader(strings.NewReader(text), iotest.ErrReader(io.ErrClosedPipe)), "id")
		require.ErrorIs(t, err, io.ErrClosedPipe, text)
	}
}

// FuzzReader holds the reader's own framing to that of encoding/json.
func FuzzReader(f *testing.F) {
	for text := range goodFiles {
		f.Add([]byte(text))
	}
	for _, tc := range badFiles {
		f.Add([]byte(tc.text))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		if _, _, err := readAll(bytes.NewReader(raw), ""); err != nil {
			require.IsType(t, &textfile.Error{}, err)
		}
		docs, _, err := readAll(bytes.NewReader(raw), "id")
		text, undecodable := textfile.Decode(raw)
		if start := bytes.TrimLeft(text, " \t\r\n"); bytes.HasPrefix(raw, []byte("\x1f\x8b")) || (len(start) > 0 && start[0] != '{' && start[0] != '[') {
			return // it is packed, or a table
		}
		values, wellFormed := split(text)
		if undecodable != nil || !wellFormed {
			require.IsType(t, &textfile.Error{}, err)
			return
		}
		for i, value := range values {
			var compact bytes.Buffer
			require.NoError(t, json.Compact(&compact, value))
			if _, keyless := readBare(compact.Bytes(), newKeyRule("id")); keyless != nil {
				require.IsType(t, &textfile.Error{}, err)
				require.Len(t, docs, i)
				return
			}
			require.Greater(t, len(docs), i, "%v", err)
			require.Equal(t, compact.Bytes(), docs[i].Value)
		}
		require.NoError(t, err)
		require.Len(t, docs, len(values))
	})
}

// split returns the elements of one array, or else a sequence of values.
func split(text []byte) (values []json.RawMessage, ok bool) {
	if bytes.HasPrefix(bytes.TrimLeft(text, " \t\r\n"), []byte("[")) {
		err := json.Unmarshal(text, &values)
		return values, err == nil
	}
	for decoder := json.NewDecoder(bytes.NewReader(text)); ; {
		var value json.RawMessage
		if err := decoder.Decode(&value); err != nil {
			return values, errors.Is(err, io.EOF)
		}
		values = append(values, value)
	}
}
