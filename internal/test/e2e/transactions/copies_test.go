package transactions

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// threeCopies is the real binary, with a replica, a stream consumer and the Go SDK.
type threeCopies struct {
	t               testing.TB
	source, replica *testbed.Process
	stream          *consumer
	replicaReader   *testbed.Conn
	sdk             *gocb.Collection
	// trips are how long each write took to be in all three.
	trips []time.Duration
}

func newThreeCopies(t testing.TB) *threeCopies {
	c := &threeCopies{t: t, source: serve(t)}
	c.replica = serve(t, fmt.Sprintf("replica_of {\naddress = %q\nuser = %q\npassword = %q\n}", c.source.KV, testbed.User, testbed.Password))
	c.stream, c.replicaReader = consumeOn(t, connectTo(t, c.source), benchVBuckets, 0), connectTo(t, c.replica)
	cluster, err := gocb.Connect("couchbase://"+c.source.KV, gocb.ClusterOptions{
		Authenticator:  gocb.PasswordAuthenticator{Username: testbed.User, Password: testbed.Password},
		TimeoutsConfig: gocb.TimeoutsConfig{KVTimeout: testbed.Timeout},
	})
	require.NoError(t, err)
	t.Cleanup(func() { _ = cluster.Close(nil) })
	c.sdk = cluster.Bucket(testbed.Bucket).Scope("shop").Collection("carts")
	c.trip()
	c.trips = nil
	return c
}

// trip writes and reads a key with the SDK, and waits for the other two copies to have it.
func (c *threeCopies) trip() {
	start := time.Now()
	key, value := fmt.Sprint("sdk-", len(c.trips)%1000), start.UnixNano()
	_, err := c.sdk.Upsert(key, value, nil)
	require.NoError(c.t, err)
	got, err := c.sdk.Get(key, nil)
	require.NoError(c.t, err)
	var read int64
	require.NoError(c.t, got.Content(&read))
	require.Equal(c.t, value, read)
	c.stream.until(func() bool { return c.stream.docs[key] == fmt.Sprint(value) })
	testbed.Eventually(c.t, "the replica has the write", func() bool {
		return string(c.replicaReader.Do(c.replicaReader.Keyed(protocol.OpGetReplica, testbed.Carts, key)).Value) == fmt.Sprint(value)
	})
	c.trips = append(c.trips, time.Since(start))
}

// transact writes documents in a transaction, with trips all the while. It calls
// last before the commit, and returns how long that took.
func (c *threeCopies) transact(documents int, flags uint32, last func()) (time.Duration, error) {
	ctx, cancel := context.WithTimeout(c.t.Context(), time.Hour)
	defer cancel()
	var committing time.Time
	err := dial(c.t, c.source.KV).Transact(ctx, []client.Lock{client.RangeLock(carts, "key-", "key.")}, func(tx *client.Tx) error {
		written := make(chan error, 1)
		go func() { written <- writeKibibytes(ctx, tx, documents, flags) }()
		for len(written) == 0 {
			c.trip()
		}
		c.trip()
		last()
		committing = time.Now()
		return <-written
	})
	return time.Since(committing), err
}

func (c *threeCopies) awaitReplica() {
	seqnos := &protocol.Packet{Opcode: protocol.OpAllSeqnos}
	source := connectTo(c.t, c.source)
	// A new failover log ends the replica's own streams.
	testbed.Eventually(c.t, "the replica follows", func() bool { return maps.Equal(source.Stats("failovers"), c.replicaReader.Stats("failovers")) })
	var has []byte
	for want := source.OK(seqnos).Value; !slices.Equal(has, want); {
		testbed.Eventually(c.t, "the replica moves on", func() bool {
			had := has
			has = c.replicaReader.OK(seqnos).Value
			return !slices.Equal(had, has)
		})
	}
}

// run commits one transaction, and kills the source while a second that overwrites
// all of the first is open. It returns how long the commit took.
func (c *threeCopies) run(documents int) time.Duration {
	commit, err := c.transact(documents, 1, func() { require.NotContains(c.t, c.stream.docs, numberedKey(0)) })
	require.NoError(c.t, err)
	before := len(c.stream.docs)
	c.stream.until(func() bool { return len(c.stream.docs) == before+documents })
	c.awaitReplica()

	var committed map[string]string
	_, err = c.transact(documents, 2, func() {
		committed = maps.Clone(c.stream.docs)
		c.source.Kill()
	})
	require.Error(c.t, err)
	c.source.Start()
	c.stream.resume(connectTo(c.t, c.source), protocol.StreamToLatest)
	require.True(c.t, maps.Equal(committed, c.stream.drain()), "the consumer's copy differs")
	c.awaitReplica()
	for name, p := range map[string]*testbed.Process{"source": c.source, "replica": c.replica} {
		require.True(c.t, maps.Equal(committed, consumeOn(c.t, connectTo(c.t, p), benchVBuckets, protocol.StreamToLatest).drain()), "the %s differs", name)
	}
	require.NotContains(c.t, c.replica.Log.String(), "copied again")
	return commit
}

func TestThreeCopiesAgreeAfterAKillInALargeTransaction(t *testing.T) {
	newThreeCopies(t).run(8192)
}

// BenchmarkBesideAGigabyte is that test with transactions of 1 GiB.
func BenchmarkBesideAGigabyte(b *testing.B) {
	for b.Loop() {
		c := newThreeCopies(b)
		b.ReportMetric(c.run(1<<20).Seconds(), "commit-s")
		slices.Sort(c.trips)
		for name, percent := range map[string]int{"p50": 50, "p99": 99, "max": 100} {
			b.ReportMetric(c.trips[(len(c.trips)-1)*percent/100].Seconds()*1000, name+"-ms")
		}
	}
}
