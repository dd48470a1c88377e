package streams

import (
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// withEitherSource runs a test with a source that describes itself, and with one that does not.
func withEitherSource(t *testing.T, test func(t *testing.T, source *site, l *line)) {
	t.Parallel()
	for name, plain := range map[string]bool{"described": false, "plain": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			source := start(t, vbuckets(4))
			l := lineTo(t, source)
			l.plain.Store(plain)
			test(t, source, l)
		})
	}
}

// clear does what the error of a replica tells its operator to.
func (s *site) clear() {
	s.Stop()
	require.NoError(s.t, s.Disk.RemoveAll("/data/buckets/default"))
	s.startWith()
}

func TestAReplicaKeepsItsDataFromAnEmptiedSource(t *testing.T) {
	withEitherSource(t, func(t *testing.T, source *site, l *line) {
		source.set(0, "only", "v") // so three vbuckets are empty
		replica := follow(t, source, l.connect)
		last := follow(t, replica)
		last.awaitCopyOf(source)
		before := replica.positions()

		source.startOn(vfs.NewCrashableMem())
		replica.awaitError("shares no history")
		require.Contains(t, replica.Log.String(), "run settee promote")
		require.Contains(t, replica.Log.String(), "remove buckets/default")
		source.manifest(1, shop(carts))
		source.fill(20, "new")
		replica.restart()
		replica.awaitError("shares no history")
		require.Equal(t, before, replica.positions())
		require.Zero(t, replica.Default().Manifest.Load().UID)

		// The copy behind it is not given up with it.
		replica.clear()
		replica.awaitCopyOf(source)
		last.awaitError("shares no history")
		require.Equal(t, before, last.positions())
		last.post("promote") // although its source answers and is further on
		require.Equal(t, "v", string(last.kv.OK(last.kv.Get(0, "only")).Value))
	})
}

func TestAReplicaKeepsItsDataFromACopyMadeBeforeAnyWrite(t *testing.T) {
	t.Parallel()
	source := start(t)
	empty := source.coldCopy()
	source.set(0, "k", "v")
	replica := follow(t, source)
	replica.awaitCopyOf(source)
	source.startOn(empty)
	replica.awaitError("shares no history")
	replica.kv.OK(replica.getReplica(0, "k"))
}

func TestABucketWithoutDocumentsFollowsAnySource(t *testing.T) {
	t.Parallel()
	source, s := start(t), start(t)
	source.set(0, "k", "v")
	s.manifest(7, shop(carts))
	s.Stop()
	s.startWith(replicaOf(source))
	s.awaitCopyOf(source)
}

func TestAChainFollowsARestoredSource(t *testing.T) {
	withEitherSource(t, func(t *testing.T, source *site, l *line) {
		source.set(0, "kept", "v") // the other vbuckets will share nothing
		backup := source.PowerLoss(0, 0)
		source.fill(20, "undone")
		last := follow(t, follow(t, source, l.connect))
		last.awaitCopyOf(source)
		source.startOn(backup)
		last.awaitCopyOf(source)
		last.kv.Expect(protocol.StatusNotFound, last.getReplica(0, "k0"))
	})
}

func TestAChainedReplicaThatMissedAPurgeCatchesUp(t *testing.T) {
	t.Parallel()
	for _, plain := range []bool{false, true} {
		source := start(t)
		source.fill(2, "v")
		middle := follow(t, source)
		l := lineTo(t, middle)
		l.plain.Store(plain)
		last := follow(t, middle, l.connect)
		last.awaitCopyOf(source)
		last.Stop()
		source.remove(0, "k0")
		middle.awaitCopyOf(source)
		source.Stop() // what the middle one has is reason enough
		middle.purgeAll()
		last.startWith()
		last.awaitCopyOf(middle)
	}
}

// The middle one was level with the active once, and has not heard of its new branch.
func TestAReplicaIsNotEmptiedByOneWhoseNewsIsOld(t *testing.T) {
	t.Parallel()
	source := start(t)
	source.set(0, "shared", "v")
	l := lineTo(t, source)
	middle, ahead := follow(t, source, l.connect), follow(t, source)
	testbed.Eventually(t, "the middle one is level", func() bool {
		link := middle.Default().Streams.Replica()
		return link != nil && link.Depth > 0
	})
	release := l.hold(t)
	source.set(0, "held", "v")
	ahead.awaitCopyOf(source)
	source.setState(document.Replica)
	source.setState(document.Active)
	source.set(0, "branched", "v")
	ahead.awaitCopyOf(source)
	ahead.Stop()
	ahead.startWith(replicaOf(middle))
	testbed.Eventually(t, "the replica has judged its new source", func() bool {
		return ahead.rollbacks() > 0 || ahead.kv.Stats("replica")["replica_error"] != ""
	})
	release()
	source.set(0, "last", "v")
	ahead.awaitCopyOf(source)
	require.Zero(t, ahead.rollbacks())
}

func TestReplicasOfEachOtherThatDifferKeepTheirData(t *testing.T) {
	t.Parallel()
	a := start(t)
	a.set(0, "shared", "v")
	b := follow(t, a)
	b.awaitCopyOf(a)
	b.post("promote")
	a.set(0, "a", "v")
	b.fill(3, "v")
	a.Stop()
	b.Stop()
	b.Options.Config.Buckets[0].ReplicaOf = nil
	b.startWith()
	b.Stop()
	a.startWith(replicaOf(b))
	b.startWith(replicaOf(a))
	a.awaitError("promote one of the two")
	b.awaitError("promote one of the two")
	require.Zero(t, a.rollbacks()+b.rollbacks())
}
