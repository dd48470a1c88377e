package setup

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

const (
	firstAdmin = "username=root&password=" + secret + "&port=SAME"
	external   = "PUT /node/controller/setupAlternateAddresses/external"
)

// setUpForms are the requests of Couchbase's scripts, but for those that name the admin.
var setUpForms = map[string]string{
	"POST /node/controller/setupServices": "services=kv,n1ql,index,fts",
	"POST /pools/default":                 "memoryQuota=512&indexMemoryQuota=256&ftsMemoryQuota=256",
	"POST /settings/indexes":              "storageMode=memory_optimized",
	"POST /node/controller/rename":        "hostname=db.internal",
	external:                              "hostname=localhost&kv=31210&kvSSL=31207&mgmt=38091&mgmtSSL=38191&capi=38092&capiSSL=1&n1ql=38093&n1qlSSL=2&fts=38094&ftsSSL=3",
}

func TestAScriptSetsAnEmptyNodeUp(t *testing.T) {
	stranger := startEmpty(t)
	root := stranger.as("root")
	for _, c := range []caller{stranger, root} { // scripts send the login that they are about to create
		pools := c.expect(200, "GET /pools", "")
		require.Equal(t, "[]", member(t, pools, "pools"))
		require.Equal(t, "true", member(t, pools, "isEnterprise"))
		for line, form := range setUpForms {
			c.expect(200, line, form)
		}
		for _, line := range []string{"GET /pools/default", "GET " + buckets, "POST " + buckets, "PUT " + users + "/u", "GET /v1/backup", "GET /metrics"} {
			c.expect(401, line, "")
		}
	}
	require.Regexp(t, `WARN.*services=.?n1ql,index,fts`, root.Log.String())
	stranger.expect(200, "POST /settings/web", "username=root&password="+secret+"&port=9000")

	root.Crash()
	require.NotEqual(t, "[]", member(t, root.expect(200, "GET /pools", ""), "pools"))
	stranger.expect(401, "GET /pools", "")
	stranger.expect(401, "POST /settings/web", "username=other&password=x")
	root.expect(200, "POST /settings/web", firstAdmin)
	root.expect(200, "POST /clusterInit", firstAdmin)
	require.Equal(t, root.expect(200, "GET /pools/default/nodeServices", ""), root.expect(200, "GET /pools/default/nodeServices/", ""))
	require.Equal(t, `["kv"]`, member(t, root.expect(200, "GET /pools/nodes", ""), "nodes", "0", "services"))

	binary := string(root.connect().OK(&protocol.Packet{Opcode: protocol.OpClusterConfig}).Value)
	for _, answer := range []string{binary, root.expect(200, "GET /pools/default/b/default", "")} {
		node := member(t, answer, "nodesExt", "0")
		require.Equal(t, `"db.internal"`, member(t, node, "hostname"))
		require.JSONEq(t, `{"hostname":"localhost","ports":{"kv":31210,"mgmt":38091}}`, member(t, node, "alternateAddresses", "external"))
		require.NotContains(t, node, "n1ql")
	}
	require.NotContains(t, root.Log.String(), secret)
}

func TestClusterInitTakesWhatCouchbasesCommandLineSends(t *testing.T) {
	stranger := startEmpty(t)
	stranger.expect(200, "POST /clusterInit", firstAdmin+"&services=kv,index&memoryQuota=1024&indexMemoryQuota=256&clusterName=shop"+
		"&afamily=ipv4&afamilyOnly=false&nodeEncryption=off&indexerStorageMode=plasma&sendStats=true")
	require.Equal(t, `"shop"`, member(t, stranger.as("root").expect(200, "GET /pools/default", ""), "clusterName"))
	require.Regexp(t, `WARN.*no effect.*memoryQuota.*sendStats`, stranger.Log.String())
}

func TestABadFormLeavesTheNodeWaiting(t *testing.T) {
	stranger := startEmpty(t)
	for form, cause := range map[string]string{
		"":                                   "username",
		"username=root":                      "password",
		"username=a:b&password=p":            "username",
		"username=root&password=p&port=http": "port",
		firstAdmin + "&services=sql":         "services",
		firstAdmin + "&memoryQuota=lots":     "memoryQuota",
		firstAdmin + "&hostname=a/b":         "hostname",
		firstAdmin + "&colour=red":           "colour",
		firstAdmin + "&clusterName=" + strings.Repeat("x", 1<<15): "too large",
	} {
		require.Contains(t, stranger.expect(400, "POST /clusterInit", form), cause)
	}
	require.Equal(t, "[]", member(t, stranger.expect(200, "GET /pools", ""), "pools"))
}

func TestOneOfManyCallersNamesTheFirstAdmin(t *testing.T) {
	stranger := startEmpty(t)
	statuses := make([]int, 16)
	var callers sync.WaitGroup
	for i := range statuses {
		callers.Go(func() {
			route := []string{"POST /settings/web", "POST /clusterInit"}[i%2]
			statuses[i], _ = stranger.do(route, fmt.Sprintf("username=u%d&password=%s", i, secret))
		})
	}
	callers.Wait()
	require.Equal(t, append([]int{200}, slices.Repeat([]int{401}, len(statuses)-1)...), slices.Sorted(slices.Values(statuses)))
	winner := stranger.as(fmt.Sprint("u", slices.Index(statuses, 200)))
	require.Equal(t, 1, strings.Count(winner.expect(200, "GET "+users, ""), `"id"`))
}

func TestAWebPageCannotSetANodeUp(t *testing.T) {
	stranger := startEmpty(t)
	for _, headers := range [][]string{
		{"Origin: https://pages.example", "Sec-Fetch-Site: cross-site"},
		{"Origin: https://pages.example"}, // an older browser
		{"Origin: null"},
		{"Origin: http://" + stranger.HTTP, "Sec-Fetch-Site: same-origin"}, // a page whose name leads to a forwarded port
		{"Host: pages.example"},
	} {
		stranger.expect(403, "POST /settings/web", firstAdmin, headers...)
		stranger.expect(403, "POST /node/controller/rename", "hostname=pages.example", headers...)
	}
	require.Equal(t, "[]", member(t, stranger.expect(200, "GET /pools", ""), "pools"))
}

func TestANodeWaitsOnlyIfItWasAskedToAndNeverHadAUser(t *testing.T) {
	closed := func(stranger caller) {
		t.Helper()
		stranger.expect(401, "POST /settings/web", firstAdmin)
		stranger.expect(401, "POST /clusterInit", firstAdmin)
		for line, form := range setUpForms {
			stranger.expect(401, line, form)
		}
	}
	closed(start(t, func(cfg *config.Config) { cfg.Users = nil }).as(""))

	admin := start(t, func(cfg *config.Config) { cfg.AwaitSetup = true })
	closed(admin.as(""))
	writer := admin.add("writer", "bucket_full_access[*],cluster_admin")
	for line, form := range setUpForms {
		writer.expect(403, line, form)
	}
	writer.expect(403, "POST /settings/web", "username=writer&password=new")
	admin.expect(200, "POST /settings/web", "username="+testbed.User+"&password="+testbed.Password)
	admin.expect(400, "POST /settings/web", firstAdmin)
	require.NotContains(t, admin.expect(200, "GET /pools/default/nodeServices", ""), "db.internal")

	stranger := startEmpty(t)
	stranger.expect(200, "POST /settings/web", firstAdmin)
	stranger.as("root").expect(200, "DELETE "+users+"/root", "")
	closed(stranger)
	stranger.Crash()
	closed(stranger)
}
