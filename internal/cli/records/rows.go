package records

import (
	"fmt"
	"io"

	"github.com/settee/settee/internal/model/document"
)

const (
	// largestRow is enough for a document of nothing but quotes, each written twice.
	largestRow = 2*document.MaxValueSize + 4096
	// mostCells is more than any header has.
	mostCells = headerReach
)

// rowFilter stands before encoding/csv, which ends no row at a CR, and which would
// gather a whole file in memory after a quote that is never closed. In a table that
// it accepts, every quote opens or closes, so counting them tells where a row ends.
type rowFilter struct {
	src io.Reader
	// separator is zero if it is more than one byte, and then only size bounds a row.
	separator byte
	// crEndsLines says that a CR is a line's end inside a quoted cell too.
	crEndsLines bool

	quoted, afterCR bool
	line, rowLine   int
	size, cells     int // of the row so far
	err             error
}

func (f *rowFilter) Read(p []byte) (int, error) {
	if f.err != nil {
		return 0, f.err
	}
	n, err := f.src.Read(p)
	kept := p[:0]
	for _, c := range p[:n] {
		if f.afterCR && c == '\n' {
			f.afterCR = false
			continue
		}
		if f.afterCR = c == '\r' && (f.crEndsLines || !f.quoted); f.afterCR {
			c = '\n'
		}
		switch f.size++; {
		case c == '"':
			f.quoted = !f.quoted
		case c == '\n':
			if f.line++; !f.quoted {
				f.rowLine, f.size, f.cells = f.line, 0, 0
			}
		case c == f.separator && !f.quoted:
			f.cells++
		}
		kept = append(kept, c)
	}
	switch f.err = err; {
	case f.size > largestRow:
		f.err = onLine(f.rowLine, fmt.Errorf("the row has more than %d bytes, so a quote may not be closed", largestRow))
	case f.cells > mostCells:
		f.err = onLine(f.rowLine, fmt.Errorf("the row has more than %d cells", mostCells))
	}
	return len(kept), f.err
}
