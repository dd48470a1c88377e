package records

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/model/document"
)

// table reads the rows below a header as bare documents.
type table struct {
	Options
	rule *keyRule
	rows *csv.Reader
	// above is the number of lines before those that rows reads.
	above      int
	headerLine int

	names []string
	// labels has each column's name as it opens a field, or nil if it has none.
	labels  [][]byte
	columns map[string]int // by the names that the rule uses

	value []byte
	// A warning is given once, however many rows earn it.
	warned map[string]bool
}

// openTable reads up to the end of the header. src is at the start of firstLine.
func openTable(src *bufio.Reader, firstLine int, rule *keyRule, opts Options) (*table, error) {
	h, head, err := findHeader(src, firstLine, rule, opts.Separator)
	if err != nil {
		return nil, err
	}
	t := &table{
		Options: opts, rule: rule, names: h.names, columns: map[string]int{}, warned: map[string]bool{},
		above: firstLine - 1 + lineAfter(head) - 1, headerLine: firstLine - 1 + h.line,
	}
	filter := &rowFilter{src: src, crEndsLines: bytes.HasSuffix(head, []byte("\r")), line: t.above + 1, rowLine: t.above + 1}
	if h.separator < utf8.RuneSelf {
		filter.separator = byte(h.separator)
	}
	_, _ = src.Discard(len(head)) // it is buffered
	t.rows = newRowReader(bufio.NewReaderSize(filter, 64<<10), h.separator, h.padded)
	if h.titled {
		t.Warn("the header is on line %d, and what is above it was skipped", t.headerLine)
	}
	return t, onLine(t.headerLine, t.nameColumns())
}

func (t *table) nameColumns() error {
	index := map[string]int{}
	for i, name := range t.names {
		if other, repeated := index[name]; repeated {
			return fmt.Errorf("the columns %d and %d are both named %q; rename one", other+1, i+1, name)
		}
		var label []byte
		if name != "" {
			index[name], label = i, append(appendQuoted(nil, name), ':')
		}
		t.labels = append(t.labels, label)
	}
	_, isColumn := index[tidy(t.rule.spec)]
	if err := t.rule.settle(isColumn); err != nil {
		return err
	}
	for _, field := range t.rule.fields() {
		i, named := index[tidy(field)]
		if t.columns[field] = i; !named {
			return fmt.Errorf("no column is named %q", field)
		}
	}
	return nil
}

// totalLabels start the row that a spreadsheet adds below its data. They could be
// data too, so that row is not left out.
var totalLabels = []string{"total", "totals", "subtotal", "grand total"}

func (t *table) next() (e Entry, err error) {
	for {
		cells, err := t.rows.Read()
		if err != nil {
			return e, t.explain(err)
		}
		e.Line, _ = t.rows.FieldPos(0)
		switch e.Line += t.above; {
		case isBlank(cells):
		case len(cells) > 1 && slices.EqualFunc(cells, t.names, func(cell, name string) bool { return tidy(cell) == name }):
			t.warnOnce("line %d repeats the header, and was skipped with any others that do", e.Line)
		default:
			if len(cells) < len(t.names) && !isBlank(t.names[len(cells):]) {
				t.warnOnce("line %d has fewer cells than the header; in it and any like it, the rest count as empty", e.Line)
			}
			if slices.ContainsFunc(totalLabels, func(label string) bool { return strings.EqualFold(cells[0], label) }) {
				t.warnOnce("line %d looks like a row of totals, and is taken for a document like any other", e.Line)
			}
			e.Document, err = t.document(cells)
			return e, onLine(e.Line, err)
		}
	}
}

func (t *table) warnOnce(format string, line int) {
	if !t.warned[format] {
		t.warned[format] = true
		t.Warn(format, line)
	}
}

func (t *table) explain(err error) error {
	fault, malformed := errors.AsType[*csv.ParseError](err)
	switch {
	case !malformed:
		return err
	case errors.Is(fault, csv.ErrBareQuote):
		err = errors.New(`a cell has a quote but does not start with one; put the whole cell in quotes, and write each " in it as ""`)
	case fault.Line > fault.StartLine:
		err = fmt.Errorf(`a quoted cell of this row is not closed, or goes wrong on line %d; write each " in a cell as ""`, t.above+fault.Line)
	default:
		err = errors.New(`a quoted cell is not closed, or goes on after its closing quote; write each " in a cell as ""`)
	}
	return onLine(t.above+fault.StartLine, err)
}

func (t *table) document(cells []string) (doc client.Document, err error) {
	if len(cells) > len(t.names) {
		return doc, fmt.Errorf("the row has %d cells, and the header on line %d has %d; put a cell that has a %q in quotes, or set --separator",
			len(cells), t.headerLine, len(t.names), t.rows.Comma)
	}
	cell := func(i int) string {
		if i < len(cells) {
			return cells[i]
		}
		return ""
	}
	opening := byte('{')
	t.value = t.value[:0]
	for i, label := range t.labels {
		switch text := cell(i); {
		case label != nil:
			t.value, opening = t.appendCell(append(append(t.value, opening), label...), text), ','
		case tidy(text) != "": // spreadsheets add columns that have neither a name nor a value
			return doc, fmt.Errorf("column %d holds %.40q but has no name in the header on line %d; name the column, or remove it", i+1, text, t.headerLine)
		}
	}
	doc.Key, err = t.rule.next(func(field string) (string, error) {
		if text := cell(t.columns[field]); text != "" {
			return strings.Clone(text), nil // or the key would keep the whole row in memory
		}
		return "", fmt.Errorf("the cell in the column %q is empty, and a key cannot be", field)
	})
	doc.Value, doc.Flags = slices.Concat(t.value, []byte("}")), document.JSONFlags
	return doc, err
}

func (t *table) appendCell(dst []byte, text string) []byte {
	if !t.AllText && (text == "true" || text == "false" || isNumber(text)) {
		return append(dst, text...)
	}
	return appendQuoted(dst, text)
}

// isNumber reports whether a cell is a JSON number that every reader keeps whole.
// One with an exponent or with more digits than a float64 holds is as a rule a code.
func isNumber(text string) bool {
	const mostDigits = 15
	isDigits := func(s string) bool {
		return s != "" && !strings.ContainsFunc(s, func(c rune) bool { return c < '0' || c > '9' })
	}
	whole, fraction, pointed := strings.Cut(strings.TrimPrefix(text, "-"), ".")
	return len(whole)+len(fraction) <= mostDigits && isDigits(whole) && (whole == "0" || whole[0] != '0') && (!pointed || isDigits(fraction))
}
