package streams

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// purgeAll purges until the vbucket's latest change, a deletion or a drop, is gone.
func (s *site) purgeAll() {
	s.t.Helper()
	testbed.Eventually(s.t, "all is purged", func() bool { s.purge(); return s.detail("purge_seqno") == s.detail("high_seqno") })
}

// onEachCopy runs a check on the source, on a replica from before its purge and
// on one from after, on a replica of that, and on all of them after a restart.
func onEachCopy(source *site, check func(s *site)) {
	early := follow(source.t, source)
	early.awaitCopyOf(source)
	source.purgeAll()
	early.purgeAll()
	late := follow(source.t, source)
	for _, s := range []*site{follow(source.t, late), late, early, source} {
		s.awaitCopyOf(source)
		check(s)
		s.restart()
		check(s)
	}
}

func TestAConsumerWithoutCollectionsResumesAfterPurgedDeletions(t *testing.T) {
	t.Parallel()
	source := start(t)
	source.manifest(1, shop(carts)) // 1 and 2
	source.set(0, "gone", "v")
	source.set(0, "kept", "v")
	source.remove(0, "gone")
	source.set(8, "c", "v")
	source.remove(8, "c")
	uuid := source.uuid()
	onEachCopy(source, func(s *site) {
		s.legacyProducer().stream(from{end: 1}).expect("disk 0-5", "4 set 0/kept=v", "5 delete 0/gone", "end 0")
		require.Equal(t, accepted, verdict(s.legacyProducer(), from{uuid: uuid, start: 5, snapshot: [2]uint64{0, 5}}))
		require.Equal(t, 0, verdict(s.legacyProducer(), from{uuid: uuid, start: 4, snapshot: [2]uint64{0, 4}}), "it still has the deleted one")
	})
}

func TestAConsumerWithoutCollectionsResumesAfterAChangeOfMaxTTL(t *testing.T) {
	t.Parallel()
	source := start(t)
	source.set(0, "k", "v")
	source.manifest(1, scope("_default", 0, collection("_default", 0, `"maxTTL":86400`)), shop(carts))
	source.set(8, "c", "v")
	source.remove(8, "c")
	uuid := source.uuid()
	onEachCopy(source, func(s *site) {
		s.legacyProducer().stream(from{end: 1}).expect("disk 0-1", "1 set 0/k=v", "end 0")
		require.Equal(t, accepted, verdict(s.legacyProducer(), from{uuid: uuid, start: 1}))
	})
}

func TestAConsumerWithoutCollectionsIsSentNothingOfAnEmptiedOne(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.set(0, "k", "v")
	s.remove(0, "k")
	s.purgeAll()
	s.legacyProducer().stream(from{end: 1}).expect("end 0")
}

func TestAConsumerWithoutCollectionsSkipsNoDeletionThatEndsASnapshot(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.fill(3, "v")
	s.remove(0, "k1")
	s.remove(0, "k2")
	f := newFeed(t, s.admin(legacyFeatures...), protocol.OpenProducer|protocol.OpenSkipFirstDeletes)
	f.stream(from{end: 1}).expect("disk 0-5", "1 set 0/k0=v", "5 delete 0/k2", "end 0")
}

func TestAFilteredConsumerIsRolledBackOnlyForItsOwnTombstones(t *testing.T) {
	t.Parallel()
	source := start(t)
	source.manifest(1, shop(carts), scope("other", 0x21, orders)) // 1 to 4
	source.set(8, "c", "v")
	source.remove(8, "c") // 6
	source.set(9, "o", "v")
	source.set(8, "d", "v")
	source.remove(9, "o") // 9
	uuid := source.uuid()
	onEachCopy(source, func(s *site) {
		for request, want := range map[from]int{
			{uuid: uuid, start: 6, filter: `{"collections":["8"]}`}:                   accepted,
			{uuid: uuid, start: 6, filter: `{"scope":"20"}`}:                          accepted,
			{uuid: uuid, start: 5, filter: `{"collections":["8"]}`}:                   0,
			{uuid: uuid, start: 5, filter: `{"scope":"20"}`}:                          0,
			{uuid: uuid, start: 5, filter: `{"collections":["8"],"purge_seqno":"6"}`}: accepted,
			{uuid: uuid, start: 8, filter: `{"collections":["8","9"]}`}:               0,
			{uuid: uuid, start: 8}: 0,
		} {
			require.Equal(t, want, verdict(s.producer(0), request), "%+v", request)
		}
	})
}

func TestAScopesConsumerIsRolledBackOnlyForItsOwnDrops(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.manifest(1, shop(carts), scope("other", 0x21, orders)) // 1 to 4
	s.set(8, "c", "v")
	s.manifest(2, shop(carts), scope("other", 0x21))
	s.purgeAll()
	s.set(8, "d", "v")
	uuid := s.uuid()
	for range 2 {
		require.Equal(t, accepted, verdict(s.producer(0), from{uuid: uuid, start: 5, filter: `{"scope":"20"}`}))
		require.Equal(t, 0, verdict(s.producer(0), from{uuid: uuid, start: 5, filter: `{"scope":"21"}`}))
		s.crash()
	}
	late := follow(t, s)
	late.awaitCopyOf(s)
	require.Equal(t, 0, verdict(late.producer(0), from{uuid: uuid, start: 5, filter: `{"scope":"21"}`}))
}

// Its failover log covers the consumer's position before it knows what was purged.
func TestAnEmptyReplicaLetsNobodyResume(t *testing.T) {
	t.Parallel()
	s := startAsReplica(t)
	c := s.consumer()
	c.Post(addStream(0))
	c.answer(c.request(), protocol.StatusOK, be64(sourceUUID+1, 9, sourceUUID, 0))
	c.expect("reply to 0x51: 0x0")
	s.producer(0).Expect(protocol.StatusTryAgain, from{uuid: sourceUUID, start: 5, snapshot: [2]uint64{5, 5}}.packet())
	s.producer(0).OK(from{}.packet())
}
