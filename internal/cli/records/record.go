// Package records reads and writes documents as text: the files of import and
// export, and the lines of get, scan and watch.
//
// A document is spelled in one of two ways. Bare, it is a JSON object with its
// key in one of its fields. As a [Record], it is wrapped, so that any key and
// value fit and its flags and expiry come along. A row of a table is a bare
// document, with a field for each column.
//
// Values pass through as text and lose only the space between their tokens, so
// numbers keep their digits and fields their order.
package records

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/model/document"
)

// IsJSON reports whether a value is JSON, which is always UTF-8.
func IsJSON(value []byte) bool { return json.Valid(value) && utf8.Valid(value) }

// Key is a document's key: as text or, if it is not UTF-8, in base64.
type Key struct {
	Text   string `json:"key,omitempty"`
	Binary []byte `json:"key_base64,omitempty"`
}

// KeyOf spells a key.
func KeyOf(key string) Key {
	if utf8.ValidString(key) {
		return Key{Text: key}
	}
	return Key{Binary: []byte(key)}
}

// Record is a wrapped document. One of Value, Text and Binary is set.
type Record struct {
	Key
	Value  json.RawMessage `json:"value,omitempty"`
	Text   *string         `json:"text,omitempty"`
	Binary []byte          `json:"value_base64,omitzero"`
	Flags  *uint32         `json:"flags,omitempty"`
	// Expiry is Unix time, or zero for never.
	Expiry int64      `json:"expiry,omitempty"`
	CAS    client.CAS `json:"cas,omitempty,string"`
}

// Of wraps a document.
func Of(doc client.Document) Record {
	r := Record{Key: KeyOf(doc.Key), Flags: &doc.Flags, CAS: doc.CAS}
	if !doc.Expiry.IsZero() {
		r.Expiry = doc.Expiry.Unix()
	}
	switch format := document.FlagsOf(doc.Value); {
	case format == document.BinaryFlags:
		r.Binary = doc.Value
	// Space that is only layout may go, but not from what was stored as text: " 7" is not 7.
	case format == document.JSONFlags && (isContainer(doc.Value) || len(bytes.TrimSpace(doc.Value)) == len(doc.Value)):
		r.Value = doc.Value
	default:
		r.Text = new(string(doc.Value))
	}
	return r
}

func isContainer(value []byte) bool {
	first := bytes.TrimSpace(value)[0]
	return first == '{' || first == '['
}

// fileRecord is a record with what only exports have.
type fileRecord struct {
	Collection string `json:"collection,omitempty"`
	Record
	Xattrs json.RawMessage `json:"xattrs,omitempty"`
	// Manifest is alone in the first record of a whole bucket.
	Manifest json.RawMessage `json:"manifest,omitempty"`
}

// exactly wraps a document so that it comes back byte for byte, with its xattrs.
func exactly(doc client.Document) (r fileRecord) {
	if r.Record = Of(doc); bytes.ContainsAny(r.Value, " \t\r\n") {
		var compact bytes.Buffer
		if json.Compact(&compact, r.Value) != nil || compact.Len() != len(r.Value) {
			r.Value, r.Text = nil, new(string(doc.Value))
		}
	}
	r.Xattrs = writeXattrs(doc.Xattrs)
	return r
}

const hint = "for plain documents, name the field that has the key with --key"

// parseRecord reads a compact JSON object.
func parseRecord(text []byte) (r fileRecord, err error) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&r); err != nil {
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			return r, fmt.Errorf("%q cannot be this %s; %s", wrong.Field[strings.LastIndex(wrong.Field, ".")+1:], wrong.Value, hint)
		}
		return r, fmt.Errorf("this is not a record as export writes them (%s); %s", strings.TrimPrefix(err.Error(), "json: "), hint)
	}
	return r, nil
}

// unwrap returns the document of a record, whose text is given.
func (r *fileRecord) unwrap(text []byte) (doc client.Document, err error) {
	doc = client.Document{Key: cmp.Or(r.Key.Text, string(r.Key.Binary))}
	values := 0
	if r.Value != nil {
		values, doc.Value, doc.Flags = values+1, r.Value, document.JSONFlags
	}
	if r.Text != nil {
		values, doc.Value, doc.Flags = values+1, []byte(*r.Text), document.TextFlags
	}
	if r.Binary != nil {
		values, doc.Value, doc.Flags = values+1, r.Binary, document.BinaryFlags
	}
	switch {
	case (r.Key.Text == "") == (len(r.Key.Binary) == 0):
		return doc, errors.New(`a record needs one of "key" and "key_base64"; ` + hint)
	case values != 1:
		return doc, errors.New(`a record needs one of "value", "text" and "value_base64"; ` + hint)
	case r.Expiry < 0 || r.Expiry > math.MaxUint32:
		return doc, fmt.Errorf(`"expiry" is %d, and must be Unix time in seconds`, r.Expiry)
	case strings.ContainsRune(r.Key.Text, utf8.RuneError) || (r.Text != nil && bytes.ContainsRune(doc.Value, utf8.RuneError)):
		var raw struct{ Key, Text json.RawMessage }
		if err := cmp.Or(json.Unmarshal(text, &raw), checkEscapes(raw.Key), checkEscapes(raw.Text)); err != nil {
			return doc, err
		}
	}
	if doc.Flags = *cmp.Or(r.Flags, &doc.Flags); r.Expiry != 0 {
		doc.Expiry = time.Unix(r.Expiry, 0)
	}
	doc.Xattrs, err = readXattrs(r.Xattrs)
	return doc, err
}
