package admin

import (
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"net/http"
	"net/url"
	"strconv"
	"unicode/utf8"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/api/scan"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

const (
	defaultPageSize = 50
	maxPageSize     = 1000
	// previewBytes is how much of each value a page shows.
	previewBytes = 16 << 10
	// newSnapshot asks for a page's snapshot to be kept for the pages after it.
	newSnapshot = "new"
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

type pageJSON struct {
	Documents []previewJSON `json:"documents"`
	Next      []byte        `json:"next_base64,omitempty"`
	Snapshot  string        `json:"snapshot,omitempty"`
}

// browse lists a page of a collection in key order, from a snapshot of the bucket.
func (d *door) browse(c *call) error {
	span, limit, err := pageAskedFor(c)
	if err != nil {
		return err
	}
	var page pageJSON
	if name := c.URL.Query().Get("snapshot"); name == "" || name == newSnapshot {
		page, err = d.firstPage(c.bucket, span, limit, name == newSnapshot)
	} else {
		page, err = d.laterPage(c.bucket, span, limit, name)
	}
	if err != nil {
		return err
	}
	return c.json(http.StatusOK, page)
}

// firstPage reads a new snapshot, and keeps that if asked to and there is more.
func (d *door) firstPage(bucket *actors.Bucket, span document.Span, limit int, keep bool) (pageJSON, error) {
	s, err := scan.OpenReplicaSnapshot(bucket)
	if err != nil {
		return pageJSON{}, err
	}
	defer func() {
		if s != nil {
			s.Close()
		}
	}()
	page, err := readPage(s, span, limit)
	if err != nil || !keep || page.Next == nil {
		return page, err
	}
	id, err := d.snapshots.Add(bucket, nil, s)
	s, page.Snapshot = nil, hex.EncodeToString(id[:])
	return page, err
}

// laterPage reads a snapshot that was kept, and releases it after the last page.
func (d *door) laterPage(bucket *actors.Bucket, span document.Span, limit int, name string) (pageJSON, error) {
	id, err := hex.DecodeString(name)
	if err != nil || len(id) != len(scan.LeaseID{}) {
		return pageJSON{}, protocol.Invalidf("the snapshot is %q; it must be %q, or the one that a page has named", name, newSnapshot)
	}
	s, putBack, err := d.snapshots.Take(scan.LeaseID(id), bucket)
	if err != nil {
		return pageJSON{}, err
	}
	defer putBack()
	page, err := readPage(s, span, limit)
	if page.Next != nil {
		page.Snapshot = name
	} else if err == nil {
		d.snapshots.Release(scan.LeaseID(id), bucket)
	}
	return page, err
}

func readPage(s *scan.Snapshot, span document.Span, limit int) (pageJSON, error) {
	page := pageJSON{Documents: []previewJSON{}}
	var last []byte
	more, err := s.Page(span, limit, func(it *document.Item) { page.Documents, last = append(page.Documents, preview(it)), it.Key })
	if more {
		page.Next = []byte(string(last) + "\x00")
	}
	return page, err
}

func pageAskedFor(c *call) (span document.Span, limit int, err error) {
	collection, err := c.collection(config.Read)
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
