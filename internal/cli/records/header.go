package records

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// headerReach is how far into a table its header may end. It is looked for first in
// less, so that a pipe need not deliver that much before anything is stored.
const (
	headerReach      = 1 << 20
	usualHeaderReach = 64 << 10
)

// separators are in the order in which they win a tie: names have commas most often.
var separators = []rune{'\t', ';', ','}

// header is a row that could name a table's columns, as read with one separator.
type header struct {
	separator rune
	names     []string
	line      int // counted from the start of the search
	end       int // the offset after it
	// titled is set if there is text above it.
	titled bool
	// padded is set if a space follows each separator, as when a person types them.
	padded bool
	// nextCells is how many cells the next row has.
	nextCells int
}

// findHeader returns the first row that has the columns that rule needs, and the
// text up to its end. It consumes nothing.
func findHeader(src *bufio.Reader, firstLine int, rule *keyRule, separator rune) (*header, []byte, error) {
	for reach := usualHeaderReach; ; reach = headerReach {
		raw, readErr := src.Peek(reach)
		text := wholeLines(raw, errors.Is(readErr, io.EOF))
		declared, from := declaredSeparator(text)
		candidates := separators
		if given := cmp.Or(separator, declared); given != 0 {
			candidates = []rune{given}
		}
		if h := bestHeader(text[from:], candidates, rule.accepts); h != nil {
			h.line, h.end = h.line+bytes.Count(text[:from], []byte("\n")), h.end+from
			return h, raw[:h.end], nil
		}
		switch {
		case readErr != nil && !errors.Is(readErr, io.EOF):
			return nil, nil, readErr
		case readErr != nil || reach == headerReach:
			return nil, nil, onLine(firstLine, noHeader(text[from:], candidates, rule))
		}
	}
}

// wholeLines returns text without a line that is yet to end, and with LF for each
// CR that stands alone, which encoding/csv takes for no line's end. Offsets stay.
func wholeLines(raw []byte, final bool) []byte {
	text := bytes.Clone(raw)
	for i, c := range text {
		if last := i == len(text)-1; c == '\r' && ((last && final) || (!last && text[i+1] != '\n')) {
			text[i] = '\n'
		}
	}
	if final {
		return text
	}
	return text[:bytes.LastIndexByte(text, '\n')+1]
}

// declaredSeparator reads a first line such as "sep=;", which is written for Excel.
func declaredSeparator(text []byte) (separator rune, end int) {
	line, _, ended := bytes.Cut(text, []byte("\n"))
	rest, declared := bytes.CutPrefix(bytes.Trim(line, "\"\r"), []byte("sep="))
	if separator, err := ParseSeparator(string(rest)); ended && declared && err == nil {
		return separator, len(line) + 1
	}
	return 0, 0
}

// ParseSeparator reads one character, or a tab spelled as a shell lets one type it.
func ParseSeparator(text string) (rune, error) {
	if text == `\t` || text == "tab" {
		return '\t', nil
	}
	c, size := utf8.DecodeRuneInString(text)
	if size != len(text) || c == utf8.RuneError || strings.ContainsRune("\"\r\n\x00", c) {
		return 0, fmt.Errorf(`--separator is %q; use one character other than a quote or a line's end, or \t for a tab`, text)
	}
	return c, nil
}

// accepts reports whether a row has every column that the keys are made of.
func (r *keyRule) accepts(names []string) bool {
	lacks := func(field string) bool { return !slices.Contains(names, tidy(field)) }
	return !lacks(r.spec) || !slices.ContainsFunc(r.fields(), lacks)
}

func bestHeader(text []byte, candidates []rune, accepts func(names []string) bool) (best *header) {
	for _, separator := range candidates {
		if h := firstRow(text, separator, accepts); h != nil && (best == nil || h.beats(best)) {
			best = h
		}
	}
	return best
}

// beats chooses between two separators. If only one parts the next row it wins, and
// that row may then be refused, where it would else be stored as one long cell.
func (h *header) beats(other *header) bool {
	fits := func(h *header) bool { return len(h.names) > 1 && len(h.names) == h.nextCells }
	switch {
	case h.line != other.line:
		return h.line < other.line
	case fits(h) != fits(other):
		return fits(h)
	case (h.nextCells > 1) != (other.nextCells > 1):
		return h.nextCells > 1
	case len(h.names) != len(other.names):
		return len(h.names) > len(other.names)
	}
	return len(h.names) == 1 // one column shows no separator, and gets the last
}

// firstRow returns the first that accepts does, or nil. Those above it may be any text.
func firstRow(text []byte, separator rune, accepts func(names []string) bool) *header {
	rows := newRowReader(bytes.NewReader(text), separator, !unicode.IsSpace(separator))
	for titled := false; ; {
		start := rows.InputOffset()
		cells, err := rows.Read()
		raw := text[start:rows.InputOffset()]
		if errors.Is(err, io.EOF) {
			return nil
		}
		if !bytes.ContainsFunc(raw, func(c rune) bool {
			return !isFiller(c) && c != '"' && c != separator && !slices.Contains(separators, c)
		}) {
			continue
		}
		if names := tidyAll(cells); err == nil && accepts(names) {
			h := &header{separator: separator, names: names, end: int(rows.InputOffset()), titled: titled, padded: isPadded(raw, separator)}
			h.line, _ = rows.FieldPos(0)
			if cells, err := rows.Read(); err == nil {
				h.nextCells = len(cells)
			}
			return h
		}
		titled = true
	}
}

func newRowReader(src io.Reader, separator rune, padded bool) *csv.Reader {
	rows := csv.NewReader(src)
	rows.Comma, rows.TrimLeadingSpace, rows.FieldsPerRecord, rows.ReuseRecord = separator, padded, -1, true
	return rows
}

// isPadded is given a row that can be read if spaces after its separators are passed over.
func isPadded(row []byte, separator rune) bool {
	cells, err := newRowReader(bytes.NewReader(row), separator, false).Read()
	if err != nil { // so a space stands before a quote
		return true
	}
	unpadded := func(cell string) bool { return cell != "" && cell[0] != ' ' }
	return !unicode.IsSpace(separator) && !isBlank(cells[1:]) && !slices.ContainsFunc(cells[1:], unpadded)
}

// startOfJSON matches a line that opens an object, or an array of them.
var startOfJSON = regexp.MustCompile(`(?m)^[\s\[]*\{\s*"`)

// noHeader says why no row will do.
func noHeader(text []byte, candidates []rune, rule *keyRule) error {
	const taken = "the file does not start with { or [ as JSON does, so it is a table"
	if startOfJSON.Match(text) {
		return errors.New("there is JSON below, but this is none, and JSON has no comments or titles; remove what comes before the first { or [")
	}
	first := bestHeader(text, candidates, func([]string) bool { return true })
	if first == nil {
		return errors.New(taken + ", but it has no header: a row of names, with any quotes around whole cells")
	}
	near := bestHeader(text, candidates, func(names []string) bool {
		return slices.ContainsFunc(names, func(name string) bool {
			return slices.ContainsFunc(rule.fields(), func(field string) bool { return name != field && strings.EqualFold(name, field) })
		})
	})
	advice := "the first has " + some(first.names)
	switch {
	case near != nil:
		advice = fmt.Sprintf("one has %s, and upper and lower case differ", some(near.names))
	case first.titled:
		advice = "the first has a quote that is not around a whole cell"
	case len(first.names) == 1:
		advice += "; if that is several columns, say what parts them with --separator"
	}
	return fmt.Errorf("%s, but no row has the columns that --key names, %s; %s", taken, some(rule.fields()), advice)
}

// isFiller is true of what nobody sees: space, byte-order marks and the end-of-file mark of DOS.
func isFiller(c rune) bool { return unicode.IsSpace(c) || c == '\ufeff' || c == '\x1a' }

// tidy returns a column's name without the filler around it.
func tidy(name string) string { return strings.TrimFunc(name, isFiller) }

func tidyAll(cells []string) []string {
	names := make([]string, len(cells))
	for i, cell := range cells {
		names[i] = tidy(cell)
	}
	return names
}

func isBlank(cells []string) bool {
	return !slices.ContainsFunc(cells, func(cell string) bool { return tidy(cell) != "" })
}
