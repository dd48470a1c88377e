package monitoring

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

const cartsPath = bucketPath + "/collections/shop.carts/documents"

type preview struct {
	Key         string
	KeyBase64   []byte `json:"key_base64"`
	CAS         uint64 `json:",string"`
	Expiry      uint32
	Size        int
	JSON        bool
	Text        string
	ValueBase64 []byte `json:"value_base64"`
	Truncated   bool
}

type page struct {
	Documents []preview
	Next      []byte `json:"next_base64"`
	Snapshot  string
}

// keysOf follows a query through all its pages.
func keysOf(t *testing.T, n *testbed.Node, query url.Values) (keys []string) {
	t.Helper()
	for {
		p := read[page](t, n, cartsPath+"?"+query.Encode())
		for _, d := range p.Documents {
			keys = append(keys, d.Key+string(d.KeyBase64))
		}
		if p.Next == nil {
			return keys
		}
		query.Del("start")
		query.Set("start_base64", base64.StdEncoding.EncodeToString(p.Next))
	}
}

func TestPagesHoldEveryKeyOnceInOrder(t *testing.T) {
	n := testbed.Start(t)
	c := n.Connect()
	keys := []string{"a", "a\x00", "ab", "a\xff", "a\xff\xff", "b", strings.Repeat("z", 246), "é", "\xff", "\xff\x01"}
	for _, key := range append(keys, "deleted") {
		c.OK(c.Set(testbed.Carts, key, "v"))
	}
	c.OK(c.Delete(testbed.Carts, "deleted"))
	c.OK(testbed.Expiring(c.Set(testbed.Carts, "expired", "v"), 10))
	c.OK(c.Set(testbed.Orders, "elsewhere", "v"))
	n.Advance(time.Minute)

	for _, limit := range []string{"1", "3", "1000"} {
		for _, prefix := range []string{"", "a", "a\xff", "\xff", "é", "none", keys[6]} {
			for _, start := range []string{"", "ab", "c"} {
				want := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return key < start || !strings.HasPrefix(key, prefix) })
				got := keysOf(t, n, url.Values{"limit": {limit}, "prefix": {prefix}, "start": {start}})
				require.Equal(t, fmt.Sprintf("%q", want), fmt.Sprintf("%q", got), "limit %s, prefix %q, start %q", limit, prefix, start)
			}
		}
	}
}

func TestPreviews(t *testing.T) {
	const shown, expiry = 16 << 10, 4_000_000_000
	long := strings.Repeat("€", shown)
	n := testbed.Start(t)
	c := n.Connect()
	for key, want := range map[string]struct {
		value string
		preview
	}{
		"json":   {`{"n": 12345678901234567890.10}`, preview{JSON: true, Text: `{"n": 12345678901234567890.10}`}},
		"markup": {"<b>&amp;</b>", preview{Text: "<b>&amp;</b>"}},
		"empty":  {},
		"binary": {"\x00\xff", preview{ValueBase64: []byte("\x00\xff")}},
		"long":   {long, preview{Text: long[:shown/3*3], Truncated: true}},
		"blob":   {long + "\xff", preview{ValueBase64: []byte(long[:shown]), Truncated: true}},
	} {
		want.CAS = c.OK(testbed.Expiring(c.Set(testbed.Carts, key, want.value), expiry)).CAS
		want.Key, want.Size, want.Expiry = key, len(want.value), expiry
		require.Equal(t, page{Documents: []preview{want.preview}}, read[page](t, n, cartsPath+"?prefix="+key))
	}
}

func TestBrowsingShowsNothingUncommitted(t *testing.T) {
	n := testbed.Start(t)
	c := n.Connect()
	c.OK(c.Set(testbed.Carts, "a", "v"))
	c.OK(begin(`{"collection":"8","start":"k"}`))
	fill(c, 3, strings.Repeat("x", 600_000)) // so that some are on disk

	require.Equal(t, []string{"a"}, keysOf(t, n, url.Values{}))
	c.OK(testbed.Text(protocol.OpTxnCommit, ""))
	require.Equal(t, []string{"a", "k0", "k1", "k2"}, keysOf(t, n, url.Values{}))
}

func TestPagesShareASnapshotIfAsked(t *testing.T) {
	n := testbed.Start(t)
	c := n.Connect()
	fill(c, 3, "old")
	require.Empty(t, read[page](t, n, cartsPath+"?limit=1").Snapshot)
	require.Empty(t, read[page](t, n, cartsPath+"?snapshot=new").Snapshot, "there is no page to keep it for")
	first := read[page](t, n, cartsPath+"?limit=1&snapshot=new")
	fill(c, 4, "new")

	later := cartsPath + "?limit=1&snapshot=" + first.Snapshot
	second, last := read[page](t, n, later+"&start=k1"), read[page](t, n, later+"&start=k2")
	require.Equal(t, []string{"old", "old", first.Snapshot, ""}, []string{second.Documents[0].Text, last.Documents[0].Text, second.Snapshot, last.Snapshot})
	require.Nil(t, last.Next)
	code, body := n.Request(http.MethodGet, later, "")
	require.Equal(t, http.StatusNotFound, code, body)

	require.NotEmpty(t, read[page](t, n, cartsPath+"?limit=1&snapshot=new").Snapshot)
	n.Restart() // which does not wait for the one that is left
}

func TestBrowsingRefusals(t *testing.T) {
	n := testbed.Start(t)
	refused := func(n *testbed.Node, path string, wantCode int, cause string) {
		t.Helper()
		code, body := n.Request(http.MethodGet, path, "")
		require.Contains(t, body, cause)
		require.Equal(t, wantCode, code, body)
	}
	for query, cause := range map[string]string{
		"limit=0": "from 1 to 1000", "limit=1001": "from 1 to 1000", "limit=ten": "from 1 to 1000",
		"snapshot=old": "a page has named", "start_base64=!": "not base64", "start=a&start_base64=YQ==": "not both", "prefix=100%": "cannot read the query",
		"start=" + strings.Repeat("k", 252): "longer than a key", "prefix=" + strings.Repeat("k", 251): "longer than a key",
	} {
		refused(n, cartsPath+"?"+query, http.StatusBadRequest, cause)
	}
	refused(n, bucketPath+"/collections/carts/documents", http.StatusBadRequest, "scope.collection")
	refused(n, bucketPath+"/collections/shop.absent/documents", http.StatusNotFound, "absent")
}
