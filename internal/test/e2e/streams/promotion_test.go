package streams

import (
	"encoding/json"
	"net/http"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

func TestPromotionAndTheOldActiveFollowing(t *testing.T) {
	t.Parallel()
	old := start(t, vbuckets(2))
	old.manifest(1, shop(carts, orders))
	old.set(8, "kept", "v")
	promoted := follow(t, old)
	promoted.awaitCopyOf(old)
	shared := old.failoverLog(0)
	at := old.detail("high_seqno")

	// The replica misses a drop and a write.
	promoted.Stop()
	old.manifest(2, shop(orders))
	old.set(0, "lost", "v")
	old.Stop()
	promoted.startWith()
	promoted.post("promote")
	require.Empty(t, promoted.kv.Stats("replica"))
	log := promoted.failoverLog(0)
	require.Equal(t, document.FailoverLog{{UUID: log.UUID(), Seqno: document.Seqno(at)}, shared[0]}, log)
	promoted.post("promote")
	require.Equal(t, log, promoted.failoverLog(0), "a second promotion changes nothing")
	require.EqualValues(t, at, verdict(promoted.producer(0), from{uuid: uint64(shared.UUID()), start: at + 1}))

	promoted.crash() // with its replica_of block still there
	require.Equal(t, "v", string(promoted.kv.OK(promoted.kv.Get(8, "kept")).Value))
	status, body := promoted.Request(http.MethodPost, "/pools/default/buckets/default/scopes/shop/collections", "name=new")
	require.Equal(t, http.StatusOK, status, body)
	promoted.set(0xa, "k", "v")

	old.startWith(replicaOf(promoted))
	old.awaitCopyOf(promoted)
	require.Equal(t, "v", string(old.kv.OK(old.getReplica(8, "kept")).Value))
	old.kv.Expect(protocol.StatusNotFound, old.getReplica(0, "lost"))
	old.kv.Expect(protocol.StatusNotMyVBucket, old.kv.Set(0, "k", "v"))

	// And back again, with nothing lost and so nothing copied twice.
	promoted.Stop()
	old.post("promote")
	old.set(0, "back", "v")
	promoted.startWith(func(c *config.Config) { c.Buckets[0].ReplicaOf = nil })
	promoted.Stop()
	promoted.startWith(replicaOf(old))
	promoted.awaitCopyOf(old)
	require.Zero(t, promoted.rollbacks())
}

func TestAPromotionWithoutABlockLeavesNoMark(t *testing.T) {
	t.Parallel()
	source, s := start(t), startAsReplica(t)
	source.set(0, "k", "v")
	s.post("promote")
	s.Stop()
	s.startWith(replicaOf(source))
	s.awaitCopyOf(source)
}

func TestPromotionInTheMiddleOfAManifestUpdate(t *testing.T) {
	t.Parallel()
	s := start(t, vbuckets(2))
	for id := range uint16(2) {
		s.kv.OK(&protocol.Packet{Opcode: protocol.OpSetVBucket, VBucket: id, Extras: be32(uint32(document.Replica))})
	}
	s.consumer().add().give(marker(0, 3, protocol.MarkerMemory), event(1, createScope, "shop", 0, 0x20), event(2, begin, "carts", 0, 0x20, 8))
	s.post("promote")
	s.crash()
	var m struct {
		UID    string
		Scopes []struct{ Name string }
	}
	require.NoError(t, json.Unmarshal(s.kv.OK(&protocol.Packet{Opcode: protocol.OpGetManifest}).Value, &m))
	require.Equal(t, "1", m.UID)
	require.True(t, slices.Contains(m.Scopes, struct{ Name string }{"shop"}), m)
	for id := range uint16(2) {
		p := s.kv.Set(8, "k", "v")
		p.VBucket = id
		s.kv.OK(p)
	}
}

func TestPromotionDuringTheFirstCopyRollsNobodyBackAgain(t *testing.T) {
	t.Parallel()
	s := startAsReplica(t)
	first := protocol.Marker{End: 1000, Flags: protocol.MarkerDisk, Purge: 900}
	s.consumer().add().give(new(first.Packet(true)), mutation(5, 0, "k", "v"))
	s.post("promote")
	s.set(0, "new", "v")
	s.producer(0).stream(from{uuid: s.uuid(), start: 5}).expect("disk 5-6", "6 set 0/new=v")
}

func TestPromotionWaitsForTransactions(t *testing.T) {
	t.Parallel()
	s := start(t, vbuckets(2))
	s.manifest(1, shop(carts))
	s.setState(document.Replica)
	s.consumer().add().give(marker(3, 3, protocol.MarkerMemory), event(3, drop, "", 2, 0x20, 8))
	key := "a"
	for document.VBucketOf([]byte(key), 2) != 1 {
		key += "a"
	}
	s.kv.OK(testbed.Text(protocol.OpTxnBegin, `{"locks":[{"collection":"8","key":"`+key+`"}]}`))
	s.kv.OK(s.kv.Set(8, key, "v"))
	promoted := actorkit.Post(s.Default().Steward, &messages.Promote{})
	observer := s.admin(testbed.Features...)
	testbed.Eventually(t, "the promotion waits", func() bool { return observer.Stats("")["lock_waiters"] == "1" })
	s.kv.OK(&protocol.Packet{Opcode: protocol.OpTxnCommit})
	_, err := promoted.Wait()
	require.NoError(t, err)
	s.kv.Expect(protocol.StatusUnknownCollection, s.kv.Get(8, key))
}
