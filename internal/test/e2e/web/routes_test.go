package web

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/api/status"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func TestEveryOperationAnswersAsDescribed(t *testing.T) {
	c := start(t)
	c.expect(201, "PUT "+carts+"k?expiry=600", `{}`)
	c.expect(201, "PUT "+carts+"%FF", strings.Repeat("\xff", 20<<10))
	c.expect(200, "POST "+bucket+"/txn", `{"ops":[{"op":"get","collection":"shop.carts","key":"k"},
		{"op":"get","collection":"shop.carts","key_base64":"/w=="},{"op":"increment","key":"n"}]}`)
	for _, path := range []string{carts + "k", list, list + "?limit=1&snapshot=new", "/v1/openapi.json", "/v1/rights", "/v1/users", "/v1/backup", bucket + "/collections"} {
		c.expect(200, "GET "+path, "")
	}
	c.expect(204, "DELETE "+carts+"k", "")
	manifest := c.expect(200, "GET "+bucket+"/manifest", "").body
	c.expect(200, "PUT "+bucket+"/manifest", `{"uid":"ff",`+manifest[strings.Index(manifest, `"scopes"`):])
	c.expect(200, "POST "+bucket+"/compact", "")
	c.expect(200, "POST "+bucket+"/promote", "")

	c.lockCarts()
	c.expect(200, "GET /v1/status", "")
	c.expect(200, "GET "+bucket+"/status", "")
	var open status.Transactions
	require.NoError(t, json.Unmarshal([]byte(c.expect(200, "GET "+bucket+"/txns", "").body), &open))
	c.expect(200, fmt.Sprint("DELETE ", bucket, "/txns/", open.Oldest[0].ID), "")

	for path, item := range c.api.Paths.Map() {
		for method, operation := range item.Operations() {
			if !strings.HasPrefix(path, "/v1/cluster") { // which a single node refuses
				assert.True(t, c.succeeded[operation.OperationID], "this test lacks %s %s", method, path)
			}
		}
	}
}

func TestRefusalsHaveCodes(t *testing.T) {
	c := start(t)
	const txn = "POST " + bucket + "/txn"
	c.expect(200, txn, `{"ops":[{"op":"insert","key":"k","value":1}]}`)
	c.refused(409, protocol.CodeExists, txn, `{"ops":[{"op":"insert","key":"k","value":1}]}`)
	c.refused(409, protocol.CodeCASMismatch, txn, `{"ops":[{"op":"remove","key":"k","cas":"1"}]}`)
	c.refused(409, protocol.CodeNotFound, txn, `{"ops":[{"op":"get","key":"none"}]}`)
	c.refused(409, protocol.CodeNoCollection, txn, `{"ops":[{"op":"get","collection":"a.b","key":"k"}]}`)
	c.refused(400, protocol.CodeInvalid, txn, `{`)
	c.refused(404, protocol.CodeNoBucket, "GET /v1/buckets/none/collections/shop.carts/documents/k", "")
	c.refused(404, protocol.CodeNoCollection, "GET "+bucket+"/collections/shop.none/documents/k", "")
	c.refused(404, protocol.CodeNoCollection, "PUT "+bucket+"/collections/none.carts/documents/k", "")
	c.refused(404, protocol.CodeNotFound, "GET /v1/none", "")
	c.refused(405, protocol.CodeUsage, "POST "+carts+"k", "")
	require.Equal(t, "DELETE, GET, HEAD, PUT", c.do("POST "+carts+"k", "").Get("Allow"))
	c.as("").refused(401, protocol.CodeLoginFailed, "GET /v1/openapi.json", "")

	c.lockCarts()
	c.refused(503, protocol.CodeTemporary, txn, `{"timeout_ms":1,"ops":[{"op":"get","collection":"shop.carts","key":"k"}]}`)

	sdks := c.expect(404, "GET /pools/default/buckets/none", "")
	require.NotContains(t, sdks.body, `"code"`)
	require.Equal(t, "no_bucket", sdks.Get(protocol.CodeHeader))
}

func TestMessagesNameCommands(t *testing.T) {
	r := start(t).lockCarts().Expect(protocol.StatusInvalid, testbed.Text(protocol.OpFlush, ""))
	require.EqualError(t, r.Err(), "the command 0x08 cannot come inside a transaction")
}

func TestProfilesAreForAdmins(t *testing.T) {
	c := start(t)
	bucketAdmin := c.addUser("ann", "bucket_admin[default]")
	for path, part := range map[string]string{
		"": "goroutine", "goroutine?debug=1": "goroutine profile", "heap": "\x1f\x8b", "profile?seconds=1": "\x1f\x8b",
		"trace?seconds=0.01": "trace", "cmdline": "test", "symbol": "num_symbols",
	} {
		line := "GET /debug/pprof/" + path
		require.Contains(t, c.expect(200, line, "").body, part)
		c.as("").expect(401, line, "")
		c.as("writer").expect(403, line, "")
		bucketAdmin.expect(403, line, "")
	}
}
