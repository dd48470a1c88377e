package records

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/base/textfile"
	"github.com/settee/settee/internal/model/collections"
)

// Options say how a [Reader] takes its file.
type Options struct {
	// Key is the field or the template that gives bare documents their keys. Without
	// it the file must hold records.
	Key string
	// Separator parts a table's cells. If it is zero, the header shows it.
	Separator rune
	// AllText makes every cell of a table a string.
	AllText bool
	// Warn, if set, is told of what is passed over or made up for.
	Warn func(format string, args ...any)
}

// Entry is a document of a file.
type Entry struct {
	client.Document
	// Collection is set in the export of a whole bucket.
	Collection string
	// Line is the one on which it starts.
	Line int
}

// Reader reads documents from JSON or from a table, in any encoding that textfile
// reads, and packed with gzip or not. The bytes alone decide which. Its memory is
// that of one record. Any fault of the file is a [*textfile.Error], which has its line.
type Reader struct {
	Options
	rule   *keyRule
	opened bool
	json   jsonReader
	table  *table // nil if the file is JSON
	// collections are those of the file's manifest, once that has been read.
	collections map[string]bool
}

// NewReader returns a reader, which has read nothing yet.
func NewReader(src io.Reader, opts Options) *Reader {
	if opts.Warn == nil {
		opts.Warn = func(string, ...any) {}
	}
	text := bufio.NewReaderSize(textfile.NewUnpackingReader(src), headerReach)
	return &Reader{Options: opts, rule: newKeyRule(opts.Key), json: jsonReader{src: text, line: 1}}
}

// Manifest reads the start of the export of a whole bucket. It comes before any
// call of Next, whose entries then name their collections and have exact Xattrs.
func (r *Reader) Manifest() (*collections.Manifest, error) {
	missing := errors.New(`the file does not start with {"manifest":…}, so export --all did not write it; import it without --all`)
	isTable, err := r.sniff()
	if r.opened = true; isTable || errors.Is(err, io.EOF) {
		return nil, onLine(r.json.line, missing)
	}
	text, line, err := r.json.next()
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	first, _ := membersOf(text)
	if len(first) != 1 || first[0].name != "manifest" {
		return nil, onLine(line, missing)
	}
	m, err := collections.Parse(first[0].value)
	if err != nil {
		return nil, onLine(line, err)
	}
	r.collections = map[string]bool{}
	for _, c := range m.Collections() {
		r.collections[m.Path(c)] = true
	}
	return m, nil
}

// Next returns a document, or [io.EOF].
func (r *Reader) Next() (e Entry, err error) {
	if !r.opened {
		if err := r.open(); err != nil {
			return e, err
		}
	}
	if r.table != nil {
		return r.table.next()
	}
	var text []byte
	if text, e.Line, err = r.json.next(); err != nil {
		return e, err
	}
	if r.Key != "" {
		e.Document, err = readBare(text, r.rule)
	} else {
		e.Collection, e.Document, err = r.readRecord(text)
	}
	return e, onLine(e.Line, err)
}

func (r *Reader) open() error {
	isTable, err := r.sniff()
	switch r.opened = true; {
	case err != nil:
	case isTable && r.Key == "":
		err = r.json.fault("the file does not start with { or [ as JSON does, so it is a table, which needs --key to name the column with the keys")
	case isTable:
		r.table, err = openTable(r.json.src, r.json.line, r.rule, r.Options)
	case r.Separator != 0 || r.AllText:
		r.Warn("--separator and --all-text have no effect: the file is JSON, and not a table")
	}
	return err
}

// sniff looks at the first thing that is not space. It leaves the space on that
// line unread, as a tab there may end a cell.
func (r *Reader) sniff() (isTable bool, err error) {
	const mark = "\ufeff" // a tool may add a byte-order mark to text that has one
	src := r.json.src
	for n := 1; ; n++ {
		head, err := src.Peek(n)
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return false, err
		}
		switch c := head[len(head)-1]; {
		case c == '\n' || c == '\r' || err != nil:
			for _, c := range head {
				r.json.skip(c)
			}
			n = 0
		case len(head) <= len(mark) && string(head) == mark[:len(head)]:
			if len(head) == len(mark) {
				_, _ = src.Discard(len(mark)) // it is buffered
				n = 0
			}
		case !isSpace(c) || !isSpace(head[0]):
			return (c != '{' && c != '[') || head[0] == mark[0], nil
		}
	}
}

func (r *Reader) readRecord(text []byte) (collection string, doc client.Document, err error) {
	record, err := parseRecord(text)
	switch whole := r.collections != nil; {
	case err != nil:
	case !whole && record.Manifest != nil:
		err = errors.New("this is the manifest of a whole bucket; import the file with --all")
	case !whole && record.Collection != "":
		err = errors.New("the record names its collection; import a whole bucket's file with --all or, " + hint)
	case record.Manifest != nil:
		err = errors.New("this is a second manifest; import each bucket's file on its own")
	case whole && record.Collection == "":
		err = errors.New(`the record has no "collection", which --all needs`)
	case whole && !r.collections[record.Collection]:
		err = fmt.Errorf("the collection %.520q is not in the file's manifest", record.Collection)
	default:
		if doc, err = record.unwrap(text); whole && doc.Xattrs == nil {
			doc.Xattrs = []client.Xattr{}
		}
	}
	return record.Collection, doc, err
}

// onLine returns a fault of the file, or nil if err is.
func onLine(line int, err error) error {
	if err == nil {
		return nil
	}
	return &textfile.Error{Line: line, Reason: err.Error()}
}
