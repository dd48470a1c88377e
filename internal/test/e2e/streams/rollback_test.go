package streams

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

const accepted = -1

// verdict returns the seqno to which a request is sent back, or accepted.
func verdict(f *feed, r from) int {
	f.t.Helper()
	defer func() { _ = f.Close() }()
	reply := f.Do(r.packet())
	if reply.Status == protocol.StatusRollback {
		require.Len(f.t, reply.Value, 8)
		return int(u64(reply.Value, 0))
	}
	require.NoError(f.t, reply.Err())
	return accepted
}

func TestFailoverLog(t *testing.T) {
	t.Parallel()
	s := start(t)
	first := s.failoverLog(0)
	require.Len(t, first, 1)
	require.True(t, first[0].Seqno == 0 && 0 < first[0].UUID && first[0].UUID < 1<<48, first)
	s.fill(5, "v")
	for _, start := range []func(){s.restart, s.crash} {
		before := s.failoverLog(0)
		start()
		log := s.failoverLog(0)
		require.Equal(t, append(document.FailoverLog{{UUID: log.UUID(), Seqno: 5}}, before...), log)
		require.NotEqual(t, before.UUID(), log.UUID())
	}

	for range 30 {
		s.setState(document.Replica)
		s.setState(document.Active)
	}
	require.Len(t, s.failoverLog(0), 25)
}

func TestObserveSeqno(t *testing.T) {
	t.Parallel()
	s := start(t)
	observe := func(uuid uint64) *protocol.Packet {
		return &protocol.Packet{Opcode: protocol.OpObserveSeqno, Value: be64(uuid)}
	}
	old := s.uuid()
	s.fill(3, "v")
	require.Equal(t, append([]byte{0, 0, 0}, be64(old, 3, 3)...), s.kv.OK(observe(old)).Value)
	s.crash()
	s.fill(2, "w")
	require.Equal(t, append([]byte{1, 0, 0}, be64(s.uuid(), 5, 5, old, 3)...), s.kv.OK(observe(old)).Value)
	s.kv.Expect(protocol.StatusNotFound, observe(0))
}

func TestRollbackAcrossBranches(t *testing.T) {
	t.Parallel()
	s := start(t)
	old := s.uuid()
	s.fill(10, "v")
	s.crash()
	s.fill(10, "w")
	current := s.uuid()
	for request, want := range map[from]int{
		{uuid: 7}:                                     accepted,
		{flags: protocol.StreamStrictUUID}:            accepted,
		{uuid: 7, flags: protocol.StreamStrictUUID}:   0,
		{uuid: old, flags: protocol.StreamStrictUUID}: accepted,

		{uuid: 7, start: 5}:        0,
		{start: 5}:                 0,
		{uuid: old, start: 10}:     accepted,
		{uuid: old, start: 11}:     10,
		{uuid: current, start: 20}: accepted,
		{uuid: current, start: 21}: 20,

		{uuid: old, start: 8, snapshot: [2]uint64{6, 10}}:  accepted,
		{uuid: old, start: 8, snapshot: [2]uint64{6, 12}}:  6,
		{uuid: old, start: 6, snapshot: [2]uint64{6, 12}}:  accepted,
		{uuid: old, start: 12, snapshot: [2]uint64{6, 12}}: 10,
	} {
		require.Equal(t, want, verdict(s.producer(0), request), "%+v", request)
	}
}

func TestRollbackPastPurgedTombstones(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.manifest(1, shop(carts), scope("other", 0x21, orders)) // 1 to 4
	s.set(0, "d", "v")
	s.set(8, "c", "v")
	s.set(9, "o", "v")
	s.remove(9, "o") // 8
	s.purge()
	require.EqualValues(t, 8, s.detail("purge_seqno"))
	uuid := s.uuid()
	for request, want := range map[from]int{
		{}:                     accepted,
		{uuid: uuid, start: 7}: 0,
		{uuid: uuid, start: 8}: accepted,
		{uuid: uuid, start: 7, flags: protocol.StreamIgnorePurged}: accepted,
		{uuid: uuid, start: 7, filter: `{"purge_seqno":"8"}`}:      accepted,
		{uuid: uuid, start: 7, filter: `{"purge_seqno":"7"}`}:      0,
		{uuid: uuid, start: 6, filter: `{"collections":["8"]}`}:    accepted,
		{uuid: uuid, start: 5, filter: `{"collections":["8"]}`}:    accepted,
		{uuid: uuid, start: 7, filter: `{"collections":["9"]}`}:    0,
		{uuid: uuid, start: 6, filter: `{"scope":"20"}`}:           accepted,
	} {
		require.Equal(t, want, verdict(s.producer(0), request), "%+v", request)
	}
	require.Equal(t, accepted, verdict(s.legacyProducer(), from{uuid: uuid, start: 5}))

	// A scope's consumer that can no longer hear of a member's drop starts again.
	s.manifest(2, shop(), scope("other", 0x21, orders))
	testbed.Eventually(t, "the drop is purged", func() bool { s.purge(); return s.detail("purge_seqno") == 9 })
	require.Equal(t, 0, verdict(s.producer(0), from{uuid: uuid, start: 6, filter: `{"scope":"20"}`}))
}

func TestAStreamKeepsTheTombstonesThatItHasYetToSend(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.set(0, "k", "v")
	f := s.producer(0, "connection_buffer_size=1").stream(from{})
	f.expect("disk 0-1")
	s.remove(0, "k")
	s.purge()
	require.Zero(t, s.detail("purge_seqno"))
	sweeps := s.Default().Metrics.Sweeps.Load()
	require.NoError(t, actorkit.Tell(s.Default().Compactor, &messages.Compact{}))
	require.Equal(t, sweeps, s.Default().Metrics.Sweeps.Load(), "nothing has changed, so a sweep would find nothing")
	f.OK(control("connection_buffer_size=0"))
	f.expect("1 set 0/k=v", "memory 2-2", "2 delete 0/k")
	f.expectNothing()
	require.NoError(t, actorkit.Tell(s.Default().Compactor, &messages.Compact{}))
	require.EqualValues(t, 2, s.detail("purge_seqno"))
}

func TestPowerLossTakesBackNothingThatWasSent(t *testing.T) {
	t.Parallel()
	s := start(t)
	var at from
	for round := range uint64(5) {
		f := s.producer(0)
		at.uuid = u64(f.OK(at.packet()).Value, 0)
		fill(s.kv, 300, "v")
		marker, change := f.next(), f.next()
		disk := s.PowerLoss(0, round)
		at.start, at.snapshot = u64(change.Extras, 0), [2]uint64{u64(marker.Extras, 0), u64(marker.Extras, 8)}
		s.StartOn(disk)
		s.reconnect()
		require.GreaterOrEqual(t, s.detail("high_seqno"), at.snapshot[1])
	}
}
