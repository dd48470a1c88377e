package streams

import (
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// intake is a connection on which the daemon is the consumer, and the test its
// producer for vbucket 0.
type intake struct {
	*feed
	opaque uint32
}

const sourceUUID = 0xabc

func addStream(vbucket uint16) *protocol.Packet {
	return &protocol.Packet{Opcode: protocol.OpDCPAddStream, VBucket: vbucket, Opaque: 77, Extras: be32(0)}
}

func (s *site) consumer() *intake {
	return &intake{feed: newFeed(s.t, s.admin(modernFeatures...), 0)}
}

// request returns the consumer's next stream request, and grants the controls before it.
func (c *intake) request() protocol.Packet {
	c.t.Helper()
	p := c.Next()
	for ; p.Opcode == protocol.OpDCPControl; p = c.Next() {
		c.Post(new(p.Reply()))
	}
	require.Equal(c.t, protocol.OpDCPStreamRequest, p.Opcode)
	return p
}

func (c *intake) answer(request protocol.Packet, status protocol.Status, value []byte) {
	reply := request.Reply()
	reply.Status, reply.Value = status, value
	c.Post(&reply)
}

func (c *intake) accept(request protocol.Packet) *intake {
	c.t.Helper()
	c.expectNothing() // the add-stream is answered only after this
	c.answer(request, protocol.StatusOK, be64(sourceUUID, 0))
	added := c.Next()
	require.Equal(c.t, "reply to 0x51: 0x0", describe(&added, 0))
	require.EqualValues(c.t, 77, added.Opaque)
	require.Equal(c.t, be32(request.Opaque), added.Extras)
	c.opaque = request.Opaque
	return c
}

func (c *intake) add() *intake {
	c.t.Helper()
	c.Post(addStream(0))
	return c.accept(c.request())
}

// give sends messages that must all be applied, which takes no reply.
func (c *intake) give(packets ...*protocol.Packet) {
	c.t.Helper()
	for _, p := range packets {
		p.Opaque = c.opaque
	}
	c.Post(packets...)
	c.expectNothing()
}

func (c *intake) refuses(status protocol.Status, p *protocol.Packet) {
	c.t.Helper()
	p.Opaque = c.opaque
	c.Expect(status, p)
}

func marker(start, end uint64, flags protocol.MarkerFlags) *protocol.Packet {
	return &protocol.Packet{Opcode: protocol.OpDCPMarker, Extras: append(be64(start, end), be32(uint32(flags))...)}
}

func mutation(seqno uint64, id byte, key, value string) *protocol.Packet {
	return &protocol.Packet{
		Opcode: protocol.OpDCPMutation, CAS: 1000 + seqno, Key: append([]byte{id}, key...), Value: []byte(value),
		Extras: append(be64(seqno, 1), make([]byte, 15)...),
	}
}

func deletion(seqno uint64, id byte, key string) *protocol.Packet {
	p := mutation(seqno, id, key, "")
	p.Opcode, p.Extras = protocol.OpDCPDeletion, p.Extras[:21]
	return p
}

// event returns a system event of version 0 or, with three IDs, of version 1.
func event(seqno uint64, kind uint32, name string, uid uint64, ids ...uint32) *protocol.Packet {
	return &protocol.Packet{
		Opcode: protocol.OpDCPSystemEvent, Key: []byte(name), Value: append(be64(uid), be32(ids...)...),
		Extras: slices.Concat(be64(seqno), be32(kind), []byte{byte(len(ids) / 3)}),
	}
}

const begin, drop, createScope, dropScope = 0, 1, 3, 4

func startAsReplica(t *testing.T) *site {
	s := start(t)
	s.setState(document.Replica)
	return s
}

func (s *site) getReplica(id document.CollectionID, key string) *protocol.Packet {
	return s.kv.Keyed(protocol.OpGetReplica, id, key)
}

func TestVBucketStates(t *testing.T) {
	t.Parallel()
	s := start(t)
	get := &protocol.Packet{Opcode: protocol.OpGetVBucket}
	s.manifest(1, shop(carts))
	s.set(8, "k", "v")
	s.kv.Expect(protocol.StatusNotMyVBucket, s.getReplica(8, "k"))
	for _, state := range []document.VBucketState{document.Replica, document.Pending, document.Dead} {
		s.setState(state)
		s.crash()
		require.Equal(t, be32(uint32(state)), s.kv.OK(get).Value)
		s.kv.Expect(protocol.StatusNotMyVBucket, s.kv.Get(8, "k"))
		s.kv.Expect(protocol.StatusNotMyVBucket, s.kv.Set(8, "k", "w"))
	}
	s.kv.OK(&protocol.Packet{Opcode: protocol.OpSetVBucket, Extras: []byte{1}})
	require.Equal(t, "v", string(s.kv.OK(s.kv.Get(8, "k")).Value))
	s.kv.Expect(protocol.StatusInvalid, &protocol.Packet{Opcode: protocol.OpSetVBucket, Extras: be32(5)})
	s.kv.Expect(protocol.StatusNotMyVBucket, &protocol.Packet{Opcode: protocol.OpSetVBucket, VBucket: 1, Extras: be32(1)})

	remove := &protocol.Packet{Opcode: protocol.OpDeleteVBucket}
	s.kv.OK(remove)
	s.crash()
	s.kv.Expect(protocol.StatusNotMyVBucket, get)
	s.kv.Expect(protocol.StatusNotMyVBucket, remove)
	s.setState(document.Active)
	s.kv.Expect(protocol.StatusNotFound, s.kv.Get(8, "k")) // it has the collection again, and no document
}

func TestAddStream(t *testing.T) {
	t.Parallel()
	s := start(t)
	c := s.consumer()
	c.Expect(protocol.StatusNotMyVBucket, addStream(0))
	c.Expect(protocol.StatusNotMyVBucket, addStream(1))
	c.Expect(protocol.StatusInvalid, &protocol.Packet{Opcode: protocol.OpDCPAddStream})
	s.setState(document.Replica)

	c.Post(addStream(0))
	request := c.request()
	require.Equal(t, append(be32(0, 0), be64(0, math.MaxUint64, 0, 0, 0)...), request.Extras)
	require.JSONEq(t, `{"uid":"0"}`, string(request.Value))
	c.answer(request, protocol.StatusTryAgain, nil)
	c.expect("reply to 0x51: 0x86")

	c.add()
	require.Equal(t, document.FailoverLog{{UUID: sourceUUID}}, s.failoverLog(0))
	c.Expect(protocol.StatusExists, addStream(0))
	s.consumer().Expect(protocol.StatusExists, addStream(0))

	// It resumes in the middle of a snapshot, and empties itself when told to go back.
	c.give(marker(0, 9, protocol.MarkerDisk), mutation(4, 0, "k", "v"))
	s.producer(0).Expect(protocol.StatusTryAgain, from{}.packet())
	s.restart()
	c = s.consumer()
	c.Post(addStream(0))
	request = c.request()
	require.Equal(t, be64(4, math.MaxUint64, sourceUUID, 0, 9), request.Extras[8:])
	c.answer(request, protocol.StatusRollback, be64(2))
	request = c.request()
	require.Equal(t, be64(0, math.MaxUint64, 0, 0, 0), request.Extras[8:])
	c.accept(request)
	s.kv.Expect(protocol.StatusNotFound, s.getReplica(0, "k"))
}

func TestWhatAConsumerRefuses(t *testing.T) {
	t.Parallel()
	s := startAsReplica(t)
	c := s.consumer()
	c.refuses(protocol.StatusNotFound, event(1, begin, "carts", 1, 0, 8))
	c.add().give(marker(0, 9, protocol.MarkerMemory), event(5, begin, "carts", 1, 0, 8))

	c.refuses(protocol.StatusRange, event(5, begin, "orders", 2, 0, 9))
	c.refuses(protocol.StatusRange, event(4, begin, "orders", 2, 0, 9))
	c.refuses(protocol.StatusRange, mutation(5, 8, "k", "v"))
	c.refuses(protocol.StatusRange, mutation(10, 8, "k", "v"))
	c.Expect(protocol.StatusExists, mutation(6, 8, "k", "v")) // another opaque

	short, version3, notFlat, oldDeletion := event(6, drop, "", 2, 0, 8), event(6, drop, "", 2, 0, 8), event(6, begin, "x", 2, 0, 9), deletion(6, 8, "k")
	short.Extras, version3.Extras[12], notFlat.Extras[12], oldDeletion.Extras = short.Extras[:12], 3, 2, oldDeletion.Extras[:18]
	notFlat.Value = []byte{0xff, 0xff, 0xff, 0x7f}
	for _, p := range []*protocol.Packet{
		short, version3, notFlat, oldDeletion, marker(7, 6, protocol.MarkerMemory), mutation(0, 8, "k", "v"), mutation(6, 8, "", "v"),
		event(6, 2, "", 2, 0, 8), event(6, 6, "", 2, 0, 8), event(6, 5, "carts", 2, 0, 8),
		event(6, begin, "", 2, 0, 9), event(6, begin, "orders", 2, 0), event(6, begin, "orders", 2, 0, 1), event(6, dropScope, "", 2, 0),
	} {
		c.refuses(protocol.StatusInvalid, p)
	}
	require.EqualValues(t, 5, s.detail("high_seqno"))
	c.give(mutation(6, 8, "k", "v"))
	require.Equal(t, "v", string(s.kv.OK(s.getReplica(8, "k")).Value))

	c.OK(control("v7_dcp_status_codes"))
	c.Expect(protocol.StatusWrongOpaque, mutation(7, 8, "k", "v"))
	c.refuses(protocol.StatusUnknownCollection, mutation(7, 9, "k", "v")) // which ends the stream
	c.refuses(protocol.StatusNoStream, mutation(8, 8, "k", "v"))
	c.add().give(&protocol.Packet{Opcode: protocol.OpDCPStreamEnd, Extras: be32(0)})
	c.refuses(protocol.StatusNoStream, mutation(8, 8, "k", "v"))
}

func TestASystemEventDisconnectsWhoeverIsNotAConsumer(t *testing.T) {
	t.Parallel()
	s := startAsReplica(t)
	producer := s.producer(0)
	producer.Post(event(1, begin, "carts", 1, 0, 8))
	producer.expectDisconnect()
	plain := &feed{s.admin(modernFeatures...), t}
	plain.Expect(protocol.StatusInvalid, event(1, begin, "carts", 1, 0, 8))
	plain.expectDisconnect()
	require.Zero(t, s.detail("high_seqno"))
}

func TestAReplicaTakesItsCollectionsFromEvents(t *testing.T) {
	t.Parallel()
	s := startAsReplica(t)
	s.manifest(1, scope("ignored", 0x30))
	require.Zero(t, s.detail("high_seqno"))

	s.consumer().add().give(marker(0, 9, protocol.MarkerMemory), event(1, createScope, "shop", 0, 0x20), event(2, begin, "carts", 0, 0x20, 8, 60))
	s.restart()
	require.Zero(t, s.detail("manifest_uid"), "it has part of the update")
	s.kv.Expect(protocol.StatusNotFound, s.getReplica(8, "k"))
	s.kv.Expect(protocol.StatusUnknownCollection, s.getReplica(9, "k"))

	c := s.consumer().add()
	c.give(marker(0, 9, protocol.MarkerMemory|protocol.MarkerAck), event(3, begin, "orders", 2, 0x20, 9))
	require.EqualValues(t, 2, s.detail("manifest_uid"))
	c.give(mutation(4, 8, "a", "1"), mutation(5, 9, "b", "2"), deletion(6, 8, "a"), deletion(7, 8, "never"), event(8, drop, "", 2, 0x77, 0x78))
	last := event(9, dropScope, "", 3, 0x77)
	last.Opaque = c.opaque
	c.Post(last)
	c.expect("reply to 0x56: 0x0") // the snapshot is on disk
	s.crash()
	require.EqualValues(t, 3, s.detail("manifest_uid"))
	require.EqualValues(t, 1, s.detail("num_items"))
	require.EqualValues(t, 1005, s.kv.OK(s.getReplica(9, "b")).CAS)

	// It streams on even the drops of what it never had.
	s.producer(0).stream(from{}).expect("disk 0-9", "1 scope shop v0 uid=0 scope=20", "2 begin carts v1 uid=0 scope=20 id=8 ttl=3c",
		"3 begin orders v0 uid=2 scope=20 id=9", "5 set 9/b=2", "6 delete 8/a", "7 delete 8/never",
		"8 drop v0 uid=2 scope=77 id=78", "9 drop-scope v0 uid=3 scope=77")

	// Made active while ahead of the bucket, it is left alone by older manifests.
	s.setState(document.Active)
	s.manifest(2)
	require.Equal(t, "2", string(s.kv.OK(s.kv.Get(9, "b")).Value))
	s.manifest(4)
	s.kv.Expect(protocol.StatusUnknownCollection, s.kv.Get(9, "b"))
}

func TestAReplicaPassesOnOnlyWholeSnapshots(t *testing.T) {
	t.Parallel()
	s := startAsReplica(t)
	c := s.consumer().add()
	c.give(marker(0, 1, protocol.MarkerMemory), mutation(1, 0, "a", "1"))
	require.NoError(t, s.Default().VBuckets.Sync())
	f := s.producer(0).stream(from{})
	f.expect("disk 0-1", "1 set 0/a=1")
	c.give(marker(2, 5, protocol.MarkerMemory), mutation(3, 0, "b", "2"))
	require.NoError(t, s.Default().VBuckets.Sync())
	f.expectNothing()
	late := s.producer(0).stream(from{})
	late.expectNothing()
	c.give(mutation(5, 0, "a", "3"))
	f.expect("disk 2-5", "3 set 0/b=2", "5 set 0/a=3")
	late.expect("disk 0-5", "3 set 0/b=2", "5 set 0/a=3")

	// Half a snapshot is no point in the source's history, so the branch starts before it.
	c.give(marker(6, 9, protocol.MarkerMemory), mutation(7, 0, "c", "4"))
	s.post("promote")
	require.Equal(t, document.FailoverLog{{UUID: document.UUID(s.uuid()), Seqno: 5}, {UUID: sourceUUID}}, s.failoverLog(0))
	require.Contains(t, s.Log.String(), "promoted in the middle of a snapshot")
	c.refuses(protocol.StatusNotMyVBucket, mutation(9, 0, "d", "5"))
	s.kv.OK(testbed.Durable(s.kv.Set(0, "e", "6")))
	require.EqualValues(t, 8, s.detail("high_seqno"))
}

func TestALaggingReplicaPassesOnEachWholeSnapshot(t *testing.T) {
	t.Parallel()
	for name, nextBegun := range map[string]bool{"a marker follows": false, "a change follows": true} {
		t.Run(name, func(t *testing.T) {
			s := startAsReplica(t)
			c := s.consumer().add()
			feeds := []*feed{s.producer(0).stream(from{})}
			c.give(marker(0, 2, protocol.MarkerMemory), mutation(1, 0, "first", "v"))
			for end := uint64(2); end <= 20; end += 2 {
				piece := []*protocol.Packet{mutation(end, 0, "last", "v"), marker(end+1, end+2, protocol.MarkerMemory)}
				first := mutation(end+1, 0, "first", "v")
				if nextBegun {
					piece = append(piece, first)
				}
				c.give(piece...)
				for _, f := range feeds {
					documents, _ := readTo(f, end)
					require.Contains(t, documents, "last")
					f.expectNothing()
				}
				if !nextBegun {
					c.give(first)
				}
				if end%4 == 0 { // half a snapshot on disk, which no view may show
					require.NoError(t, s.Default().VBuckets.Sync())
					feeds = append(feeds, s.producer(0).stream(from{}))
				}
			}
		})
	}
}
