package follow

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

// sdkOptions are the SDK's own but for the timeouts, as a test's machine may be slow.
// A call to a paused node ends only with its timeout.
func sdkOptions(timeout time.Duration) gocb.ClusterOptions {
	return gocb.ClusterOptions{
		Username: testbed.User, Password: testbed.Password,
		Tracer:             &gocb.NoopTracer{}, // the default one has a data race
		TransactionsConfig: gocb.TransactionsConfig{CleanupConfig: gocb.TransactionsCleanupConfig{DisableLostAttemptCleanup: true}},
		TimeoutsConfig:     gocb.TimeoutsConfig{KVTimeout: timeout, KVDurableTimeout: timeout, KVScanTimeout: timeout},
	}
}

func openBucket(t *testing.T, address string, opts gocb.ClusterOptions) *gocb.Bucket {
	t.Helper()
	cluster := must(gocb.Connect(address, opts))(t)
	t.Cleanup(func() { _ = cluster.Close(nil) })
	bucket := cluster.Bucket(testbed.Bucket)
	require.NoError(t, bucket.WaitUntilReady(testbed.Timeout, nil))
	return bucket
}

func openCarts(t *testing.T, m *testbed.Member, timeout time.Duration) *gocb.Collection {
	t.Helper()
	return openBucket(t, "couchbase://"+m.KV, sdkOptions(timeout)).Scope("shop").Collection("carts")
}

func sdkAmbiguous(err error) bool {
	return errors.Is(err, gocb.ErrDurabilityAmbiguous) || errors.Is(err, gocb.ErrTimeout) || broken(err)
}

func sdkWorker(name string, c *gocb.Collection, opts gocb.IncrementOptions) worker {
	opts.Initial, opts.Delta = 1, 1
	plain := opts.DurabilityLevel == gocb.DurabilityLevelUnknown && opts.PersistTo == 0 && opts.ReplicateTo == 0
	return worker{name: name, plain: plain, excused: sdkAmbiguous, call: func(key string) (uint64, error) {
		r, err := c.Binary().Increment(key, new(opts))
		if err != nil {
			return 0, err
		}
		got, err := c.Get(key, nil)
		if err != nil {
			return 0, fmt.Errorf("get: %w", err)
		}
		var n uint64
		if err = got.Content(&n); err == nil && !plain && n < r.Content() {
			err = fmt.Errorf("read %d after writing %d", n, r.Content())
		}
		return r.Content(), err
	}}
}

// sdkWorkers has one client for each seed.
func (s site) sdkWorkers(t *testing.T, timeout time.Duration) (workers []worker) {
	for i, kind := range []struct {
		name string
		opts gocb.IncrementOptions
	}{
		{"plain", gocb.IncrementOptions{}},
		{"majority", gocb.IncrementOptions{DurabilityLevel: gocb.DurabilityLevelMajority}},
		{"ReplicateTo", gocb.IncrementOptions{ReplicateTo: 1}},
	} {
		workers = append(workers, sdkWorker(kind.name, openCarts(t, s.Nodes[i], timeout), kind.opts))
	}
	return workers
}

func TestSDKFollowsFailovers(t *testing.T) {
	t.Parallel()
	s := serve(t, testbed.DefaultBucket)
	s.endure(t, s.sdkWorkers(t, 2500*time.Millisecond), kill, pause, partition)
}

func TestSDKSeesNoErrorInARollingRestart(t *testing.T) {
	t.Parallel()
	s := serve(t, testbed.DefaultBucket)
	s.endure(t, s.sdkWorkers(t, testbed.Timeout), roll)
}

func TestSDKScansAndManagesWhicheverNodeLeads(t *testing.T) {
	t.Parallel()
	s := serve(t, testbed.DefaultBucket)
	bucket := openBucket(t, "couchbase://"+s.Nodes[0].KV, sdkOptions(testbed.Timeout))
	for _, m := range s.Nodes {
		s.move(t, m)
		require.NoError(t, bucket.CollectionsV2().CreateCollection("shop", m.Name, nil, nil))
		c := bucket.Scope("shop").Collection(m.Name)
		written, found := []string{"x", "y", "z"}, []string{}
		for _, key := range written {
			must(c.Upsert(key, 1, &gocb.UpsertOptions{DurabilityLevel: gocb.DurabilityLevelMajority}))(t)
		}
		scan := must(c.Scan(gocb.RangeScan{}, nil))(t)
		for item := scan.Next(); item != nil; item = scan.Next() {
			found = append(found, item.ID())
		}
		require.NoError(t, scan.Err())
		require.ElementsMatch(t, written, found)
	}
}

func TestANodeWithoutACopyIsADoor(t *testing.T) {
	t.Parallel()
	const reader = "user \"reader\" {\npassword = \"secret\"\nrole = \"reader\"\n}\n"
	s := site{testbed.ServeCluster(t, 3, strings.Replace(testbed.DefaultBucket, "{", "{\ncopies = 2", 1)+reader)}
	s.awaitReplicas(t, 1)
	members := s.leader().Group(testbed.Bucket).Members
	bare := s.Nodes[slices.IndexFunc(s.Nodes, func(m *testbed.Member) bool { return !slices.Contains(members, m.Name) })]

	c := openBucket(t, "couchbase://"+bare.KV, sdkOptions(testbed.Timeout)).DefaultCollection()
	must(c.Upsert("k", map[string]int{"n": 1}, &gocb.UpsertOptions{PersistTo: 2}))(t)
	require.Equal(t, []string{"1 replica=false", "1 replica=true"}, copies(t, c, "k"))
	require.Contains(t, run(t, bare, "", "get", "k"), `"n"`)
	// A memcached client's rights go with its commands.
	cache := testbed.Dial(t, wire.Options{Address: bare.KV, User: "reader", Password: "secret"}, 1)
	require.Equal(t, `{"n":1}`, string(cache.OK(cache.Get(0, "k")).Value))
	cache.Expect(protocol.StatusForbidden, cache.Delete(0, "k"))
	cache.Expect(protocol.StatusForbidden, &protocol.Packet{Opcode: protocol.OpFlush})

	workers := []worker{sdkWorker("the SDK", c, gocb.IncrementOptions{ReplicateTo: 1}), pipelineWorker("pipelines", dialBinary(t, bare.KV))}
	s.endure(t, workers, upset{name: "a move", planned: true, run: func(s site, meanwhile func()) {
		s.move(t, bare)
		meanwhile()
		s.Settle()
	}})
}
