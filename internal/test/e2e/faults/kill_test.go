package faults

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"
	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

const replicaBucket = `
bucket "default" {
  vbuckets  = 8
  memory    = "64MiB"
  anonymous = true
  replica_of {
    address  = %q
    user     = %q
    password = %q
  }
}
`

// snapshot is what a daemon has under the keys of the pairs.
type snapshot struct {
	values [pairs]pair
	cas    [pairs][2]uint64
}

func dialProcess(t *testing.T, p *testbed.Process) *testbed.Conn {
	return testbed.Dial(t, wire.Options{Address: p.KV, Agent: "test", Features: testbed.Features}, 8)
}

func snapshotOf(t *testing.T, p *testbed.Process, read protocol.Opcode) (s snapshot) {
	c := dialProcess(t, p)
	defer func() { require.NoError(t, c.Close()) }()
	for i := range pairs {
		for key := range 2 {
			r := c.Do(c.Keyed(read, testbed.Carts, pairKey(i, key)))
			s.values[i][key], s.cas[i][key] = number(r.Value), r.CAS
		}
	}
	return s
}

// TestKill kills the real binary under load, again and again, and every third
// time its replica too. SETTEE_KILLS says how often.
func TestKill(t *testing.T) {
	t.Parallel()
	kills := 9
	if testing.Short() {
		kills = 3
	}
	source := testbed.Serve(t, testbed.DefaultBucket)
	replica := testbed.Serve(t, fmt.Sprintf(replicaBucket, source.KV, testbed.User, testbed.Password))
	var clock, values atomic.Int64
	c := dialProcess(t, source)
	for i := range pairs {
		first, second := c.Set(testbed.Carts, pairKey(i, 0), "0"), c.Set(testbed.Carts, pairKey(i, 1), "0")
		require.NotEqual(t, first.VBucket, second.VBucket)
		c.OK(testbed.Durable(first))
		c.OK(testbed.Durable(second))
	}
	start, calls := snapshotOf(t, source, protocol.OpGet), 0
	for run := range testbed.Setting(t, "SETTEE_KILLS", kills) {
		testbed.Eventually(t, "the replica has caught up", func() bool { return snapshotOf(t, replica, protocol.OpGetReplica) == start })
		r, rng := &recorder{clock: &clock, values: &values}, rand.New(rand.NewPCG(uint64(run), 0))
		stop := startWorkers(t, source, r, rng)
		if run%3 == 2 {
			testbed.Eventually(t, "the load is on", func() bool { return r.count() > 100 })
			replica.Kill()
			replica.Start()
		}
		stop(r.count() + 200 + rng.IntN(1000))
		copied := snapshotOf(t, replica, protocol.OpGetReplica)
		source.Start()
		end := snapshotOf(t, source, protocol.OpGet)
		for i, history := range r.histories {
			history = append(history, porcupine.Operation{Input: call{action: crash}, Call: math.MaxInt64 - 1, Return: math.MaxInt64})
			if result := porcupine.CheckOperationsTimeout(runModel(start.values[i], end.values[i]), history, testbed.Timeout); result != porcupine.Ok {
				t.Fatalf("run %d of pair %d, from %v to %v, is %s:\n%+v", run, i, start.values[i], end.values[i], result, history)
			}
			for key, cas := range copied.cas[i] {
				require.LessOrEqual(t, cas, end.cas[i][key], "the kill took back what the replica has of %s", pairKey(i, key))
			}
		}
		start, calls = end, calls+r.count()
	}
	testbed.Eventually(t, "the replica has caught up", func() bool { return snapshotOf(t, replica, protocol.OpGetReplica) == start })
	t.Logf("%d calls were checked", calls)
}

// startWorkers starts the clients. The result kills the daemon once that many
// calls are answered, and waits for the clients to give up.
func startWorkers(t *testing.T, p *testbed.Process, r *recorder, rng *rand.Rand) (kill func(after int)) {
	const workers = 5
	ctx, cancel := context.WithCancel(t.Context())
	db, err := client.Dial(ctx, client.Options{Address: p.KV, User: testbed.User, Password: testbed.Password, Bucket: testbed.Bucket})
	require.NoError(t, err)
	cluster, err := gocb.Connect("couchbase://"+p.KV, gocb.ClusterOptions{
		Username: testbed.User, Password: testbed.Password, TimeoutsConfig: gocb.TimeoutsConfig{KVTimeout: testbed.Timeout, KVDurableTimeout: testbed.Timeout},
	})
	require.NoError(t, err)
	bucket := cluster.Bucket(testbed.Bucket)
	require.NoError(t, bucket.WaitUntilReady(testbed.Timeout, &gocb.WaitUntilReadyOptions{ServiceTypes: []gocb.ServiceType{gocb.ServiceTypeKeyValue}}))

	ended := make(chan error, workers)
	for i := range workers {
		rng, collection := rand.New(rand.NewPCG(rng.Uint64(), 0)), bucket.Scope("shop").Collection("carts")
		go func() {
			var err error
			for err == nil {
				if i < 2 {
					err = r.sdkStep(ctx, collection, rng)
				} else {
					err = r.ownStep(ctx, db, rng)
				}
			}
			ended <- err
		}()
	}
	return func(after int) {
		defer cancel()
		testbed.Eventually(t, "enough calls are answered", func() bool { return r.count() >= after || len(ended) > 0 })
		if len(ended) > 0 {
			t.Fatalf("a call failed before the kill: %v", <-ended)
		}
		p.Kill()
		cancel()
		for range workers {
			require.Error(t, await(t, "a client gives up", ended))
		}
		// Nothing of theirs may be tried again on the next daemon.
		_, _ = db.Close(), cluster.Close(nil) // of dead connections
	}
}
