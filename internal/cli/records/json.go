package records

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/settee/settee/internal/base/textfile"
	"github.com/settee/settee/internal/model/document"
)

// largestRecord bounds the text of one record. JSON can take six bytes to spell one.
const largestRecord = 6*document.MaxValueSize + 4096

// jsonReader reads objects from JSON Lines or from one JSON array. An object may
// span lines.
//
// It finds where each ends by itself, and leaves the checking to encoding/json,
// whose own Decoder knows no lines and bounds nothing.
type jsonReader struct {
	src *bufio.Reader

	line    int
	afterCR bool
	place   place
	text    []byte
}

// place is where a jsonReader is in the file's structure.
type place uint8

const (
	atStart place = iota
	inLines
	atFirstElement
	afterElement
	afterArray
)

// next returns a compact object and the line on which it starts, or [io.EOF].
func (r *jsonReader) next() (object []byte, line int, err error) {
	if err := r.seek(); err != nil {
		return nil, r.line, err
	}
	line = r.line
	if err := r.gather(); err != nil {
		return nil, line, err
	}
	compact := bytes.NewBuffer(make([]byte, 0, len(r.text)))
	switch {
	case json.Compact(compact, r.text) != nil:
		err = badRecord(r.text, line)
	case r.text[0] != '{':
		err = fmt.Errorf("the record is %s, and must be a JSON object", kindOf(r.text))
	}
	return compact.Bytes(), line, onLine(line, err)
}

func badRecord(text []byte, line int) error {
	fault := CheckSyntax(text)
	if fault.Line > 1 {
		return fmt.Errorf("the record that starts here goes wrong on line %d: %s", line+fault.Line-1, fault.Reason)
	}
	return errors.New(fault.Reason)
}

func (r *jsonReader) fault(format string, args ...any) error {
	return &textfile.Error{Line: r.line, Reason: fmt.Sprintf(format, args...)}
}

// seek moves to the start of the next record.
func (r *jsonReader) seek() error {
	c, err := r.peek()
	switch {
	case errors.Is(err, io.EOF) && (r.place == atFirstElement || r.place == afterElement):
		return r.fault("the array has no closing ], so the file may be cut short")
	case err != nil:
		return err
	case r.place == atStart && c == '[':
		r.skip(c)
		r.place = atFirstElement
		return r.seek()
	case r.place == afterArray:
		return r.fault("there is more after the array; a file is one array, or one object on each line")
	case r.place <= inLines && c == ',':
		return r.fault("there is a comma between records; remove the commas, or put [ and ] around the whole")
	case r.place <= inLines:
		r.place = inLines
	case c == ']':
		r.skip(c)
		r.place = afterArray
		return r.seek()
	case r.place == atFirstElement:
		r.place = afterElement
	case c != ',':
		return r.fault("a comma or the closing ] is missing before this")
	default:
		return r.skipComma()
	}
	return nil
}

func (r *jsonReader) skipComma() error {
	trailing := r.fault("the comma is followed by no record; remove it, unless the file is cut short")
	r.skip(',')
	c, err := r.peek()
	if errors.Is(err, io.EOF) || c == ']' {
		return trailing
	}
	return err
}

// peek passes over space, and returns the byte after it.
func (r *jsonReader) peek() (byte, error) {
	for {
		b, err := r.src.Peek(1)
		if err != nil {
			return 0, err
		}
		if !isSpace(b[0]) {
			return b[0], nil
		}
		r.skip(b[0])
	}
}

func isSpace(c byte) bool { return c == ' ' || c == '\t' || c == '\n' || c == '\r' }

// skip consumes c, which has been peeked.
func (r *jsonReader) skip(c byte) {
	_, _ = r.src.Discard(1)
	r.count(c)
}

// count follows the lines, which may end with LF, CRLF or CR.
func (r *jsonReader) count(c byte) {
	if c == '\r' || (c == '\n' && !r.afterCR) {
		r.line++
	}
	r.afterCR = c == '\r'
}

// gather reads one value into text. If the value is malformed, it reads far
// enough to show the fault, and never on through the records that follow.
func (r *jsonReader) gather() error {
	var (
		depth           int
		quoted, escaped bool
		last            byte // before this one, less any space
	)
	line := r.line
	for r.text = r.text[:0]; len(r.text) <= largestRecord; {
		c, err := r.src.ReadByte()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if depth == 0 && !quoted && len(r.text) > 0 && (isSpace(c) || c == ',' || c == ']') {
			return r.src.UnreadByte() // a scalar has ended
		}
		r.count(c)
		r.text = append(r.text, c)
		switch {
		case quoted && c < ' ':
			return nil
		case escaped:
			escaped = false
		case quoted:
			quoted, escaped = c != '"', c == '\\'
		case c == '"':
			quoted = true
		case c == '{' || c == '[':
			if depth++; last != 0 && last != ':' && last != ',' && last != '[' {
				return nil
			}
		case c == '}' || c == ']':
			if depth--; depth <= 0 {
				return nil
			}
		}
		if !isSpace(c) {
			last = c
		}
	}
	return &textfile.Error{Line: line, Reason: fmt.Sprintf("the record has more than %d bytes", largestRecord)}
}
