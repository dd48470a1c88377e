package streams

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func TestCollectionFilter(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.manifest(1, shop(carts, orders))
	s.set(8, "c", "v")
	s.set(0, "d", "v")
	f := s.producer(0).stream(from{filter: `{"collections":["8","9"],"uid":"ff"}`})
	f.expect("disk 0-5", "2 begin carts v0 uid=0 scope=20 id=8", "3 begin orders v0 uid=1 scope=20 id=9", "4 set 8/c=v", "5 advanced")
	s.set(0, "d", "v")
	s.manifest(2, shop(carts, orders), scope("other", 0x21))
	f.expectNothing()
	s.manifest(3, shop(orders))
	f.expect("memory 6-8", "8 drop v0 uid=2 scope=20 id=8")
	s.set(9, "o", "v")
	s.manifest(4)
	f.expect("memory 9-10", "10 set 9/o=v", "memory 11-11", "11 drop v0 uid=3 scope=20 id=9", "end 7")
}

func TestScopeFilter(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.manifest(1, shop(carts))
	s.set(8, "c", "v")
	s.manifest(2, shop())
	s.post("compact") // erases the documents, and leaves the event
	f := s.producer(0).stream(from{filter: `{"scope":"20"}`})
	f.expect("disk 0-4", "1 scope shop v0 uid=0 scope=20", "4 drop v0 uid=2 scope=20 id=8")

	// The ID of a former member, now in another scope, is none of its business.
	s.manifest(3, shop(orders), scope("other", 0x21, carts))
	s.set(8, "c", "v")
	s.set(9, "o", "v")
	f.expect("memory 5-7", "7 begin orders v0 uid=3 scope=20 id=9", "memory 8-9", "9 set 9/o=v")
	s.manifest(4, scope("other", 0x21, carts))
	f.expect("memory 10-11", "10 drop v0 uid=3 scope=20 id=9", "11 drop-scope v0 uid=4 scope=20", "end 7")
}

func TestAFilteredStreamEndsAtItsOwnLatest(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.manifest(1, shop(carts))
	s.set(8, "c", "v")
	s.set(0, "d", "v")
	f := s.producer(0)
	f.stream(from{uuid: s.uuid(), start: 3, flags: protocol.StreamToLatest, filter: `{"collections":["8"]}`}).expect("end 0")
	// A resumed snapshot is completed although its rest is filtered out.
	f.stream(from{uuid: s.uuid(), start: 3, snapshot: [2]uint64{0, 4}, filter: `{"collections":["8"]}`}).expect("disk 0-4", "4 advanced")
}

func TestNoExpirationFollowsADrop(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.manifest(1, shop(carts))
	s.kv.OK(testbed.Durable(testbed.Expiring(s.kv.Set(8, "c", "v"), 60)))
	f := s.producer(0).stream(from{flags: protocol.StreamFromLatest})
	s.manifest(2, shop())
	s.Advance(2 * time.Minute)
	s.post("compact")
	s.set(0, "d", "v")
	f.expect("memory 3-4", "4 drop v0 uid=2 scope=20 id=8", "memory 5-5", "5 set 0/d=v")
}

func TestLegacyStream(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.manifest(1, shop(carts))
	s.set(8, "c", "v")
	s.legacyProducer().stream(from{flags: protocol.StreamDiskOnly}).expect("end 0") // no marker for nothing

	s.set(0, "d", "v")
	s.set(8, "c", "v")
	f := s.legacyProducer().stream(from{})
	f.expect("disk 0-4")
	require.Equal(t, "d", string(f.next().Key))
	s.manifest(2, scope("_default", 0, collection("_default", 0, `"maxTTL":600`)), shop(carts, orders))
	s.remove(0, "d")
	f.expect("memory 5-8", "8 delete 0/d")

	s.set(0, "old", "v")
	s.manifest(3, noDefault)
	f.expect("memory 9-9", "9 set 0/old=v", "end 0")
	f.Expect(protocol.StatusUnknownCollection, from{}.packet())

	s.manifest(4)
	s.set(0, "new", "v")
	require.Equal(t, 0, verdict(s.legacyProducer(), from{uuid: s.uuid(), start: 9}))
	f.stream(from{}).expect("disk 0-15", "15 set 0/new=v")
}

func TestLegacyStreamAcrossAFlush(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.set(0, "old", "v")
	f := s.legacyProducer().stream(from{})
	f.expect("disk 0-1", "1 set 0/old=v")
	s.kv.OK(&protocol.Packet{Opcode: protocol.OpFlush})
	f.expect("end 2")
	require.Equal(t, 0, verdict(f, from{uuid: s.uuid(), start: 1}))
}

func TestDefaultCollectionDroppedBetweenRequestAndBackfill(t *testing.T) {
	t.Parallel()
	s := start(t, vbuckets(2))
	s.fill(20, "v")
	f := s.legacyProducer()
	f.OK(control("connection_buffer_size=1"))
	marker := f.stream(from{vbucket: 1}).next()
	f.stream(from{}) // which waits behind the full window
	s.manifest(1, noDefault)
	f.OK(&protocol.Packet{Opcode: protocol.OpDCPCloseStream, VBucket: 1})
	f.acknowledge(marker.Size())
	f.expect("end 0")
}
