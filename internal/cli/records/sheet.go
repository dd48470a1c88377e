package records

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/settee/settee/client"
)

// mostColumns is four times what a spreadsheet holds. It bounds the memory that
// documents take whose fields are named by their data.
const mostColumns = 1 << 16

// Sheet writes documents as CSV for a spreadsheet. Its header names the fields of
// them all, so each is given twice: all to Survey, and then all to Write.
type Sheet struct {
	names   []string // the key's first
	columns map[string]int

	dst     *bufio.Writer
	started bool
	cells   []string
	row     bytes.Buffer
	rows    *csv.Writer // to row
	// seen has, for each column, the number of the last document that had it.
	seen  []int64
	count int64
}

// NewSheet returns a writer, which must be finished. Its first column has the keys.
func NewSheet(dst io.Writer, keyColumn string) *Sheet {
	s := &Sheet{names: []string{keyColumn}, columns: map[string]int{keyColumn: 0}, seen: []int64{0}, dst: bufio.NewWriterSize(dst, 64<<10)}
	s.rows = csv.NewWriter(&s.row)
	return s
}

// Survey takes note of a document's fields, and refuses one that cannot be a row.
func (s *Sheet) Survey(doc client.Document) error { return s.fill(doc, func(int, string) {}) }

// Write adds the row of a document that has been surveyed.
func (s *Sheet) Write(doc client.Document) error {
	if err := s.start(); err != nil {
		return err
	}
	clear(s.cells)
	if err := s.fill(doc, func(column int, cell string) { s.cells[column] = cell }); err != nil {
		return err
	}
	return s.writeRow()
}

// Finish flushes.
func (s *Sheet) Finish() error {
	if err := s.start(); err != nil {
		return err
	}
	return s.dst.Flush()
}

func (s *Sheet) start() error {
	if s.started {
		return nil
	}
	s.started = true
	_, _ = s.dst.WriteString("\ufeff") // without which Excel reads a legacy code page; the row's write reports a failure
	for _, name := range s.names {
		s.cells = append(s.cells, defused(name))
	}
	return s.writeRow()
}

// writeRow ends the row with CRLF by itself. Asked to, encoding/csv would also change
// the line ends inside cells.
func (s *Sheet) writeRow() error {
	s.row.Reset()
	_ = s.rows.Write(s.cells) // a buffer takes anything
	s.rows.Flush()
	s.row.Truncate(s.row.Len() - len("\n"))
	s.row.WriteString("\r\n")
	_, err := s.dst.Write(s.row.Bytes())
	return err
}

// fill calls put with each of a document's cells.
func (s *Sheet) fill(doc client.Document, put func(column int, cell string)) error {
	s.count++
	fields, err := membersOf(doc.Value)
	if !utf8.ValidString(doc.Key) {
		err = errors.New("its key is not UTF-8")
	}
	for i := 0; err == nil && i < len(fields); i++ {
		err = s.place(doc.Key, fields[i], put)
	}
	if err != nil {
		return fmt.Errorf("the document %q cannot be a row, because %w; as JSON and without --key, any document can be exported", doc.Key, err)
	}
	put(0, defused(doc.Key))
	return nil
}

func (s *Sheet) place(key string, field member, put func(column int, cell string)) error {
	column, known := s.columns[field.name]
	switch {
	case !known && s.started:
		return fmt.Errorf("its field %q is not in the header", field.name)
	case !known && len(s.names) == mostColumns:
		return fmt.Errorf("the table would have more than %d columns", mostColumns)
	case !known:
		column = len(s.names)
		s.names, s.seen, s.columns[field.name] = append(s.names, field.name), append(s.seen, 0), column
	case s.seen[column] == s.count:
		return fmt.Errorf("it has the field %q twice", field.name)
	}
	switch s.seen[column] = s.count; {
	case column == 0:
		if own, err := keyIn(field.name, field.value); err != nil || own != key {
			return fmt.Errorf("its field %q is %.80s, which is not its key (--key gives the keys' column another name)", field.name, field.value)
		}
	case field.value[0] == '"':
		text, err := unquote(field.value)
		put(column, defused(text))
		return err
	default:
		put(column, string(field.value))
	}
	return nil
}

// defused keeps a spreadsheet from running text as a formula.
func defused(text string) string {
	if text != "" && strings.IndexByte("=+-@\t\r", text[0]) >= 0 {
		return "'" + text
	}
	return text
}
