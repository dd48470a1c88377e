package setup

import (
	"net"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

const small = "&ramQuotaMB=100&numVBuckets=8"

func TestBucketSettingsWithoutEffectGetAWarning(t *testing.T) {
	admin := start(t)
	admin.expect(202, "POST "+buckets, "name=b"+small+"&storageBackend=couchstore&replicaNumber=1&authType=none&saslPassword="+secret+
		"&proxyPort=11215&threadsNumber=3&evictionPolicy=valueOnly&compressionMode=passive")
	for _, setting := range strings.Fields("storageBackend replicaNumber authType saslPassword proxyPort threadsNumber evictionPolicy compressionMode") {
		require.Regexp(t, "WARN.*setting="+setting, admin.Log.String())
	}
	require.NotContains(t, admin.Log.String(), secret)
	admin.Restart()
	b := admin.expect(200, "GET "+buckets+"/b", "")
	for name, holds := range map[string]string{"storageBackend": `"pebble"`, "replicaNumber": "0", "evictionPolicy": `"fullEviction"`, "compressionMode": `"off"`} {
		require.Equal(t, holds, member(t, b, name))
	}
	require.Equal(t, "[0]", member(t, b, "vBucketServerMap", "vBucketMap", "0"))

	login := admin.login()
	login.Bucket = "b"
	c := admin.Dial(login)
	c.OK(testbed.Durable(c.Set(0, "k", "v")))
	admin.Dial(wire.Options{}).Expect(protocol.StatusForbidden, &protocol.Packet{Opcode: protocol.OpSelectBucket, Key: []byte("b")})

	// The .NET SDK sends back what it has read.
	admin.expect(200, "POST "+buckets+"/b", "storageBackend=couchstore&flushEnabled=1&replicaNumber=0&replicaIndex=0"+
		"&conflictResolutionType=seqno&evictionPolicy=fullEviction&compressionMode=off"+small)
	admin.expect(200, "POST "+buckets+"/b", "storageBackend=magma&replicaNumber=3")

	for _, setting := range []string{"bucketType=ephemeral", "colour=red", "storageBackend=paper", "replicaNumber=4", "replicaNumber=-1", "evictionPolicy=noEviction", "proxyPort=x"} {
		key, _, _ := strings.Cut(setting, "=")
		require.Contains(t, admin.expect(400, "POST "+buckets, "name=bad&"+setting), key)
	}
	admin.expect(404, "GET "+buckets+"/bad", "")
}

func TestBucketDocumentsCanBeFollowedAsTheyAreWritten(t *testing.T) {
	admin := start(t)
	_, port, _ := net.SplitHostPort(admin.HTTP)
	_, kvPort, _ := net.SplitHostPort(admin.KV)
	host := "Host: localhost:" + port
	entry := member(t, admin.expect(200, "GET "+buckets, "", host), "0")
	require.Equal(t, `"`+buckets+`/default"`, member(t, entry, "uri"))
	require.Equal(t, `"/pools/default/bucketsStreaming/default"`, member(t, entry, "streamingUri"))
	for _, b := range []string{entry, admin.expect(200, "GET "+buckets+"/default", "", host)} {
		require.Equal(t, `["localhost:`+kvPort+`"]`, member(t, b, "vBucketServerMap", "serverList"))
		require.NotContains(t, b, "$HOST")
	}
	require.Equal(t, `"localhost:`+port+`"`, member(t, admin.expect(200, "GET /pools/default", "", host), "nodes", "0", "hostname"))

	binary := string(admin.connect().OK(&protocol.Packet{Opcode: protocol.OpClusterConfig}).Value)
	for _, config := range []string{binary, admin.expect(200, "GET /pools/default/b/default", "")} {
		require.Equal(t, `"membase"`, member(t, config, "bucketType"))
	}
}

func TestAFinalSlashChangesNothing(t *testing.T) {
	admin := start(t)
	for _, path := range []string{"/pools", "/pools/default", "/pools/nodes", buckets, buckets + "/default", buckets + "/default/scopes", "/pools/default/b/default"} {
		admin.expect(200, "GET "+path+"/", "")
		admin.as("").expect(401, "GET "+path+"/", "")
	}
	admin.expect(202, "POST "+buckets+"/", "name=b"+small)
	admin.expect(200, "DELETE "+buckets+"/b/", "")
}

// The Java SDK matches a whole body against patterns that no line break passes.
func TestAnErrorsBodyIsOneLine(t *testing.T) {
	admin := start(t)
	const scopes = buckets + "/default/scopes"
	for _, c := range []struct{ line, form, pattern string }{
		{"POST " + scopes, "name=shop", "Scope.+already exists"},
		{"POST " + scopes + "/shop/collections", "name=carts", "Collection.+already exists"},
		{"DELETE " + scopes + "/none", "", "Scope.+not found"},
		{"DELETE " + scopes + "/shop/collections/none", "", "Collection.+not found"},
		{"POST " + buckets, "name=default", "already exists"},
		{"GET /pools/none", "", "not found"},
	} {
		_, body := admin.do(c.line, c.form)
		require.Regexp(t, `\A.*`+c.pattern+`.*\z`, body)
	}
}

func TestCouchbasesCommandLineFindsWhatItReads(t *testing.T) {
	admin := start(t)
	for _, node := range []string{member(t, admin.expect(200, "GET /pools/default", ""), "nodes", "0"), admin.expect(200, "GET /nodes/self", "")} {
		require.Equal(t, `"settee@127.0.0.1"`, member(t, node, "otpNode"))
		require.Equal(t, `"`+admin.HTTP+`"`, member(t, node, "configuredHostname"))
	}
	require.Equal(t, `""`, member(t, admin.expect(200, "GET /settings/indexes", ""), "storageMode"))
	const compact = "POST " + buckets + "/default/controller/compactBucket"
	admin.add("app", "bucket_full_access[default]").expect(403, compact, "")
	require.NotEmpty(t, member(t, admin.expect(200, compact, ""), "disk_bytes"))
}

func TestASingleNodeRefusesCopiesThatItWouldNotKeep(t *testing.T) {
	admin := start(t)
	for _, form := range []string{"copies=2", "copies=0", "copies=x", "copies=1&replicaNumber=0"} {
		require.Contains(t, admin.expect(400, "POST "+buckets, "name=b&"+form), "copies")
	}
	admin.expect(202, "POST "+buckets, "name=b&copies=1"+small)
}
