package transactions

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

const txnPath = "/v1/buckets/default/txn"

// op spells an operation on shop.carts, with any more members.
func op(name, key string, more ...string) string {
	return "{" + strings.Join(append(more, fmt.Sprintf(`"op":%q,"collection":"shop.carts","key":%q`, name, key)), ",") + "}"
}

func ops(list ...string) string { return `{"ops":[` + strings.Join(list, ",") + `]}` }

func TestHTTPRunsEveryOperation(t *testing.T) {
	n := testbed.Start(t)
	c := connect(n)
	cas := c.OK(c.Set(testbed.Carts, "c1", `{"total":12}`)).CAS
	code, body := n.Request(http.MethodPost, txnPath, ops(
		op("get", "c1"),
		op("remove", "c1", fmt.Sprintf(`"cas":"%d"`, cas)),
		`{"op":"insert","collection":"shop.orders","key":"o1","value":{"total":12}}`,
		op("upsert", "b", `"value":1`),
		op("replace", "b", `"value_base64":"/wA="`, `"flags":7`),
		op("get", "b"),
		op("increment", "n"),
		op("increment", "n", `"delta":5`),
		op("increment", "n", `"delta":-2`),
		op("increment", "m", `"initial":40`),
		`{"op":"upsert","key_base64":"/w==","value":null}`,
	))
	require.Equal(t, http.StatusOK, code, body)
	require.Contains(t, body, fmt.Sprintf(`{"cas":"%d","value":{"total":12}}`, cas))
	require.JSONEq(t, `{"results":[{"value":{"total":12}},{},{},{},{},{"value_base64":"/wA=","flags":7},
		{"value":1},{"value":6},{"value":4},{"value":40},{}]}`, regexp.MustCompile(`"cas":"\d+",?`).ReplaceAllString(body, ""))

	counts := n.Default().Metrics
	require.Equal(t, []int64{2, 1 + 9}, []int64{counts.Reads.Load(), counts.Writes.Load()})

	n.Crash()
	reader := dial(t, n.KV)
	require.Equal(t, map[string]string{"b": "\xff\x00", "n": "4", "m": "40"}, contents(t, reader, carts))
	require.Equal(t, map[string]string{"o1": `{"total":12}`}, contents(t, reader, orders))
	require.Equal(t, map[string]string{"\xff": "null"}, contents(t, reader, ""))
}

func TestHTTPNamesTheOperationThatFailed(t *testing.T) {
	n := testbed.Start(t)
	put(connect(n), "a", "text")
	for code, failing := range map[int][]string{
		http.StatusConflict: {
			op("get", "none"), op("remove", "none"), op("replace", "none", `"value":1`), op("insert", "a", `"value":1`),
			op("insert", "first", `"value":1`), op("get", "a", `"cas":"1"`), op("remove", "a", `"cas":1`), op("increment", "a"),
			`{"op":"get","collection":"shop.none","key":"a"}`,
		},
		http.StatusBadRequest: {
			op("append", "a"), op("get", ""), op("get", strings.Repeat("k", 247)), op("upsert", "a"), op("get", "a", `"value":1`),
			op("upsert", "a", `"value":1`, `"value_base64":""`), op("insert", "b", `"value":1`, `"cas":"1"`), op("remove", "a", `"cas":"0"`),
			op("remove", "a", `"delta":1`), op("remove", "a", `"expiry":1`), op("get", "a", `"key_base64":"YQ=="`),
			`{"op":"get","collection":"carts","key":"a"}`,
		},
	} {
		for _, second := range failing {
			got, body := n.Request(http.MethodPost, txnPath, ops(op("upsert", "first", `"value":1`), second, op("upsert", "last", `"value":1`)))
			require.Equal(t, code, got, "%s: %s", second, body)
			var failure struct {
				Index int
				Error string
			}
			require.NoError(t, json.Unmarshal([]byte(body), &failure))
			require.Equal(t, 1, failure.Index, second)
			require.Contains(t, failure.Error, "nothing was changed")
		}
	}
	code, _ := n.Request(http.MethodPost, txnPath, ops(op("upsert", "a", `"value":"`+ballast+`"`), op("get", "none")))
	require.Equal(t, http.StatusConflict, code)
	require.Equal(t, map[string]string{"a": "text"}, contents(t, dial(t, n.KV), carts))
	awaitQuiet(t, n)
}

func TestHTTPRefusals(t *testing.T) {
	n := testbed.Start(t, withReader)
	get, upsert := op("get", "a"), op("upsert", "a", `"value":1`)
	for _, body := range []string{"{", "{}", ops(), ops(get) + "x", ops(op("get", "a", `"ttl":1`)), `{"ops":[` + get + `],"timeout_ms":0}`} {
		code, _ := n.Request(http.MethodPost, txnPath, body)
		require.Equal(t, http.StatusBadRequest, code, body)
	}
	code, _ := n.Request(http.MethodPost, "/v1/buckets/none/txn", ops(get))
	require.Equal(t, http.StatusNotFound, code)

	asReader := func(password, body string) int {
		r, err := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://"+n.HTTP+txnPath, strings.NewReader(body))
		require.NoError(t, err)
		r.Close = true
		r.SetBasicAuth("reader", password)
		response, err := http.DefaultClient.Do(r)
		require.NoError(t, err)
		require.NoError(t, response.Body.Close())
		return response.StatusCode
	}
	holder := connect(n)
	put(holder, "a", "0")
	require.Equal(t, http.StatusOK, asReader("secret", ops(get)))
	require.Equal(t, http.StatusForbidden, asReader("secret", ops(get, upsert)))
	require.Equal(t, http.StatusUnauthorized, asReader("wrong", ops(get)))

	holder.OK(begin(keyLock("a")))
	code, body := n.Request(http.MethodPost, txnPath, `{"ops":[`+upsert+`],"timeout_ms":1}`)
	require.Equal(t, http.StatusServiceUnavailable, code)
	require.Contains(t, body, "ran out of time")
	require.NotContains(t, body, "send revert")
	require.Equal(t, "0", value(t, holder, "a"))
}
