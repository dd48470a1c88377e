package records

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"

	"github.com/settee/settee/client"
)

// Encoder returns a JSON encoder that leaves <, > and & as they are.
func Encoder(w io.Writer) *json.Encoder {
	e := json.NewEncoder(w)
	e.SetEscapeHTML(false)
	return e
}

// Writer writes documents, one to a line, in a form that a [Reader] reads back.
type Writer struct {
	dst      *bufio.Writer
	keyField string
	array    bool
	line     bytes.Buffer
	started  bool
}

// NewWriter returns a writer of JSON Lines or of one array. The documents are
// bare, with their keys in keyField, or records if that is empty.
func NewWriter(dst io.Writer, keyField string, array bool) *Writer {
	return &Writer{dst: bufio.NewWriterSize(dst, 64<<10), keyField: keyField, array: array}
}

// Write adds a document, less its CAS, which no import could keep.
func (w *Writer) Write(doc client.Document) error {
	w.line.Reset()
	switch {
	case w.array && w.started:
		w.line.WriteString(",\n")
	case w.array:
		w.line.WriteString("[\n")
	}
	if doc.CAS = 0; w.keyField == "" {
		if err := Encoder(&w.line).Encode(Of(doc)); err != nil {
			return err
		}
		w.line.Truncate(w.line.Len() - len("\n"))
	} else if err := writeBare(&w.line, doc, w.keyField); err != nil {
		return fmt.Errorf("the document %q cannot carry its key, because %w; without --key, any document can be exported", doc.Key, err)
	}
	if w.started = true; !w.array {
		w.line.WriteByte('\n')
	}
	_, err := w.dst.Write(w.line.Bytes())
	return err
}

// Finish ends the array, if there is one, and flushes.
func (w *Writer) Finish() error {
	switch {
	case w.array && w.started:
		_, _ = w.dst.WriteString("\n]\n") // Flush reports it
	case w.array:
		_, _ = w.dst.WriteString("[]\n")
	}
	return w.dst.Flush()
}
