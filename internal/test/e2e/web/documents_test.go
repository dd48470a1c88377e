package web

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func TestValuesComeBackExactly(t *testing.T) {
	c := start(t)
	kv := c.Connect()
	for i, want := range []struct {
		value, kind string
		flags       int
	}{
		{"{ \"b\": 1.50,\r\n \"a\": 12345678901234567890 }", "application/json", document.JSONFlags},
		{"null", "application/json", document.JSONFlags},
		{"<!doctype html><script>alert(1)</script>", "application/octet-stream", document.TextFlags},
		{"\xef\xbb\xbf{}", "application/octet-stream", document.TextFlags},
		{"\xff\xfe{\x00}\x00", "application/octet-stream", document.BinaryFlags},
		{"", "application/octet-stream", document.TextFlags},
	} {
		put := c.expect(map[bool]int{true: 201, false: 200}[i == 0], "PUT "+carts+"k", want.value, "Content-Type: text/html")
		got, stored := c.expect(200, "GET "+carts+"k", "", "Accept: text/html"), kv.OK(kv.Get(testbed.Carts, "k"))
		require.Equal(t, want.value, got.body)
		require.Equal(t, want.value, string(stored.Value))
		require.Equal(t, fmt.Sprintf(`"%d"`, stored.CAS), put.Get("ETag"))
		for name, value := range map[string]string{
			"ETag": put.Get("ETag"), "Content-Type": want.kind, "Settee-Flags": strconv.Itoa(want.flags), "Settee-Expiry": "", "X-Content-Type-Options": "nosniff",
		} {
			require.Equal(t, value, got.Get(name), name)
		}
		require.Contains(t, got.Get("Content-Security-Policy"), "sandbox")
		require.Equal(t, strconv.Itoa(len(want.value)), c.expect(200, "HEAD "+carts+"k", "").Get("Content-Length"))
	}
	c.expect(204, "DELETE "+carts+"k", "")
	c.refused(404, protocol.CodeNotFound, "GET "+carts+"k", "")
	c.refused(404, protocol.CodeNotFound, "DELETE "+carts+"k", "")
	c.expect(201, "PUT "+carts+"k", "again")
}

func TestXattrsStayIfAskedFor(t *testing.T) {
	c := start(t)
	kv := c.Connect()
	xattr := func(op protocol.Opcode, value string) *protocol.Packet {
		const path, inXattr = "mine", 0x04
		p := kv.Keyed(op, testbed.Carts, "k")
		p.Extras, p.Value = []byte{0, byte(len(path)), inXattr}, []byte(path+value)
		return p
	}
	c.expect(201, "PUT "+carts+"k?xattrs=keep", "1")
	kv.OK(xattr(protocol.OpSubdocUpsert, "true"))
	c.refused(400, protocol.CodeInvalid, "PUT "+carts+"k?xattrs=kept", "2")
	c.expect(200, "PUT "+carts+"k?xattrs=keep", "3")
	require.Equal(t, "true", string(kv.OK(xattr(protocol.OpSubdocGet, "")).Value))
	c.expect(200, "PUT "+carts+"k", "4")
	kv.Expect(protocol.StatusPathNotFound, xattr(protocol.OpSubdocGet, ""))
}

func TestKeysAreAnyBytes(t *testing.T) {
	c := start(t)
	kv := c.Connect()
	keys := []string{"..", "a/b", "a//b", "a/../b", "/a/", "%2F", "a b+c?d#e", "é", strings.Repeat("\xff", document.MaxCollectionKeySize)}
	for b := range 256 {
		keys = append(keys, string([]byte{byte(b)}))
	}
	for _, key := range keys {
		path := carts
		for _, b := range []byte(key) {
			path += fmt.Sprintf("%%%02X", b)
		}
		c.expect(201, "PUT "+path, "of "+key)
		require.Equal(t, "of "+key, string(kv.OK(kv.Get(testbed.Carts, key)).Value))
		require.Equal(t, "of "+key, c.expect(200, "GET "+path, "").body)
	}
	require.Equal(t, "of a/b", c.expect(200, "GET "+carts+"a/b", "").body)
	for _, ambiguous := range []string{"a//b", "a/../b", "./b", "/b", "..", "", strings.Repeat("k", 247)} {
		c.refused(400, protocol.CodeInvalid, "DELETE "+carts+ambiguous, "")
	}
}

func TestFlagsAndExpiry(t *testing.T) {
	c := start(t)
	c.expect(201, "PUT "+carts+"k?flags=0&expiry=4102444800", "1")
	got := c.expect(200, "GET "+carts+"k", "")
	require.Equal(t, []string{"0", "4102444800"}, []string{got.Get("Settee-Flags"), got.Get("Settee-Expiry")})

	for _, query := range []string{"flags=", "flags=-1", "flags=4294967296", "flags=1&flags=2", "expiry=1h", "ttl=60", "expiry=%zz"} {
		c.refused(400, protocol.CodeInvalid, "PUT "+carts+"k?"+query, "2")
	}
	c.refused(400, protocol.CodeInvalid, "PUT "+carts+"k", "2", "Content-Range: bytes 0-0/2")
	c.refused(400, protocol.CodeInvalid, "DELETE "+carts+"k?x", "")
	require.Equal(t, "1", c.expect(200, "GET "+carts+"k", "").body)

	c.expect(200, "PUT "+carts+"k?expiry=600", "2")
	c.expect(200, "GET "+carts+"k", "")
	c.Advance(602 * time.Second)
	c.refused(412, protocol.CodeNotFound, "PUT "+carts+"k", "3", "If-Match: *")
	c.expect(201, "PUT "+carts+"k", "3")
}

func TestSizeLimit(t *testing.T) {
	c := start(t)
	largest := strings.Repeat("x", document.MaxValueSize)
	c.expect(201, "PUT "+carts+"k", largest)
	c.refused(413, protocol.CodeTooLarge, "PUT "+carts+"k", largest+"x", "Expect: 100-continue")
	chunked := c.request("PUT "+carts+"k", "")
	chunked.Body, chunked.ContentLength = io.NopCloser(strings.NewReader(largest+"x")), -1
	a, err := send(chunked)
	require.NoError(t, err)
	require.Equal(t, 413, a.status)
	require.Len(t, c.expect(200, "GET "+carts+"k", "").body, len(largest))
}

func TestConditions(t *testing.T) {
	c := start(t)
	const get, put, remove = "GET " + carts + "k", "PUT " + carts + "k", "DELETE " + carts + "k"
	c.refused(412, protocol.CodeNotFound, put, "0", "If-Match: *")
	c.refused(412, protocol.CodeNotFound, put, "0", `If-Match: "1"`)
	c.refused(404, protocol.CodeNotFound, remove, "", "If-Match: *")
	old := c.expect(201, put, "1", "If-None-Match: *").Get("ETag")
	tag := c.expect(200, put, "2", "If-Match: "+old).Get("ETag")

	for _, line := range []string{get, put, remove} {
		for _, stale := range []string{old, `"0"`, `""`, `"text"`, "W/" + tag} {
			c.refused(412, protocol.CodeCASMismatch, line, "lost", "If-Match: "+stale)
		}
		for _, malformed := range []string{"", strings.Trim(tag, `"`), tag + tag, "*, " + tag, ","} {
			c.refused(400, protocol.CodeInvalid, line, "lost", "If-Match: "+malformed)
			c.refused(400, protocol.CodeInvalid, line, "lost", "If-None-Match: "+malformed)
		}
	}
	for _, current := range []string{"*", tag, "W/" + tag, old + " , " + tag} {
		require.Equal(t, tag, c.expect(304, get, "", "If-None-Match: "+current).Get("ETag"))
		c.refused(412, protocol.CodeExists, put, "lost", "If-None-Match: "+current)
		c.refused(412, protocol.CodeExists, remove, "", "If-None-Match: "+current)
	}
	require.Equal(t, "2", c.expect(200, get, "", "If-None-Match: "+old, "If-Match: "+old, "If-Match: "+tag).body)

	c.expect(200, put, "3", "If-None-Match: "+old)
	tag = c.expect(200, put, "4", "If-Match: *").Get("ETag")
	c.expect(204, remove, "", "If-Match: "+tag)
	c.refused(412, protocol.CodeNotFound, put, "5", "If-Match: "+tag)
}

func TestRacingWritersLoseNothing(t *testing.T) {
	c := start(t)
	const writers, each = 6, 15
	var wg sync.WaitGroup
	for range writers {
		wg.Go(func() {
			for done := 0; done < each; {
				got, err := send(c.request("GET "+carts+"n", ""))
				n, _ := strconv.Atoi(got.body) // zero while it is missing
				condition, success := "If-Match: "+got.Get("ETag"), 200
				if got.status == 404 {
					condition, success = "If-None-Match: *", 201
				}
				put, putErr := send(c.request("PUT "+carts+"n", strconv.Itoa(n+1), condition))
				if !assert.NoError(t, err) || !assert.NoError(t, putErr) || !assert.Contains(t, []int{success, 412}, put.status) {
					return
				}
				if put.status == success {
					done++
				}
			}
		})
	}
	wg.Wait()
	require.Equal(t, strconv.Itoa(writers*each), c.expect(200, "GET "+carts+"n", "").body)
}

func TestWritesOutliveAPowerLoss(t *testing.T) {
	c := start(t)
	c.expect(201, "PUT "+carts+"k", "1")
	c.Crash()
	c.expect(204, "DELETE "+carts+"k", "")
	c.Crash()
	c.expect(404, "GET "+carts+"k", "")
}

func TestLockedDocument(t *testing.T) {
	c := start(t)
	kv, tag := c.Connect(), c.expect(201, "PUT "+carts+"k", "1").Get("ETag")
	kv.OK(kv.Keyed(protocol.OpGetAndLock, testbed.Carts, "k"))
	hidden := c.expect(200, "GET "+carts+"k", "").Get("ETag")
	c.expect(200, "GET "+carts+"k", "", "If-None-Match: "+hidden)
	c.refused(409, protocol.CodeLocked, "PUT "+carts+"k", "2")
	c.refused(409, protocol.CodeLocked, "PUT "+carts+"k", "2", "If-Match: "+hidden)
	c.refused(409, protocol.CodeLocked, "DELETE "+carts+"k", "", "If-Match: "+tag)
	c.refused(412, protocol.CodeExists, "PUT "+carts+"k", "2", "If-None-Match: *")
}

func TestRequestsWaitForATransaction(t *testing.T) {
	c := start(t)
	tag := c.expect(201, "PUT "+carts+"k", "1").Get("ETag")
	holder := c.lockCarts()
	holder.OK(holder.Set(testbed.Carts, "k", "2"))
	answers := make(chan answer, 1)
	later := func(ctx context.Context, line string, headers ...string) {
		r := c.request(line, "3", headers...).WithContext(ctx)
		go func() {
			a, _ := send(r) // a failure leaves no status
			answers <- a
		}()
		c.awaitBlocked(true)
	}

	ctx, hangUp := context.WithCancel(t.Context())
	later(ctx, "PUT "+carts+"abandoned")
	hangUp()
	require.Zero(t, (<-answers).status)
	c.awaitBlocked(false)

	later(t.Context(), "PUT "+carts+"k", "If-Match: "+tag)
	holder.OK(testbed.Text(protocol.OpTxnCommit, ""))
	require.Equal(t, 412, (<-answers).status)
	c.expect(404, "GET "+carts+"abandoned", "")

	c.lockCarts()
	later(t.Context(), "PUT "+carts+"k")
	c.Stop()
	<-answers
}

func TestRolesHold(t *testing.T) {
	c := start(t)
	const orders = bucket + "/collections/shop.orders/documents/"
	c.as("writer").expect(201, "PUT "+carts+"k", "1")
	c.as("writer").expect(201, "PUT "+orders+"k", "1")
	c.as("").refused(401, protocol.CodeLoginFailed, "GET "+carts+"k", "")
	c.as("reader").expect(200, "GET "+carts+"k", "")
	c.as("reader").refused(403, protocol.CodeForbidden, "PUT "+carts+"k", "2")
	c.as("reader").refused(403, protocol.CodeForbidden, "DELETE "+carts+"k", "")
	c.refused(403, protocol.CodeForbidden, "PUT "+carts+"k", "2", "Sec-Fetch-Site: cross-site")

	ann := c.addUser("ann", "data_reader[default:shop:carts],data_writer[default:shop:orders]")
	ann.expect(200, "GET "+carts+"k", "")
	ann.refused(403, protocol.CodeForbidden, "PUT "+carts+"k", "2")
	ann.refused(403, protocol.CodeForbidden, "GET "+orders+"k", "")
	ann.expect(204, "DELETE "+orders+"k", "")
	ann.refused(403, protocol.CodeForbidden, "GET "+bucket+"/collections/_default._default/documents/k", "")
	require.JSONEq(t, `{"user":"ann","role":"none","buckets":[{"name":"default","role":"none","rights":[],"replica":false,"flush":false,"drop":false,
		"places":{"shop.carts":["watch","read"],"shop.orders":["write"]}}]}`, ann.expect(200, "GET /v1/rights", "").body)
}

func TestReplicaIsReadWithoutItsSource(t *testing.T) {
	source := start(t)
	tag := source.expect(201, "PUT "+carts+"k?expiry=4102444800", `{"a": 1}`).Get("ETag")
	page := source.expect(200, "GET "+list, "").body
	c := start(t, replicaOf(source))
	testbed.Eventually(t, "the replica has the document", func() bool { return c.do("GET "+list, "").body == page })
	source.Stop()
	c.Restart()

	require.Equal(t, page, c.expect(200, "GET "+list, "").body)
	got := c.expect(200, "GET "+carts+"k", "")
	require.Equal(t, []string{`{"a": 1}`, tag, "4102444800"}, []string{got.body, got.Get("ETag"), got.Get("Settee-Expiry")})
	c.refused(404, protocol.CodeNotFound, "GET "+carts+"none", "")
	c.refused(409, protocol.CodeReplica, "PUT "+carts+"k", "2", `If-Match: "1"`)
	c.refused(409, protocol.CodeReplica, "DELETE "+carts+"k", "")
	c.refused(409, protocol.CodeReplica, "POST "+bucket+"/txn", `{"ops":[{"op":"get","key":"k"}]}`)
	c.expect(200, "GET "+bucket+"/status", "")

	c.expect(200, "POST "+bucket+"/promote", "")
	c.expect(200, "PUT "+carts+"k", "2", "If-Match: "+tag)
}
