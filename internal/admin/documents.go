package admin

import (
	"cmp"
	"encoding/base64"
	"net/http"
	"net/url"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/internal/protocol"
	"github.com/settee/settee/internal/txn"
)

const (
	defaultPageSize = 50
	maxPageSize     = 1000
	// previewBytes is how much of each value a page shows.
	previewBytes = 16 << 10
	// browseTimeout is short, because writers to the range queue behind a page.
	browseTimeout = 2 * time.Second
)

// previewJSON shows a document. The value is a string even if it is JSON, since a
// browser that parsed it would round its numbers. What is not UTF-8 goes in base64.
type previewJSON struct {
	Key         string        `json:"key,omitempty"`
	KeyBase64   []byte        `json:"key_base64,omitempty"`
	CAS         document.CAS  `json:"cas,string"`
	Flags       uint32        `json:"flags"`
	Expiry      document.Time `json:"expiry,omitempty"`
	Size        int           `json:"size"`
	JSON        bool          `json:"json"`
	Text        string        `json:"text,omitempty"`
	ValueBase64 []byte        `json:"value_base64,omitempty"`
	Truncated   bool          `json:"truncated,omitempty"`
}

func preview(it *document.Item) previewJSON {
	p := previewJSON{CAS: it.CAS, Flags: it.Flags, Expiry: it.Expiry, Size: len(it.Value), JSON: it.Datatype&document.JSON != 0}
	if utf8.Valid(it.Key) {
		p.Key = string(it.Key)
	} else {
		p.KeyBase64 = it.Key
	}
	n := min(len(it.Value), previewBytes)
	if p.Truncated = n < len(it.Value); !utf8.Valid(it.Value) {
		p.ValueBase64 = it.Value[:n]
		return p
	}
	for n < len(it.Value) && !utf8.RuneStart(it.Value[n]) {
		n--
	}
	p.Text = string(it.Value[:n])
	return p
}

// browse lists a page of a collection in key order, read under a shared lock.
func browse(c *call) error {
	if c.bucket.Following.Load() {
		return protocol.Errorf(protocol.StatusNotMyVBucket,
			"the bucket is a replica, and listing keys in order takes a transaction, which only an active bucket runs: browse the source, or promote this one")
	}
	span, limit, err := pageAskedFor(c)
	if err != nil {
		return err
	}
	page, err := readPage(c, span, limit)
	if protocol.StatusOf(err) == protocol.StatusTxnTimeout {
		return protocol.Errorf(protocol.StatusTxnTimeout, "a transaction has held keys in this range for more than %v: try again once it has ended", browseTimeout)
	} else if err != nil {
		return err
	}
	var body struct {
		Documents []previewJSON `json:"documents"`
		Next      []byte        `json:"next_base64,omitempty"`
	}
	body.Documents = make([]previewJSON, len(page.Items))
	for i := range page.Items {
		body.Documents[i] = preview(&page.Items[i])
	}
	if page.More {
		body.Next = []byte(string(page.Items[len(page.Items)-1].Key) + "\x00")
	}
	return c.json(http.StatusOK, body)
}

func pageAskedFor(c *call) (span document.Span, limit int, err error) {
	collection, err := c.bucket.Manifest.Load().Resolve(c.PathValue("collection"))
	if err != nil {
		return span, 0, err
	}
	query, err := url.ParseQuery(c.URL.RawQuery)
	if err != nil {
		return span, 0, protocol.Invalidf("cannot read the query: %v", err)
	}
	start, err := base64.StdEncoding.DecodeString(query.Get("start_base64"))
	if err != nil {
		return span, 0, protocol.Invalidf("start_base64 is not base64: %v", err)
	}
	if len(start) > 0 && query.Get("start") != "" {
		return span, 0, protocol.Invalidf("give start or start_base64, not both")
	}
	prefix := query.Get("prefix")
	span = document.Span{Collection: collection.ID, Start: max(string(start), query.Get("start"), prefix), End: pastPrefix(prefix)}
	if len(span.Start) > document.MaxKeySize+1 || len(prefix) > document.MaxKeySize {
		return span, 0, protocol.Invalidf("the start or the prefix is longer than a key, which has %d bytes at most", document.MaxKeySize)
	}
	limit, err = strconv.Atoi(cmp.Or(query.Get("limit"), strconv.Itoa(defaultPageSize)))
	if err != nil || limit < 1 || limit > maxPageSize {
		return span, 0, protocol.Invalidf("the limit is %q; it must be from 1 to %d", query.Get("limit"), maxPageSize)
	}
	return span, limit, nil
}

// pastPrefix returns the least key after all that start with prefix, or "" if there is none.
func pastPrefix(prefix string) string {
	for n := len(prefix) - 1; n >= 0; n-- {
		if prefix[n] != 0xff {
			return string(append([]byte(prefix[:n]), prefix[n]+1))
		}
	}
	return ""
}

func readPage(c *call, span document.Span, limit int) (txn.Page, error) {
	if span.End != "" && span.Start >= span.End {
		return txn.Page{}, nil
	}
	t, err := txn.Begin(c.Context(), c.bucket, txn.Request{
		Locks: []document.Lock{{Kind: document.LockKeys, Span: span}}, Timeout: browseTimeout, Label: c.user.Name() + "@" + c.RemoteAddr,
	})
	if err != nil {
		return txn.Page{}, err
	}
	page, err := t.Scan(span, limit)
	if err == nil {
		err = t.Commit() // of nothing: a revert would show as a failure in the metrics
	}
	if err != nil {
		t.Revert()
	}
	return page, err
}
