package transactions

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// consumer follows shop.carts in every vbucket, from the beginning.
type consumer struct {
	*testbed.Conn
	t    testing.TB
	open int
	docs map[string]string
	// heard has every "key=value" that came, even if it was overwritten later.
	heard []string
	// places are the requests that go on from where each vbucket's stream is.
	places []protocol.StreamRequest
}

func consume(t testing.TB, n *testbed.Node, flags protocol.StreamFlags) *consumer {
	return consumeOn(t, connect(n), n.Options.Config.Buckets[0].VBuckets, flags)
}

func consumeOn(t testing.TB, conn *testbed.Conn, vbuckets int, flags protocol.StreamFlags) *consumer {
	c := &consumer{t: t, docs: map[string]string{}, places: make([]protocol.StreamRequest, vbuckets)}
	c.resume(conn, flags)
	return c
}

func (c *consumer) resume(conn *testbed.Conn, flags protocol.StreamFlags) {
	c.Conn, c.open = conn, len(c.places)
	c.OK(&protocol.Packet{Opcode: protocol.OpDCPOpen, Key: []byte(c.LocalAddr().String()), Extras: protocol.OpenProducer.Extras()})
	for _, control := range [][2]string{{"enable_noop", "true"}, {"set_noop_interval", "3600"}} {
		c.OK(&protocol.Packet{Opcode: protocol.OpDCPControl, Key: []byte(control[0]), Value: []byte(control[1])})
	}
	for id, request := range c.places {
		request.Flags, request.End = flags, math.MaxUint64
		c.Post(&protocol.Packet{Opcode: protocol.OpDCPStreamRequest, VBucket: uint16(id), Opaque: uint32(id), Extras: request.Extras()})
	}
}

func (c *consumer) keepPlace(p *protocol.Packet) {
	switch place := &c.places[p.Opaque]; p.Opcode {
	case protocol.OpDCPStreamRequest:
		place.UUID = binary.BigEndian.Uint64(p.Value)
	case protocol.OpDCPMarker:
		place.SnapshotStart, place.SnapshotEnd = place.Start, binary.BigEndian.Uint64(p.Extras[8:])
	case protocol.OpDCPMutation, protocol.OpDCPDeletion, protocol.OpDCPSystemEvent, protocol.OpDCPSeqnoAdvanced:
		place.Start = binary.BigEndian.Uint64(p.Extras)
	}
}

func (c *consumer) until(done func() bool) {
	c.t.Helper()
	for !done() {
		p := c.Next()
		require.NoError(c.t, p.Err())
		c.keepPlace(&p)
		id, key, _ := protocol.CutLEB128(p.Key) // other packets have no key
		switch inCarts := document.CollectionID(id) == testbed.Carts; {
		case p.Opcode == protocol.OpDCPStreamEnd:
			c.open--
		case p.Opcode == protocol.OpDCPMutation && inCarts:
			c.docs[string(key)], c.heard = short(p.Value), append(c.heard, string(key)+"="+short(p.Value))
		case p.Opcode == protocol.OpDCPDeletion && inCarts:
			delete(c.docs, string(key))
			c.heard = append(c.heard, string(key)+"="+missing)
		}
	}
}

func (c *consumer) reach(docs map[string]string) {
	c.t.Helper()
	c.until(func() bool { return maps.Equal(docs, c.docs) })
}

// backfill returns shop.carts as a new stream has it.
func backfill(t testing.TB, n *testbed.Node) map[string]string {
	t.Helper()
	return consume(t, n, protocol.StreamToLatest).drain()
}

// drain reads until every stream has ended.
func (c *consumer) drain() map[string]string {
	c.t.Helper()
	c.until(func() bool { return c.open == 0 })
	require.NoError(c.t, c.Close())
	return c.docs
}

// everywhere sets enough keys with a prefix to reach every vbucket.
func everywhere(c *testbed.Conn, model map[string]string, prefix, value string) {
	for i := range 40 {
		key := fmt.Sprint(prefix, i)
		put(c, key, value)
		model[key] = value
	}
}

const rangeOfK = `{"collection":"8","start":"k","end":"l"}`

func TestStreamsCarryOnlyWhatIsCommitted(t *testing.T) {
	bothSizes(t, func(t *testing.T, grow func(*testbed.Conn)) {
		n := testbed.Start(t)
		c, plain, model := connect(n), connect(n), map[string]string{}
		everywhere(c, model, "k", "old")
		early := consume(t, n, 0)
		early.reach(model)

		c.OK(begin(rangeOfK, keyLock("ballast")))
		everywhere(c, map[string]string{}, "k", "reverted")
		everywhere(c, map[string]string{}, "k-new", "reverted")
		c.OK(c.Delete(testbed.Carts, "k0"))
		grow(c)
		everywhere(plain, model, "plain", "meanwhile")
		require.NoError(t, n.Default().VBuckets.Sync())
		require.Equal(t, len(model), stat(t, plain, "curr_items"))
		late, bounded := consume(t, n, 0), consume(t, n, protocol.StreamToLatest)
		c.OK(revert())
		bounded.until(func() bool { return bounded.open == 0 })
		require.Equal(t, model, bounded.docs)
		require.Equal(t, model, backfill(t, n))

		c.OK(begin(rangeOfK, keyLock("ballast")))
		everywhere(c, model, "k", "committed")
		c.OK(deleteRange(`{"collection":"8","start":"k1","end":"k10"}`))
		grow(c)
		c.OK(commit())
		delete(model, "k1")
		model["ballast"] = "light"
		require.Equal(t, model, backfill(t, n))
		for _, stream := range []*consumer{early, late, bounded} {
			if stream != bounded {
				stream.reach(model)
			}
			require.NotRegexp(t, `reverted|k0=\(missing|bytes`, stream.heard)
		}
	})
}

func TestStreamFromLatestGetsAllOfALaterCommit(t *testing.T) {
	bothSizes(t, func(t *testing.T, grow func(*testbed.Conn)) {
		n := testbed.Start(t)
		c, model := connect(n), map[string]string{"ballast": "light"}
		c.OK(begin(allCarts))
		everywhere(c, model, "k", "committed")
		grow(c)
		stream := consume(t, n, protocol.StreamFromLatest)
		for range stream.open {
			require.Equal(t, protocol.StatusOK, stream.Next().Status)
		}
		c.OK(commit())
		stream.reach(model)
	})
}

func TestReplicaHasOnlyWhatIsCommitted(t *testing.T) {
	bothSizes(t, func(t *testing.T, grow func(*testbed.Conn)) {
		source := testbed.Start(t)
		replica := testbed.Start(t, func(cfg *config.Config) {
			cfg.Buckets[0].ReplicaOf = &config.Source{Address: source.KV, Bucket: testbed.Bucket, User: testbed.User, Password: testbed.Password}
		})
		c, reader, model := connect(source), connect(replica), map[string]string{}
		awaitModel := func() {
			for key, want := range model {
				testbed.Eventually(t, "the replica has "+key, func() bool {
					got := string(reader.Do(reader.Keyed(protocol.OpGetReplica, testbed.Carts, key)).Value)
					require.NotEqual(t, "reverted", got)
					return got == want
				})
			}
			awaitStat(t, reader, "curr_items", len(model))
		}
		everywhere(c, model, "k", "old")
		awaitModel()

		c.OK(begin(allCarts))
		everywhere(c, map[string]string{}, "k", "reverted")
		grow(c)
		c.OK(revert())
		testbed.Eventually(t, "the replica has caught up", func() bool { return reader.Stats("replica")["replica_lag"] == "0" })
		awaitModel()
		require.Equal(t, model, backfill(t, replica))

		c.OK(begin(allCarts))
		everywhere(c, model, "k", "committed")
		c.OK(c.Delete(testbed.Carts, "k1"))
		grow(c)
		c.OK(commit())
		delete(model, "k1")
		model["ballast"] = "light"
		awaitModel()
		require.Equal(t, model, backfill(t, replica))
		requireExactCounts(t, replica)
	})
}
