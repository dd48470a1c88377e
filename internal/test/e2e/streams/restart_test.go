package streams

import (
	"fmt"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// coldCopy stops the daemon, copies its disk and starts it again.
func (s *site) coldCopy() *vfs.MemFS {
	s.Stop()
	copied := s.PowerLoss(100, 0)
	s.startWith()
	return copied
}

func (s *site) startOn(disk *vfs.MemFS) {
	s.StartOn(disk)
	s.reconnect()
}

func TestASourcePutBackFromAColdCopy(t *testing.T) {
	t.Parallel()
	source := start(t)
	source.set(0, "shared", "v")
	copied := source.coldCopy()
	behind := follow(t, source)
	behind.awaitCopyOf(source)
	behind.Stop()
	source.set(0, "undone", "v")
	ahead := follow(t, source)
	ahead.awaitCopyOf(source)
	ahead.Stop()
	undone := source.uuid()

	source.startOn(copied)
	require.False(t, source.Default().Store.Crashed())
	source.fill(20, "v")
	require.Equal(t, 0, verdict(source.producer(0), from{uuid: undone, start: 2}))
	for replica, rollbacks := range map[*site]int{ahead: 1, behind: 0} {
		replica.startWith()
		replica.awaitCopyOf(source)
		require.EqualValues(t, rollbacks, replica.rollbacks())
	}
}

func TestManyRestartsRollNobodyBack(t *testing.T) {
	t.Parallel()
	source := start(t)
	source.set(0, "k", "v")
	first := source.uuid()
	middle := follow(t, source)
	last := follow(t, middle)
	last.awaitCopyOf(source)
	last.Stop()
	middle.Stop()
	for i := range 27 {
		source.restart()
		source.set(0, "k", fmt.Sprint(i))
	}
	require.Len(t, source.failoverLog(0), 25)
	require.Equal(t, "25", source.kv.Stats("failovers")["vb_0:num_entries"])
	require.Len(t, source.producer(0).OK(from{}.packet()).Value, 25*16)
	middle.startWith()
	middle.awaitCopyOf(source)
	last.startWith()
	last.awaitCopyOf(source)
	require.Zero(t, middle.rollbacks()+last.rollbacks())
	for _, s := range []*site{source, last} {
		require.Equal(t, accepted, verdict(s.producer(0), from{uuid: first, start: 1}))
		require.Equal(t, 1, verdict(s.producer(0), from{uuid: first, start: 2}))
	}
}

func TestAScanMayRequireAWriteFromBeforeARestart(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.set(0, "k", "v")
	old := s.uuid()
	s.restart()
	s.set(0, "k", "v")
	requiring := func(seqno int) *protocol.Packet {
		p := testbed.Text(protocol.OpScanCreate,
			fmt.Sprintf(`{"range":{"start":"AA==","end":"/w=="},"snapshot_requirements":{"vb_uuid":"%d","seqno":%d}}`, old, seqno))
		p.Datatype = 1
		return p
	}
	s.kv.OK(requiring(1))
	s.kv.Expect(protocol.StatusWrongUUID, requiring(2))
}

func TestARebootedOldActiveResumes(t *testing.T) {
	t.Parallel()
	old := start(t, vbuckets(4))
	old.fill(20, "v")
	promoted := follow(t, old)
	promoted.awaitCopyOf(old)
	disk := old.PowerLoss(0, 0)
	old.Stop()
	promoted.post("promote")
	promoted.fill(5, "w")
	old.startOn(disk)
	old.Stop()
	old.startWith(replicaOf(promoted))
	old.awaitCopyOf(promoted)
	require.Zero(t, old.rollbacks())
}

func TestAPromotedReplicaKnowsTheBranchesThatItNeverReached(t *testing.T) {
	t.Parallel()
	s := startAsReplica(t)
	c := s.consumer()
	c.Post(addStream(0))
	request := c.request()
	c.answer(request, protocol.StatusOK, be64(sourceUUID+1, 100, sourceUUID, 0))
	c.opaque = u32(c.Next().Extras, 0)
	c.give(marker(0, 2, protocol.MarkerMemory), mutation(2, 0, "k", "v"))
	s.post("promote")
	require.Equal(t, accepted, verdict(s.producer(0), from{uuid: sourceUUID + 1, start: 2}))
	require.Equal(t, 2, verdict(s.producer(0), from{uuid: sourceUUID + 1, start: 3}))
}
