package sdk

import (
	"testing"
	"time"

	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

type object = map[string]any

// app is a daemon with an SDK connected to it as the admin.
type app struct {
	*testbed.Process
	cluster *gocb.Cluster
	bucket  *gocb.Bucket
	carts   *gocb.Collection
}

func start(t *testing.T) *app {
	t.Helper()
	return attach(t, testbed.Serve(t, testbed.DefaultBucket))
}

func attach(t *testing.T, p *testbed.Process) *app {
	t.Helper()
	cluster := connect(t, "couchbase://"+p.KV, login(testbed.User, testbed.Password))
	bucket := open(t, cluster, testbed.Bucket)
	return &app{p, cluster, bucket, bucket.Scope("shop").Collection("carts")}
}

// restart and crash end the daemon, and return it started again with a new
// connection: the old one would first wait out its back-off.
func (a *app) restart(t *testing.T) *app {
	t.Helper()
	a.Stop()
	return a.crash(t)
}

func (a *app) crash(t *testing.T) *app {
	t.Helper()
	a.Kill()
	require.NoError(t, a.cluster.Close(nil))
	a.Start()
	return attach(t, a.Process)
}

// login returns options whose timeouts only turn a hang into a failure.
func login(user, password string) gocb.ClusterOptions {
	const d = testbed.Timeout
	return gocb.ClusterOptions{
		Username: user, Password: password,
		Tracer: &gocb.NoopTracer{}, // the default one has a data race
		// With this cleanup on, closing a cluster waits for a daemon that is gone.
		TransactionsConfig: gocb.TransactionsConfig{Timeout: d, CleanupConfig: gocb.TransactionsCleanupConfig{DisableLostAttemptCleanup: true}},
		TimeoutsConfig:     gocb.TimeoutsConfig{ConnectTimeout: d, KVTimeout: d, KVDurableTimeout: d, KVScanTimeout: d},
	}
}

func connect(t *testing.T, address string, opts gocb.ClusterOptions) *gocb.Cluster {
	t.Helper()
	cluster, err := gocb.Connect(address, opts)
	require.NoError(t, err)
	t.Cleanup(func() { _ = cluster.Close(nil) })
	return cluster
}

func open(t *testing.T, cluster *gocb.Cluster, name string) *gocb.Bucket {
	t.Helper()
	bucket := cluster.Bucket(name)
	require.NoError(t, bucket.WaitUntilReady(testbed.Timeout, nil))
	return bucket
}

// raw connects without the SDK.
func raw(t *testing.T, p *testbed.Process, user, password string) *testbed.Conn {
	t.Helper()
	const vbuckets = 8
	return testbed.Dial(t, wire.Options{
		Address: p.KV, Agent: "test", Features: testbed.Features, User: user, Password: password, Bucket: testbed.Bucket,
	}, vbuckets)
}

// noRetry shows the errors that the SDK otherwise retries until its timeout.
type noRetry struct{}

func (noRetry) RetryAfter(gocb.RetryRequest, gocb.RetryReason) gocb.RetryAction {
	return &gocb.NoRetryRetryAction{}
}

// must and failure unwrap a call's two results, so that it stays on one line.
func must[T any](v T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		require.NoError(t, err)
		return v
	}
}

func failure[T any](_ T, err error) error { return err }

// body returns a document exactly as it is stored.
func body(t *testing.T, c *gocb.Collection, key string) string {
	t.Helper()
	r, err := c.Get(key, &gocb.GetOptions{Transcoder: verbatim{}})
	require.NoError(t, err)
	var text string
	require.NoError(t, r.Content(&text))
	return text
}

// put stores JSON exactly as it is written.
func put(t *testing.T, c *gocb.Collection, key, text string) *gocb.MutationResult {
	t.Helper()
	r, err := c.Upsert(key, text, &gocb.UpsertOptions{Transcoder: gocb.NewRawJSONTranscoder()})
	require.NoError(t, err)
	return r
}

// verbatim decodes any document into a string, whatever its flags.
type verbatim struct{ gocb.Transcoder }

func (verbatim) Decode(b []byte, _ uint32, out any) error {
	*out.(*string) = string(b)
	return nil
}

// expiry returns a document's expiry in Unix seconds, or 0.
func expiry(t *testing.T, c *gocb.Collection, key string) int64 {
	t.Helper()
	r, err := c.Get(key, &gocb.GetOptions{WithExpiry: true})
	require.NoError(t, err)
	return max(r.ExpiryTime().Unix(), 0)
}

// expiresIn checks that write gives the document that much life.
func expiresIn(t *testing.T, c *gocb.Collection, key string, life time.Duration, write func()) {
	t.Helper()
	earliest := time.Now().Add(life).Unix()
	write()
	at := expiry(t, c, key)
	require.GreaterOrEqual(t, at, earliest)
	require.LessOrEqual(t, at, time.Now().Add(life).Unix())
}
