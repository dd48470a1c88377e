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

// Layout says how a [Writer] spells its documents.
type Layout struct {
	// KeyField makes them bare, with their keys in that field.
	KeyField string
	// Array puts them in one JSON array.
	Array bool
	// Exact has records keep every byte of a value, and the xattrs.
	Exact bool
}

// Writer writes documents as JSON, one to a line, in a form that a [Reader] reads back.
type Writer struct {
	Layout
	dst     *bufio.Writer
	line    bytes.Buffer
	started bool
}

// NewWriter returns a writer, which must be finished.
func NewWriter(dst io.Writer, layout Layout) *Writer {
	return &Writer{Layout: layout, dst: bufio.NewWriterSize(dst, 64<<10)}
}

// WriteManifest begins the export of a whole bucket.
func (w *Writer) WriteManifest(manifest []byte) error {
	return w.add(func() error { return w.encode(fileRecord{Manifest: manifest}) })
}

// Write adds a document, less its CAS, which no import could keep. The collection
// is empty unless the export is of a whole bucket.
func (w *Writer) Write(collection string, doc client.Document) error {
	doc.CAS = 0
	return w.add(func() error {
		switch {
		case w.Exact:
			r := exactly(doc)
			r.Collection = collection
			return w.encode(r)
		case w.KeyField == "":
			return w.encode(fileRecord{Record: Of(doc)})
		}
		if err := writeBare(&w.line, doc, w.KeyField); err != nil {
			return fmt.Errorf("the document %q cannot carry its key, because %w; without --key, any document can be exported", doc.Key, err)
		}
		return nil
	})
}

func (w *Writer) encode(r fileRecord) error {
	if err := Encoder(&w.line).Encode(r); err != nil {
		return err
	}
	w.line.Truncate(w.line.Len() - len("\n"))
	return nil
}

// add writes what spell appends to the line, with the punctuation around it.
func (w *Writer) add(spell func() error) error {
	w.line.Reset()
	switch {
	case w.Array && w.started:
		w.line.WriteString(",\n")
	case w.Array:
		w.line.WriteString("[\n")
	}
	if err := spell(); err != nil {
		return err
	}
	if w.started = true; !w.Array {
		w.line.WriteByte('\n')
	}
	_, err := w.dst.Write(w.line.Bytes())
	return err
}

// Finish ends the array, if there is one, and flushes.
func (w *Writer) Finish() error {
	switch {
	case w.Array && w.started:
		_, _ = w.dst.WriteString("\n]\n") // Flush reports it
	case w.Array:
		_, _ = w.dst.WriteString("[]\n")
	}
	return w.dst.Flush()
}
