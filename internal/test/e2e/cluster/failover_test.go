package cluster

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/api/topology"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

func mapOf(t *testing.T, m *testbed.Member) (cfg topology.Config) {
	require.NoError(t, json.Unmarshal([]byte(get(t, m, "/pools/default/b/"+bucket)), &cfg))
	return cfg
}

func TestAKilledLeaderLosesNothingAcknowledged(t *testing.T) {
	t.Parallel()
	c := three(t)
	old := c.Leader(bucket)
	kv, open := connect(t, old), connect(t, old)
	written := kv.OK(testbed.Durable(kv.Set(testbed.Orders, "a", "durable")))
	kv.OK(beginOn(testbed.Carts))
	for i := range 3 {
		kv.OK(kv.Set(testbed.Carts, fmt.Sprint("whole", i), spillValue))
	}
	kv.OK(bare(protocol.OpTxnCommit))
	ask(t, c.Others(old)[0], "collection", "create", "shop.later")
	open.OK(beginOn(testbed.Orders))
	open.OK(open.Set(testbed.Orders, "a", "uncommitted"))
	open.OK(open.Set(testbed.Orders, "large", spillValue))
	before := mapOf(t, old)

	for _, m := range c.Others(old) { // whose copies have the spill
		replica := connect(t, m)
		testbed.Eventually(t, "the copy has the commit", func() bool {
			return replica.Do(replica.Keyed(protocol.OpGetReplica, testbed.Carts, "whole2")).Status == protocol.StatusOK
		})
		require.Equal(t, "durable", string(replica.OK(replica.Keyed(protocol.OpGetReplica, testbed.Orders, "a")).Value))
		replica.Expect(protocol.StatusNotFound, replica.Keyed(protocol.OpGetReplica, testbed.Orders, "large"))
	}

	old.Kill()
	next := c.Leader(bucket)
	db := dial(t, bucket, c.Nodes...)
	require.Equal(t, map[string]string{"a": "durable"}, contents(t, db, orders))
	require.Len(t, contents(t, db, carts), 3)
	cas, err := db.Collection("shop.later").Upsert(t.Context(), "k", []byte("1"), client.Durable())
	require.NoError(t, err)
	require.Greater(t, uint64(cas), written.CAS)
	after := mapOf(t, next)
	require.Equal(t, before.RevEpoch, after.RevEpoch)
	require.Greater(t, after.Rev, before.Rev)
}

// cutOff parts a leader from the others, and returns the replies to requests that have
// reached it within its lease. If a busy machine lets that run out first, it starts again.
func cutOff(t *testing.T, c *testbed.Cluster, prepare func(*testbed.Member) (*testbed.Conn, []*protocol.Packet)) (*testbed.Member, map[uint32]protocol.Packet) {
	for tries := 5; ; tries-- {
		old := c.Leader(bucket)
		kv, requests := prepare(old)
		for i, r := range requests {
			r.Opaque = uint32(i)
		}
		c.Isolate(old)
		kv.Post(requests...)
		replies := map[uint32]protocol.Packet{}
		for range requests {
			r := kv.Next()
			replies[r.Opaque] = r
		}
		if replies[0].Status != protocol.StatusNotMyVBucket || tries == 0 {
			return old, replies
		}
		c.Mend()
		c.Settle()
	}
}

func TestACutOffLeaderShowsNothingThatMayBeLost(t *testing.T) {
	t.Parallel()
	c := three(t)
	var open *testbed.Conn
	old, replies := cutOff(t, c, func(leader *testbed.Member) (*testbed.Conn, []*protocol.Packet) {
		kv := connect(t, leader, protocol.FeatureUnordered)
		kv.OK(testbed.Durable(kv.Set(testbed.Carts, "k", "committed")))
		open = connect(t, leader)
		open.OK(beginOn(testbed.Orders))
		open.OK(open.Set(testbed.Orders, "k", "uncommitted"))
		return kv, []*protocol.Packet{testbed.Durable(kv.Set(testbed.Carts, "k", "doomed")), kv.Get(testbed.Carts, "k")}
	})
	require.Equal(t, protocol.StatusAmbiguous, replies[0].Status, "a write of unknown outcome must say so")
	require.Equal(t, protocol.StatusNotMyVBucket, replies[1].Status, "a read has shown %.20q, which is not committed", replies[1].Value)

	// What was meant for the transaction runs nowhere until the client has left it.
	open.Expect(protocol.StatusTxnAborted, open.Set(testbed.Orders, "more", "uncommitted"))
	open.Expect(protocol.StatusTxnAborted, bare(protocol.OpTxnCommit))
	open.OK(bare(protocol.OpTxnRevert))

	db := dial(t, bucket, c.Leader(bucket, old))
	require.Equal(t, map[string]string{"k": "committed"}, contents(t, db, carts))
	require.Empty(t, contents(t, db, orders))
	refusal := open.Expect(protocol.StatusNotMyVBucket, open.Get(testbed.Carts, "k"))
	require.Contains(t, string(refusal.Value), "has no leader")

	// The connection outlives the tenure.
	c.Mend()
	c.Settle()
	ask(t, old, "cluster", "move", bucket, old.Name)
	require.Equal(t, "committed", string(open.OK(open.Get(testbed.Carts, "k")).Value))
}

func TestACommitOfUnknownOutcomeSaysSo(t *testing.T) {
	t.Parallel()
	c := three(t)
	old := c.Leader(bucket)
	kv := connect(t, old)
	kv.OK(beginOn(testbed.Orders))
	kv.OK(kv.Set(testbed.Orders, "k", "doomed"))
	c.Isolate(old)
	// The second is for a commit that comes after the lease has run out.
	require.Contains(t, []protocol.Status{protocol.StatusAmbiguous, protocol.StatusTxnAborted}, kv.Do(bare(protocol.OpTxnCommit)).Status)
	require.Empty(t, contents(t, dial(t, bucket, c.Leader(bucket, old)), orders))
}

func TestAPausedLeaderServesNothingStale(t *testing.T) {
	t.Parallel()
	c := three(t)
	old := c.Leader(bucket)
	kv, reader := connect(t, old), connect(t, old)
	memcached := testbed.Dial(t, wire.Options{Address: old.KV}, vbuckets)
	kv.OK(testbed.Durable(kv.Set(0, "k", "old")))
	memcached.OK(memcached.Get(0, "k"))
	reader.OK(beginOn(testbed.Orders))
	old.Pause()
	_, err := dial(t, bucket, c.Leader(bucket)).Collection("").Upsert(t.Context(), "k", []byte("new"), client.Durable())
	require.NoError(t, err)

	// It wakes to these before it has heard of the election.
	c.Isolate(old)
	kv.Post(kv.Get(0, "k"), kv.Set(0, "k", "late"))
	memcached.Post(memcached.Get(0, "k"))
	reader.Post(bare(protocol.OpTxnCommit))
	old.Resume()
	require.Equal(t, protocol.StatusNotMyVBucket, kv.Next().Status, "a stale read")
	require.Equal(t, protocol.StatusNotMyVBucket, kv.Next().Status)
	require.Equal(t, protocol.StatusTxnAborted, reader.Next().Status)
	require.Equal(t, protocol.StatusTryAgain, memcached.Next().Status)
	c.Mend()
	c.Settle()
	require.Equal(t, "new", string(memcached.OK(memcached.Get(0, "k")).Value))
}

func TestWithoutAMajorityRequestsAreRefused(t *testing.T) {
	t.Parallel()
	c := three(t)
	survivor := c.Others(c.Leader(bucket))[0]
	kv := connect(t, survivor)
	fill(t, dial(t, bucket, survivor), carts, 1, []byte("1"))
	testbed.Eventually(t, "the copy has it", func() bool {
		return kv.Do(kv.Keyed(protocol.OpGetReplica, testbed.Carts, "k0")).Status == protocol.StatusOK
	})
	for _, m := range c.Others(survivor) {
		m.Kill()
	}
	testbed.Eventually(t, "a balancer is told", func() bool {
		status, _ := testbed.Request(t, survivor.HTTP, http.MethodGet, "/healthz", "")
		return status == http.StatusServiceUnavailable
	})
	lines := testbed.DialLines(t, survivor.KV)
	lines.Post("set k 0 0 1|x|")
	status, body := testbed.Request(t, survivor.HTTP, http.MethodPut, "/v1/buckets/default/collections/shop.carts/documents/k", "{}")
	require.Equal(t, http.StatusServiceUnavailable, status)
	require.Contains(t, body, "a majority of the nodes")
	require.Regexp(t, "^SERVER_ERROR .*a majority of the nodes", lines.Do(""))
	require.Contains(t, string(kv.Expect(protocol.StatusNotMyVBucket, kv.Set(testbed.Carts, "k", "1")).Value), "a majority of the nodes")
	kv.OK(kv.Keyed(protocol.OpGetReplica, testbed.Carts, "k0"))
	require.Contains(t, ask(t, survivor, "cluster", "status"), "3 nodes, 2 down")
	require.Contains(t, ask(t, survivor, "status"), `the bucket "default" has no leader`)
	require.Contains(t, get(t, survivor, "/metrics"), `settee_cluster_bucket_has_leader{bucket="default"} 0`)
}

// A handover keeps even the plain writes, and so has no need of a new failover branch.
func TestARollingRestartShowsNoErrorAndLosesNothing(t *testing.T) {
	t.Parallel()
	c := three(t)
	db := dial(t, bucket, c.Nodes...)
	branches := func() []byte { return connect(t, c.Leader(bucket)).OK(bare(protocol.OpFailoverLog)).Value }
	before := branches()
	l := startLoad(t)
	var counted [4]uint64
	for i := range counted {
		l.run(fmt.Sprint("counter ", i), func() (bool, error) {
			n, _, err := db.Collection(carts).Increment(t.Context(), fmt.Sprint(i), 1)
			if counted[i]++; err == nil && n != counted[i] {
				err = fmt.Errorf("increment %d has given %d", counted[i], n)
			}
			return true, err
		})
	}
	l.run("transactions", func() (bool, error) {
		return true, db.Transact(t.Context(), []client.Lock{client.KeyLock(orders, "n")}, func(tx *client.Tx) error {
			_, _, err := tx.Collection(orders).Increment(t.Context(), "n", 1)
			return err
		})
	})
	for range 2 {
		for _, m := range c.Nodes {
			l.progress()
			m.Stop()
			l.progress()
			m.Start()
			c.Settle()
		}
	}
	l.stop()
	require.Equal(t, before, branches())
}

func TestAnObserveNeverConfirmsALostWrite(t *testing.T) {
	t.Parallel()
	c := three(t)
	var set *protocol.Packet
	old, replies := cutOff(t, c, func(leader *testbed.Member) (*testbed.Conn, []*protocol.Packet) {
		kv := connect(t, leader)
		set = kv.Set(testbed.Carts, "k", "plain")
		return kv, []*protocol.Packet{set}
	})
	require.Equal(t, protocol.StatusOK, replies[0].Status)
	uuid, seqno := replies[0].Extras[:8], binary.BigEndian.Uint64(replies[0].Extras[8:])
	db := dial(t, bucket, c.Leader(bucket, old))
	for range seqno + 1 {
		_, err := db.Collection(carts).Upsert(t.Context(), "k", []byte("later"), client.Durable())
		require.NoError(t, err)
	}
	c.Mend()
	c.Settle()
	for _, m := range c.Nodes {
		r := connect(t, m).OK(&protocol.Packet{Opcode: protocol.OpObserveSeqno, VBucket: set.VBucket, Value: uuid})
		require.Less(t, binary.BigEndian.Uint64(r.Value[11:]), seqno, "persisted at %s", m.Name)
		require.Less(t, binary.BigEndian.Uint64(r.Value[19:]), seqno, "current at %s", m.Name)
	}
}
