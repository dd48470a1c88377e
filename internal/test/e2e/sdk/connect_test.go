package sdk

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

func TestWaitUntilReadyAndPing(t *testing.T) {
	t.Parallel()
	p := testbed.Serve(t, testbed.DefaultBucket)
	cluster := connect(t, "couchbase://"+p.KV, login(testbed.User, testbed.Password))
	require.NoError(t, cluster.WaitUntilReady(testbed.Timeout, nil))
	bucket := open(t, cluster, testbed.Bucket)
	services := []gocb.ServiceType{gocb.ServiceTypeKeyValue, gocb.ServiceTypeManagement}
	require.NoError(t, bucket.WaitUntilReady(testbed.Timeout, &gocb.WaitUntilReadyOptions{ServiceTypes: services}))

	report := must(bucket.Ping(&gocb.PingOptions{ServiceTypes: services}))(t)
	require.Len(t, report.Services, len(services))
	for _, report := range []*gocb.PingResult{report, must(bucket.Ping(nil))(t), must(cluster.Ping(nil))(t)} {
		require.NotEmpty(t, report.Services)
		for service, endpoints := range report.Services {
			require.Contains(t, services, service)
			require.Equal(t, gocb.PingStateOk, endpoints[0].State, endpoints[0].Error)
		}
	}
	require.Equal(t, gocb.ClusterStateOnline, must(cluster.Diagnostics(nil))(t).State)
}

func TestLogin(t *testing.T) {
	t.Parallel()
	const user, password = "zoë=a,b", "pä55 wörd,="
	p := testbed.Serve(t, testbed.DefaultBucket+fmt.Sprintf("user %q {\npassword = %q\nrole = \"writer\"\n}\n", user, password))
	for _, mechanism := range []gocb.SaslMechanism{
		gocb.ScramSha512SaslMechanism, gocb.ScramSha256SaslMechanism, gocb.ScramSha1SaslMechanism, gocb.PlainSaslMechanism,
	} {
		opts := login(user, password)
		opts.SecurityConfig.AllowedSaslMechanisms = []gocb.SaslMechanism{mechanism}
		c := open(t, connect(t, "couchbase://"+p.KV, opts), testbed.Bucket).DefaultCollection()
		put(t, c, string(mechanism), "1")
		require.Equal(t, "1", body(t, c, string(mechanism)))
	}
	failFast := &gocb.WaitUntilReadyOptions{RetryStrategy: noRetry{}}
	for _, opts := range []gocb.ClusterOptions{login(user, "wrong"), login("nobody", password)} {
		err := connect(t, "couchbase://"+p.KV, opts).Bucket(testbed.Bucket).WaitUntilReady(testbed.Timeout, failFast)
		require.ErrorIs(t, err, gocb.ErrAuthenticationFailure)
	}
	err := connect(t, "couchbase://"+p.KV, login(user, password)).Bucket("absent").WaitUntilReady(testbed.Timeout, failFast)
	require.ErrorIs(t, err, gocb.ErrBucketNotFound)
}

// forwarder is a port that leads to another, as a container's published one does.
type forwarder struct {
	net.Listener
	connections atomic.Int64
}

func newForwarder(t *testing.T) *forwarder {
	f := &forwarder{Listener: must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))(t)}
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func (f *forwarder) port() int { return f.Addr().(*net.TCPAddr).Port }

func (f *forwarder) serve(t *testing.T, target string) {
	pipe := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		_ = to.Close()
	}
	for {
		near, err := f.Accept()
		if err != nil {
			return
		}
		far, err := new(net.Dialer).DialContext(t.Context(), "tcp", target)
		if err != nil {
			_ = near.Close()
			continue
		}
		f.connections.Add(1)
		go pipe(near, far)
		go pipe(far, near)
	}
}

func TestAdvertisedAddress(t *testing.T) {
	t.Parallel()
	kv, web := newForwarder(t), newForwarder(t)
	p := testbed.Serve(t, testbed.DefaultBucket+fmt.Sprintf("advertise {\nhost = \"localhost\"\nkv_port = %d\nhttp_port = %d\n}\n", kv.port(), web.port()))
	go kv.serve(t, p.KV)
	go web.serve(t, p.HTTP)

	a := attach(t, p) // by the bound port, from which it learns the advertised ones
	put(t, a.carts, "k", "1")
	require.Len(t, must(a.bucket.CollectionsV2().GetAllScopes(nil))(t), 2)
	require.Positive(t, kv.connections.Load())
	require.Positive(t, web.connections.Load())

	code, config := testbed.Request(t, p.HTTP, http.MethodGet, "/pools/default/b/default", "")
	require.Equal(t, http.StatusOK, code)
	require.Contains(t, config, fmt.Sprintf(`"serverList":["localhost:%d"]`, kv.port()))
}

func TestServicesNotOffered(t *testing.T) {
	t.Parallel()
	a := start(t)
	shop := a.bucket.Scope("shop")
	for name, err := range map[string]error{
		"query":             failure(a.cluster.Query("SELECT 1", nil)),
		"scope query":       failure(shop.Query("SELECT 1", nil)),
		"query indexes":     failure(a.cluster.QueryIndexes().GetAllIndexes(testbed.Bucket, nil)),
		"analytics":         failure(a.cluster.AnalyticsQuery("SELECT 1", nil)),
		"analytics indexes": failure(a.cluster.AnalyticsIndexes().GetAllIndexes(nil)),
		"search":            failure(a.cluster.SearchQuery("index", map[string]any{"match_all": object{}}, nil)),
		"search indexes":    failure(a.cluster.SearchIndexes().GetAllIndexes(nil)),
		"view":              failure(a.bucket.ViewQuery("design", "view", nil)),
		"design document":   failure(a.bucket.ViewIndexes().GetDesignDocument("design", gocb.DesignDocumentNamespaceProduction, nil)),
		"transaction query": failure(a.cluster.Transactions().Run(func(txn *gocb.TransactionAttemptContext) error {
			return failure(txn.Query("SELECT 1", nil))
		}, nil)),
		"eventing": failure(a.cluster.EventingFunctions().GetAllFunctions(nil)),
	} {
		require.ErrorIs(t, err, gocb.ErrServiceNotAvailable, name)
	}
	history := &gocb.CollectionHistorySettings{Enabled: true}
	manager := a.bucket.CollectionsV2()
	require.ErrorIs(t, manager.CreateCollection("shop", "past", &gocb.CreateCollectionSettings{History: history}, nil), gocb.ErrFeatureNotAvailable)
	require.ErrorIs(t, manager.UpdateCollection("shop", "carts", gocb.UpdateCollectionSettings{History: history}, nil), gocb.ErrFeatureNotAvailable)

	require.ErrorContains(t, failure(a.cluster.Users().GetAllUsers(&gocb.GetAllUsersOptions{DomainName: string(gocb.ExternalDomain)})), "not available")
	require.ErrorContains(t, failure(a.bucket.ViewIndexes().GetAllDesignDocuments(gocb.DesignDocumentNamespaceProduction, nil)), "not available")
}
