package faults

import (
	"encoding/binary"
	"maps"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

// consumer keeps a copy of a bucket from its streams.
type consumer struct {
	docs       docs
	tombstones docs
	position   seqnos
	uuids      [modelVBuckets]document.UUID
}

func newConsumer() *consumer { return &consumer{docs: docs{}, tombstones: docs{}} }

func (c *consumer) clone() *consumer {
	return &consumer{maps.Clone(c.docs), maps.Clone(c.tombstones), c.position, c.uuids}
}

func openProducer(c *testbed.Conn) *testbed.Conn {
	c.OK(&protocol.Packet{Opcode: protocol.OpDCPOpen, Key: []byte("test"), Extras: protocol.OpenProducer.Extras()})
	c.OK(&protocol.Packet{Opcode: protocol.OpDCPControl, Key: []byte("enable_noop"), Value: []byte("true")})
	c.OK(&protocol.Packet{Opcode: protocol.OpDCPControl, Key: []byte("set_noop_interval"), Value: []byte("3600")})
	return c
}

func (c *consumer) request(id uint16) *protocol.Packet {
	at := uint64(c.position[id])
	r := protocol.StreamRequest{Flags: protocol.StreamToLatest, Start: at, UUID: uint64(c.uuids[id]), SnapshotStart: at, SnapshotEnd: at}
	return &protocol.Packet{Opcode: protocol.OpDCPStreamRequest, VBucket: id, Opaque: uint32(id), Extras: r.Extras()}
}

// catchUp reads every vbucket to its end. Only a purge may make it roll back.
func (c *consumer) catchUp(t *testing.T, conn *testbed.Conn, vbuckets []messages.Status) {
	var requests []*protocol.Packet
	for id := range uint16(modelVBuckets) {
		requests = append(requests, c.request(id))
	}
	conn.Post(requests...)
	for open := modelVBuckets; open > 0; {
		p := conn.Next()
		switch id := uint16(p.Opaque); {
		case p.Status == protocol.StatusRollback:
			require.Less(t, c.position[id], vbuckets[id].Purge, "a crash took back what a consumer of vbucket %d saw", id)
			c.forget(func(n name) bool { return uint16(n.vbucket()) == id })
			c.position[id] = 0
			conn.Post(c.request(id))
		case p.Response:
			require.NoError(t, p.Err())
			log, _ := document.ParseFailoverLog(p.Value)
			c.uuids[id] = log.UUID()
		case p.Opcode == protocol.OpDCPStreamEnd:
			require.EqualValues(t, protocol.EndOK, binary.BigEndian.Uint32(p.Extras))
			open--
		case p.Opcode == protocol.OpDCPNoop:
			conn.Post(new(p.Reply()))
		case p.Opcode != protocol.OpDCPMarker:
			c.apply(t, &p)
		}
	}
}

func (c *consumer) forget(doomed func(name) bool) {
	c.docs.remove(doomed)
	c.tombstones.remove(doomed)
}

func (c *consumer) apply(t *testing.T, p *protocol.Packet) {
	seqno := document.Seqno(binary.BigEndian.Uint64(p.Extras))
	require.Greater(t, seqno, c.position[p.VBucket], "the stream of vbucket %d went back", p.VBucket)
	c.position[p.VBucket] = seqno
	switch p.Opcode {
	case protocol.OpDCPSeqnoAdvanced:
	case protocol.OpDCPSystemEvent:
		e, err := collections.ParseEvent(p)
		require.NoError(t, err)
		if e.Kind == collections.Begin || e.Kind == collections.End {
			c.forget(func(n name) bool { return n.collection == e.Collection.ID && uint16(n.vbucket()) == p.VBucket })
		}
	default:
		collection, key, err := kv.ParseKey(p.Key, true)
		require.NoError(t, err)
		n := name{collection, string(key)}
		delete(c.docs, n)
		delete(c.tombstones, n)
		if p.Opcode == protocol.OpDCPMutation {
			c.docs[n] = doc{string(p.Value), p.CAS, document.Time(binary.BigEndian.Uint32(p.Extras[20:]))}
		} else {
			c.tombstones[n] = doc{}
		}
	}
}
