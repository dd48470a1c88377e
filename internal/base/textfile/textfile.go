// Package textfile reads text the way editors and shells save it, and yields UTF-8.
//
// It decodes what a file says about itself: a byte-order mark, or the zero bytes
// of UTF-16. It does not guess at legacy code pages, and never substitutes U+FFFD
// as the decoders of x/text do, because a mangled key or password is worse than
// a refusal. Line endings pass through unchanged.
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
)

// Error reports bytes that are not text in the file's encoding. It never quotes
// them, as they may belong to a password.
type Error struct {
	Line   int    // counted from 1
	Reason string // the cause and the fix
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Reason) }

// Decode returns src as UTF-8 with no byte-order mark, or an [*Error].
func Decode(src []byte) ([]byte, error) {
	text, err := io.ReadAll(NewReader(bytes.NewReader(src)))
	if err != nil {
		return nil, err
	}
	return text, nil
}

// NewReader is [Decode] for a stream, in constant memory. The text before a bad
// byte is delivered first, then the [*Error]. Errors of src pass through.
func NewReader(src io.Reader) io.Reader {
	return &reader{src: bufio.NewReaderSize(&stickyReader{src: src}, bufferBytes), line: 1}
}

const bufferBytes = 32 << 10

type reader struct {
	src     *bufio.Reader
	decode  decoder // nil until the first Read
	buffer  []byte  // backs pending
	pending []byte  // decoded and not yet delivered
	partial int     // bytes left in src that are only the start of a character
	line    int     // of the next byte to decode
	afterCR bool    // the last byte decoded was a carriage return
	err     error   // due once pending is delivered
}

func (r *reader) Read(p []byte) (int, error) {
	for len(r.pending) == 0 {
		if r.err != nil {
			return 0, r.err
		}
		r.err = r.fill()
	}
	n := copy(p, r.pending)
	r.pending = r.pending[n:]
	return n, nil
}

// fill decodes whatever has arrived. It waits for one new byte and no more, so
// that a slow pipe is passed on line by line.
func (r *reader) fill() error {
	if r.decode == nil {
		r.decode = detect(r.src)
	}
	_, readErr := r.src.Peek(r.partial + 1)
	raw, _ := r.src.Peek(r.src.Buffered())

	text, used, reason := r.decode(r.buffer[:0], raw, errors.Is(readErr, io.EOF))
	_, _ = r.src.Discard(used) // cannot fail: the bytes are buffered
	r.partial = len(raw) - used
	if i := bytes.IndexByte(text, 0); i >= 0 {
		text, reason = text[:i], reasonZeroByte
	}
	r.buffer, r.pending = text, text
	r.count(text)
	if cause, unreadable := errors.AsType[packingError](readErr); unreadable && reason == "" {
		reason = string(cause)
	}
	if reason != "" {
		return &Error{Line: r.line, Reason: reason}
	}
	return readErr
}

// count follows the lines, which may end with LF, CRLF or CR.
func (r *reader) count(text []byte) {
	if len(text) == 0 {
		return
	}
	r.line += bytes.Count(text, []byte("\n")) + bytes.Count(text, []byte("\r")) - bytes.Count(text, []byte("\r\n"))
	if r.afterCR && text[0] == '\n' {
		r.line--
	}
	r.afterCR = text[len(text)-1] == '\r'
}

// stickyReader repeats the first error of src. A bufio.Reader reports an error
// only once, and [detect] would otherwise swallow it.
type stickyReader struct {
	src io.Reader
	err error
}

func (s *stickyReader) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.src.Read(p)
	}
	return n, s.err
}
