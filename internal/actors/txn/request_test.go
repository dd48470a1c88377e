package txn

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

const everySpelling = `{"timeout_ms":20,"locks":[
	{"collection":"8","key":"a"},
	{"collection":"1f","key_base64":"/wA=","mode":"shared"},
	{"collection":"0","start":"a","end_base64":"/w==","mode":"exclusive"},
	{"collection":"9"}]}`

var badLocks = map[string]string{
	`{}`:                                               `"collection" is missing`,
	`{"collection":8}`:                                 `cannot be a JSON number`,
	`{"collection":"shop.carts"}`:                      `"collection":`,
	`{"collection":"100000000"}`:                       `"collection":`,
	`{"collection":"8","key":""}`:                      `the key is empty`,
	`{"collection":"8","key":"a","start":"a"}`:         `both a key and a range`,
	`{"collection":"8","key":"a","key_base64":"YQ=="}`: `exclude each other`,
	`{"collection":"8","key_base64":"!"}`:              `base64`,
	`{"collection":"8","start":"b","end":"b"}`:         `is not after the start`,
	`{"collection":"8","end":""}`:                      `is not after the start`,
	`{"collection":"8","stop":"b"}`:                    `unknown field "stop"`,
	`{"collection":"8","mode":"read"}`:                 `neither "exclusive" nor "shared"`,
	"{\"collection\":\"8\",\"start\":\"a\xff\"}":       `not UTF-8`,
}

func TestParseBegin(t *testing.T) {
	r, err := ParseBegin([]byte(everySpelling))
	require.NoError(t, err)
	require.Equal(t, Request{Timeout: 20 * time.Millisecond, Locks: []document.Lock{
		{Kind: document.LockKeys, Exclusive: true, Span: document.KeySpan(8, "a")},
		{Kind: document.LockKeys, Span: document.KeySpan(0x1f, "\xff\x00")},
		{Kind: document.LockKeys, Exclusive: true, Span: document.Span{Start: "a", End: "\xff"}},
		{Kind: document.LockKeys, Exclusive: true, Span: document.Span{Collection: 9}},
	}}, r)

	r, err = ParseBegin([]byte(`{"locks":[{"collection":"8"}]}`))
	require.NoError(t, err)
	require.Equal(t, 15*time.Second, r.Timeout)

	for lock, cause := range badLocks {
		_, err := ParseBegin([]byte(`{"locks":[` + lock + `]}`))
		require.ErrorContains(t, err, cause, lock)
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{everySpelling, "", "null", "[]", `{"locks":[null]}`, `{"timeout_ms":1e99}`, `{"collection":"8","limit":5} x`} {
		f.Add([]byte(seed))
	}
	for lock := range badLocks {
		f.Add([]byte(lock))
		f.Add([]byte(`{"locks":[` + lock + `]}`))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		accepted := func(err error) bool {
			require.Contains(t, []protocol.Status{protocol.StatusOK, protocol.StatusInvalid}, protocol.StatusOf(err))
			return err == nil
		}
		holdsKeys := func(s document.Span) { require.True(t, s.End == "" || s.Start < s.End, "%+v", s) }
		if r, err := ParseBegin(b); accepted(err) {
			require.True(t, r.Timeout > 0 && r.Timeout <= MaxTimeout)
			set := document.NewLockSet(r.Locks)
			for _, l := range r.Locks {
				holdsKeys(l.Span)
				require.True(t, set.Readable.Covers(l.Span) && (!l.Exclusive || set.Writable.Covers(l.Span)))
			}
		}
		if span, limit, err := ParseScan(b); accepted(err) {
			holdsKeys(span)
			require.True(t, limit >= 1 && limit <= maxScanLimit)
		}
		if span, err := ParseRange(b); accepted(err) {
			holdsKeys(span)
		}
	})
}
