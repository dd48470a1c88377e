package follow

import (
	"encoding/binary"
	"fmt"
	"slices"
	"testing"

	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// copies returns what each copy has, and whether it is the active one.
func copies(t *testing.T, c *gocb.Collection, key string) (all []string) {
	t.Helper()
	results := must(c.GetAllReplicas(key, nil))(t)
	for r := results.Next(); r != nil; r = results.Next() {
		var doc map[string]int
		require.NoError(t, r.Content(&doc))
		all = append(all, fmt.Sprint(doc["n"], " replica=", r.IsReplica()))
	}
	require.NoError(t, results.Close())
	slices.Sort(all)
	return all
}

func TestFollowersServeReplicaReadsAndObserve(t *testing.T) {
	t.Parallel()
	s := serve(t, testbed.DefaultBucket)
	carts := openCarts(t, s.follower(), testbed.Timeout)
	put := func(n int, opts gocb.UpsertOptions) error {
		return failure(carts.Upsert("k", map[string]int{"n": n}, &opts))
	}
	require.NoError(t, put(0, gocb.UpsertOptions{PersistTo: 3})) // the SDK waits out its timeout if a copy lacks the key
	require.NoError(t, put(1, gocb.UpsertOptions{ReplicateTo: 2}))
	require.Subset(t, copies(t, carts, "k"), []string{"1 replica=false", "1 replica=true"}) // the SDK counts the leader as one
	require.ErrorIs(t, put(2, gocb.UpsertOptions{ReplicateTo: 3}), gocb.ErrDurabilityImpossible)
	require.NoError(t, put(3, gocb.UpsertOptions{PersistTo: 3}))
	require.Equal(t, []string{"3 replica=false", "3 replica=true", "3 replica=true"}, copies(t, carts, "k"))

	must(carts.MutateIn("k", []gocb.MutateInSpec{gocb.UpsertSpec("x", 7, &gocb.UpsertSpecOptions{IsXattr: true})}, &gocb.MutateInOptions{PersistTo: 3}))(t)
	specs := []gocb.LookupInSpec{gocb.GetSpec("x", &gocb.GetSpecOptions{IsXattr: true}), gocb.GetSpec("n", nil)}
	fields := func(r *gocb.LookupInReplicaResult) (values [2]int) {
		for i := range values {
			require.NoError(t, r.ContentAt(uint(i), &values[i]))
		}
		return values
	}
	lookups, found := must(carts.LookupInAllReplicas("k", specs, nil))(t), 0
	for r := lookups.Next(); r != nil; r, found = lookups.Next(), found+1 {
		require.Equal(t, [2]int{7, 3}, fields(r))
	}
	require.Equal(t, 3, found)
	must(carts.Upsert("gone", 1, nil))(t)
	must(carts.Remove("gone", &gocb.RemoveOptions{PersistTo: 3}))(t)
	for _, m := range s.Others(s.leader()) {
		c := dial(t, m)
		c.Expect(protocol.StatusNotFound, c.Keyed(protocol.OpGetReplica, testbed.Carts, "gone"))
	}

	// The last node has no majority, and still its copy.
	others := s.Others(s.follower())
	for _, m := range others {
		m.Pause()
	}
	testbed.Eventually(t, "a replica answers", func() bool { return must(carts.GetAnyReplica("k", nil))(t).IsReplica() })
	require.Equal(t, [2]int{7, 3}, fields(must(carts.LookupInAnyReplica("k", specs, nil))(t)))
	for _, m := range others {
		m.Resume()
	}
	s.Settle()

	s.leader().Kill()
	testbed.Eventually(t, "the SDK counts one replica", func() bool {
		snapshot := must(must(carts.Bucket().Internal().IORouter())(t).ConfigSnapshot())(t)
		return must(snapshot.NumReplicas())(t) == 1
	})
	require.ErrorIs(t, put(4, gocb.UpsertOptions{PersistTo: 3}), gocb.ErrDurabilityImpossible)
	require.NoError(t, put(5, gocb.UpsertOptions{PersistTo: 2, ReplicateTo: 1}))
	require.Equal(t, []string{"5 replica=false", "5 replica=true"}, copies(t, carts, "k"))
}

// The SDKs take a write for stored once a copy reports a seqno as high as the write's.
func TestObserveNeverConfirmsALostWrite(t *testing.T) {
	t.Parallel()
	s := serve(t, testbed.DefaultBucket)
	type token struct{ uuid, seqno uint64 }
	tokenOf := func(r protocol.Packet) token {
		return token{binary.BigEndian.Uint64(r.Extras), binary.BigEndian.Uint64(r.Extras[8:])}
	}
	// reached returns the persisted and the current seqno, which are zero after a refusal.
	reached := func(c *testbed.Conn, of token) (persisted, current uint64) {
		r := c.Do(&protocol.Packet{
			Opcode: protocol.OpObserveSeqno, VBucket: uint16(document.VBucketOf([]byte("k"), vbuckets)), Value: protocol.AppendUint64s(nil, of.uuid),
		})
		if r.Status != protocol.StatusOK {
			return 0, 0
		}
		return binary.BigEndian.Uint64(r.Value[11:]), binary.BigEndian.Uint64(r.Value[19:])
	}

	// A leader that is cut off acknowledges plain writes until its lease ends, which a slow machine may miss.
	var kept, lost token
	var old *testbed.Member
	for lost == (token{}) {
		s.Mend()
		s.Settle()
		old = s.leader()
		c := dial(t, old)
		kept = tokenOf(c.OK(testbed.Durable(c.Set(0, "k", "kept"))))
		s.Isolate(old)
		if r := c.Do(c.Set(0, "k", "lost")); r.Status == protocol.StatusOK {
			lost = tokenOf(r)
			persisted, current := reached(c, lost)
			require.Less(t, max(persisted, current), lost.seqno)
		}
	}
	c := dial(t, s.leader(old))
	require.Equal(t, "kept", string(c.OK(c.Get(0, "k")).Value))
	var later token
	for later.seqno <= lost.seqno {
		later = tokenOf(c.OK(testbed.Durable(c.Set(0, "k", "later"))))
	}
	require.NotEqual(t, lost.uuid, later.uuid)
	s.Mend()
	for _, m := range s.Nodes {
		c := dial(t, m)
		testbed.Eventually(t, m.Name+" has the later write", func() bool {
			persisted, current := reached(c, lost)
			require.Less(t, max(persisted, current), lost.seqno)
			persisted, _ = reached(c, later)
			return persisted >= later.seqno
		})
		persisted, current := reached(c, lost)
		require.Equal(t, [2]uint64{kept.seqno, kept.seqno}, [2]uint64{persisted, current}, m.Name)
	}
}
