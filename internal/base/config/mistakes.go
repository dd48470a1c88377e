package config

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
)

// A place names a setting by its position, as in "/bucket/0/memory". The rules
// judge plain values and blame places; only the decoder knows lines. So one set
// of rules serves a file and a bucket that arrives over REST.
type place string

const root place = "/"

func (p place) key(name string) place { return place(path.Join(string(p), name)) }
func (p place) index(i int) place     { return p.key(strconv.Itoa(i)) }
func (p place) parent() place         { return place(path.Dir(string(p))) }

// mistakes collects everything that is wrong, so that one run shows it all.
type mistakes struct {
	lines  map[place]int // where the file sets each place
	blamed map[place]bool
	list   []mistake
}

type mistake struct {
	line int
	text string // what is wrong; what to do
}

func newMistakes() *mistakes {
	return &mistakes{lines: map[place]int{root: 1}, blamed: map[place]bool{}}
}

// add blames a place, once: a value that could not be decoded is not also
// reported as missing or out of range.
func (m *mistakes) add(at place, format string, args ...any) {
	if !m.blamed[at] {
		m.blamed[at] = true
		m.addLine(m.lineOf(at), format, args...)
	}
}

func (m *mistakes) addLine(line int, format string, args ...any) {
	m.list = append(m.list, mistake{line, fmt.Sprintf(format, args...)})
}

// lineOf falls back on the enclosing block for a key that the file leaves out.
func (m *mistakes) lineOf(at place) int {
	for m.lines[at] == 0 {
		at = at.parent()
	}
	return m.lines[at]
}

// err joins the mistakes, one to a line and in the file's order. With no
// filename it leaves out positions.
func (m *mistakes) err(filename string) error {
	slices.SortStableFunc(m.list, func(a, b mistake) int { return cmp.Compare(a.line, b.line) })
	var errs []error
	for _, x := range m.list {
		if filename != "" {
			x.text = fmt.Sprintf("%s:%d: %s", filename, x.line, x.text)
		}
		errs = append(errs, errors.New(x.text))
	}
	return errors.Join(errs...)
}
