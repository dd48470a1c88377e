package txn

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"
	"unicode/utf8"

	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// The limits of a transaction. Its size has none.
const (
	// defaultTimeout and MaxTimeout bound the time from begin to commit, the wait
	// for locks included.
	defaultTimeout = 15 * time.Second
	MaxTimeout     = time.Hour
	// readerTimeout is the most that a user gets who may not write, whatever it asks
	// for: shared locks hold writers off. As it runs from the begin, and later locks
	// queue behind a writer, it also bounds the wait behind any number of such users.
	readerTimeout = 15 * time.Second
	// MaxLocks bounds one transaction's locks. A range is one.
	MaxLocks = 100_000
	// MaxOpen bounds a bucket's transactions, holding or waiting. Each may buffer 1 MiB.
	MaxOpen = 4096

	// A scan returns this many documents unless it says otherwise, never more than
	// maxScanLimit, and stops early at pageBytes.
	defaultScanLimit = 1000
	maxScanLimit     = 10_000
	pageBytes        = 4 << 20

	deletesPerPass = 1024
)

// Request is what a transaction declares at its start.
type Request struct {
	// Locks are of the kind LockKeys.
	Locks   []document.Lock
	Timeout time.Duration
	// Label says to an operator whose it is.
	Label string
	// Reader is set if its user has no right to write.
	Reader bool
}

// Writes reports whether any lock is exclusive.
func (r *Request) Writes() bool {
	for _, l := range r.Locks {
		if l.Exclusive {
			return true
		}
	}
	return false
}

// Timeout turns a client's timeout_ms, which may be missing, into a duration.
func Timeout(ms *int64) (time.Duration, error) {
	if ms == nil {
		return defaultTimeout, nil
	}
	if *ms < 1 || *ms > MaxTimeout.Milliseconds() {
		return 0, protocol.Invalidf("timeout_ms is %d; it must be from 1 to %d", *ms, MaxTimeout.Milliseconds())
	}
	return time.Duration(*ms) * time.Millisecond, nil
}

// DecodeStrict reads one JSON value and refuses unknown keys: a misspelt bound
// would otherwise widen a range to the whole collection.
func DecodeStrict[T any](b []byte, v *T) error {
	if !utf8.Valid(b) { // the decoder would put U+FFFD in a key, and so name another
		return errors.New("invalid JSON: it is not UTF-8; give binary keys and values in base64")
	}
	if n := longestList(b); n > MaxLocks {
		return fmt.Errorf("a transaction has from 1 to %d locks or operations, not %d", MaxLocks, n)
	}
	d := json.NewDecoder(bytes.NewReader(b))
	d.DisallowUnknownFields()
	if err := d.Decode(v); err != nil {
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			if wrong.Field == "" {
				return fmt.Errorf("the request must be a JSON object, not a JSON %s", wrong.Value)
			}
			return fmt.Errorf("%q cannot be a JSON %s", wrong.Field, wrong.Value)
		}
		return fmt.Errorf("invalid JSON: %w", err)
	}
	if _, err := d.Token(); !errors.Is(err, io.EOF) {
		return errors.New("invalid JSON: something follows the value")
	}
	return nil
}

// KeyText returns a key that was given as text or, for a binary one, in base64.
func KeyText(name string, text *string, binary []byte) (key string, given bool, err error) {
	switch {
	case text != nil && binary != nil:
		return "", false, fmt.Errorf("%q and %q exclude each other", name, name+"_base64")
	case text != nil:
		return *text, true, nil
	}
	return string(binary), binary != nil, nil
}

type rangeJSON struct {
	Collection  *string `json:"collection"`
	Start       *string `json:"start"`
	StartBase64 []byte  `json:"start_base64"`
	End         *string `json:"end"`
	EndBase64   []byte  `json:"end_base64"`
}

func (r *rangeJSON) span() (s document.Span, bounded bool, err error) {
	if r.Collection == nil {
		return s, false, errors.New(`"collection" is missing`)
	}
	if s.Collection, err = collections.ParseHex[document.CollectionID](*r.Collection); err != nil {
		return s, false, fmt.Errorf(`"collection": %w`, err)
	}
	start, hasStart, startErr := KeyText("start", r.Start, r.StartBase64)
	end, hasEnd, endErr := KeyText("end", r.End, r.EndBase64)
	switch s.Start, s.End = start, end; {
	case startErr != nil || endErr != nil:
		err = cmp.Or(startErr, endErr)
	case max(len(start), len(end)) > document.MaxKeySize+1:
		err = fmt.Errorf("a bound has more than %d bytes", document.MaxKeySize+1)
	case hasEnd && end <= start:
		err = fmt.Errorf("the end %q is not after the start %q; leave it out for no bound", end, start)
	}
	return s, hasStart || hasEnd, err
}

type lockJSON struct {
	rangeJSON
	Key       *string `json:"key"`
	KeyBase64 []byte  `json:"key_base64"`
	Mode      string  `json:"mode"`
}

func (l *lockJSON) lock() (document.Lock, error) {
	span, bounded, err := l.span()
	key, hasKey, keyErr := KeyText("key", l.Key, l.KeyBase64)
	switch {
	case err != nil || keyErr != nil:
		err = cmp.Or(err, keyErr)
	case l.Mode != "" && l.Mode != "exclusive" && l.Mode != "shared":
		err = fmt.Errorf(`the mode %q is neither "exclusive" nor "shared"`, l.Mode)
	case hasKey && bounded:
		err = errors.New("it has both a key and a range")
	case hasKey:
		span, err = document.KeySpan(span.Collection, key), kv.CheckKey(span.Collection, []byte(key))
	}
	return document.Lock{Kind: document.LockKeys, Exclusive: l.Mode != "shared", Span: span}, err
}

// ParseBegin reads the value of the begin command.
func ParseBegin(b []byte) (Request, error) {
	var body struct {
		Locks   []lockJSON `json:"locks"`
		Timeout *int64     `json:"timeout_ms"`
	}
	if err := DecodeStrict(b, &body); err != nil {
		return Request{}, protocol.Invalidf("invalid begin: %v", err)
	}
	r := Request{Locks: make([]document.Lock, len(body.Locks))}
	var err error
	for i := range body.Locks {
		if r.Locks[i], err = body.Locks[i].lock(); err != nil {
			return Request{}, protocol.Invalidf("invalid begin: locks[%d]: %v", i, err)
		}
	}
	r.Timeout, err = Timeout(body.Timeout)
	return r, err
}

// ParseRange reads the value of the delete range command.
func ParseRange(b []byte) (document.Span, error) {
	var body rangeJSON
	return parseRange(b, &body, &body)
}

// ParseScan reads the value of the scan command.
func ParseScan(b []byte) (span document.Span, limit int, err error) {
	body := struct {
		rangeJSON
		Limit int `json:"limit"`
	}{Limit: defaultScanLimit}
	if span, err = parseRange(b, &body, &body.rangeJSON); err == nil && (body.Limit < 1 || body.Limit > maxScanLimit) {
		err = protocol.Invalidf("the limit is %d; it must be from 1 to %d", body.Limit, maxScanLimit)
	}
	return span, body.Limit, err
}

func parseRange[T any](b []byte, body *T, r *rangeJSON) (span document.Span, err error) {
	if err = DecodeStrict(b, body); err == nil {
		span, _, err = r.span()
	}
	if err != nil {
		return span, protocol.Invalidf("invalid range: %v", err)
	}
	return span, nil
}
