package model

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

// filter says what a stream carries. The zero value is everything.
type filter struct {
	// At most one of these is set. A legacy consumer lacks the collections feature.
	legacy  bool
	scope   *document.ScopeID
	members []document.CollectionID
}

func (f filter) json() string {
	switch {
	case f.scope != nil:
		return fmt.Sprintf(`{"scope":"%s"}`, *f.scope)
	case f.members != nil:
		return `{"collections":` + strings.ReplaceAll(fmt.Sprintf("%q", f.members), " ", ",") + "}"
	}
	return ""
}

func (f filter) wants(m *model, id document.CollectionID) bool {
	switch scope, known := m.scopeOf[id]; {
	case f.legacy:
		return id == document.DefaultCollection
	case f.scope != nil:
		return known && scope == *f.scope
	}
	return f.members == nil || slices.Contains(f.members, id)
}

// consumer keeps a copy of a bucket from its streams. It reads only when a step
// says so, and meanwhile the daemon's messages wait for it.
type consumer struct {
	w      *world
	label  string
	site   *site
	conn   *testbed.Conn // nil while it is stopped
	window int
	// pinged is set while the answer to a noop is on its way.
	pinged bool
	shards []*shard
	// trusting takes its snapshots as they come, because their seqnos may not be the model's.
	trusting bool
}

func (c *consumer) String() string { return fmt.Sprintf("%s on %v", c.label, c.site) }

// shard is a consumer's copy of one vbucket.
type shard struct {
	vb    int
	state shardState
	filter
	docs docs

	// These are what it resumes from.
	uuid     document.UUID
	position document.Seqno
	snapshot document.Snapshot
	// current is a seqno at which it is known to have had everything.
	current document.Seqno
	// marker is the open stream's last, until its snapshot is complete.
	marker *marker
}

type shardState int

const (
	closed shardState = iota
	asking
	streaming
	// finished has reached the end that it asked for.
	finished
	// retired is for good: all that the filter names was dropped.
	retired
)

func (w *world) newConsumer(s *site, f filter) *consumer {
	c := &consumer{w: w, site: s, label: fmt.Sprintf("consumer %d (legacy=%t, filter %s)", w.unique(), f.legacy, f.json())}
	for vb := range w.model.histories {
		c.shards = append(c.shards, &shard{vb: vb, filter: f, docs: docs{}})
	}
	return c
}

// connect opens a connection on which that many bytes may be unacknowledged.
func (c *consumer) connect(window int) {
	features := slices.DeleteFunc(slices.Clone(testbed.Features), func(f protocol.Feature) bool {
		return f == protocol.FeatureCollections && c.shards[0].legacy
	})
	c.conn, c.window = c.site.Dial(wire.Options{Agent: "test", Features: features}), window
	flags := protocol.OpenProducer | protocol.OpenXattrs | protocol.OpenDeleteTimes
	c.conn.OK(&protocol.Packet{Opcode: protocol.OpDCPOpen, Key: []byte(c.label), Extras: flags.Extras()})
	for key, value := range map[string]any{"enable_noop": true, "set_noop_interval": 86400, "connection_buffer_size": window} {
		c.conn.OK(&protocol.Packet{Opcode: protocol.OpDCPControl, Key: []byte(key), Value: fmt.Append(nil, value)})
	}
}

func (c *consumer) disconnect() {
	if c.conn != nil {
		hangUp(c.conn)
		c.conn, c.pinged = nil, false
	}
	for _, s := range c.shards {
		if s.state != retired {
			s.state = closed
		}
	}
}

func (c *consumer) any(state shardState) bool {
	return slices.ContainsFunc(c.shards, func(s *shard) bool { return s.state == state })
}

// request asks for the streams that are closed, and reads until all are answered.
// So each answer is judged in the step that asked.
func (c *consumer) request(flags protocol.StreamFlags) {
	for _, s := range c.shards {
		if s.state != closed {
			continue
		}
		r := protocol.StreamRequest{
			Flags: flags, Start: uint64(s.position), End: uint64(document.MaxSeqno), UUID: uint64(s.uuid),
			SnapshotStart: uint64(s.snapshot.Start), SnapshotEnd: uint64(s.snapshot.End),
		}
		s.state, s.marker = asking, nil
		c.conn.Post(&protocol.Packet{Opcode: protocol.OpDCPStreamRequest, VBucket: uint16(s.vb), Opaque: uint32(s.vb), Extras: r.Extras(), Value: []byte(s.json())})
	}
	for c.any(asking) {
		c.receive()
	}
}

// receive takes one packet.
func (c *consumer) receive() {
	p, err := c.conn.TryNext()
	if err != nil {
		c.w.t.Fatalf("%v makes no progress: %v\n%s", c, err, c.describe())
	}
	switch {
	case p.Opcode == protocol.OpDCPNoop:
		c.pinged = false
		return
	case p.Response:
		c.answered(c.shards[p.Opaque], &p)
		return
	case c.window > 0:
		c.conn.Post(&protocol.Packet{Opcode: protocol.OpDCPBufferAck, Extras: binary.BigEndian.AppendUint32(nil, uint32(p.Size()))})
	}
	switch s := c.shards[p.Opaque]; p.Opcode {
	case protocol.OpDCPMarker:
		m, err := protocol.ParseMarker(&p)
		require.NoError(c.w.t, err)
		c.announce(s, document.Snapshot{Start: document.Seqno(m.Start), End: document.Seqno(m.End)})
	case protocol.OpDCPStreamEnd:
		c.ended(s, protocol.EndReason(binary.BigEndian.Uint32(p.Extras)))
	default:
		c.advance(s, seqnoIn(p.Extras))
		c.apply(s, &p)
		if s.position == s.snapshot.End {
			c.complete(s)
		}
	}
}

func (c *consumer) apply(s *shard, p *protocol.Packet) {
	switch t := c.w.t; p.Opcode {
	case protocol.OpDCPSeqnoAdvanced:
	case protocol.OpDCPSystemEvent:
		e, err := collections.ParseEvent(p)
		require.NoError(t, err)
		if e.Kind == collections.Begin || e.Kind == collections.End {
			s.docs = s.docs.without(e.Collection.ID)
		}
	default:
		id, key, err := kv.ParseKey(p.Key, !s.legacy)
		require.NoError(t, err)
		n, xattrs, value := name{id, string(key)}, document.Xattrs(nil), p.Value
		c.meet(s, n)
		if document.Datatype(p.Datatype)&document.Xattr != 0 {
			xattrs, value, err = document.SplitXattrs(value)
			require.NoError(t, err)
		}
		if delete(s.docs, n); p.Opcode == protocol.OpDCPMutation {
			s.docs[n] = doc{string(value), string(xattrs), p.CAS, c.w.goneAt(binary.BigEndian.Uint32(p.Extras[20:]))}
		}
	}
}

func (c *consumer) answered(s *shard, p *protocol.Packet) {
	w := c.w
	switch s.state = closed; {
	case p.Status == protocol.StatusOK:
		log, _ := document.ParseFailoverLog(p.Value)
		s.state, s.uuid = streaming, log.UUID()
	case p.Status == protocol.StatusRollback:
		w.note("%v is rolled back from %d to %d in vbucket %d", c, s.position, seqnoIn(p.Value), s.vb)
		w.checkRollback(c, s)
		*s = shard{vb: s.vb, filter: s.filter, docs: docs{}}
	case p.Status == protocol.StatusUnknownScope || p.Status == protocol.StatusUnknownCollection:
		w.must(c.prune(s) || c.site != w.active(), "%v is refused: %v", c, p.Err())
	case p.Status != protocol.StatusTryAgain || c.site == w.active(): // a replica may be in its first snapshot
		w.t.Fatalf("%v is refused: %v", c, p.Err())
	}
}

// prune takes what was dropped out of a shard's filter and copy, and reports
// whether there was any.
func (c *consumer) prune(s *shard) bool {
	manifest := c.w.model.manifest
	if s.scope != nil {
		if _, exists := manifest.Scope(*s.scope); !exists {
			s.state, s.docs = retired, docs{}
		}
		return s.state == retired
	}
	before := len(s.members)
	s.members = slices.DeleteFunc(slices.Clone(s.members), func(id document.CollectionID) bool { return manifest.Collection(id) == nil })
	if s.docs = c.wanted(s, s.docs); before > 0 && len(s.members) == 0 {
		s.state = retired
	}
	return len(s.members) < before
}

// wanted returns those of the documents that a shard should have.
func (c *consumer) wanted(s *shard, all docs) docs {
	return all.where(func(n name) bool { return s.state != retired && s.wants(c.w.model, n.collection) })
}
