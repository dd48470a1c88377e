package streams

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

type name struct {
	collection document.CollectionID
	key        string
}

func version(p *protocol.Packet) string {
	return fmt.Sprintf("%.20s (%d bytes, cas %d)", p.Value, len(p.Value), p.CAS)
}

// mirror is a consumer that rebuilds a copy from what it is sent, checks each
// message against those before, and remembers where it stopped.
type mirror struct {
	t *testing.T
	// At most one of these three is set.
	legacy  bool
	scope   document.ScopeID
	members []document.CollectionID

	site   *site
	feed   *feed // nil while it is stopped
	shards []*shard
}

// shard is a mirror's copy of one vbucket.
type shard struct {
	from
	state     shardState
	marker    [2]uint64
	documents map[name]string
	members   []document.CollectionID
	// failedOver is set if what it has may be from a history that was abandoned.
	failedOver bool
}

type shardState int

const (
	closed shardState = iota
	streaming
	// retired is for good: all that the filter names was dropped.
	retired
)

func (m *mirror) String() string {
	return fmt.Sprintf("the mirror with legacy=%v scope=%s collections=%s", m.legacy, m.scope, m.members)
}

func (m *mirror) wants(c *collections.Collection) bool {
	switch {
	case m.legacy:
		return c.ID == 0
	case m.scope != 0:
		return c.Scope == m.scope
	}
	return m.members == nil || slices.Contains(m.members, c.ID)
}

func (m *mirror) connect(s *site, window int) {
	for id := len(m.shards); id < s.Options.Config.Buckets[0].VBuckets; id++ {
		m.shards = append(m.shards, &shard{from: from{vbucket: uint16(id)}, documents: map[name]string{}, members: slices.Clone(m.members)})
	}
	if m.site = s; m.legacy {
		m.feed = s.legacyProducer()
	} else {
		m.feed = s.producer(protocol.OpenDeleteTimes, "enable_expiry_opcode", "set_noop_interval=86400")
	}
	m.feed.OK(control("connection_buffer_size=" + strconv.Itoa(window)))
	m.request()
}

func (m *mirror) stop() {
	if m.feed != nil {
		_ = m.feed.Close()
		m.feed = nil
	}
	for _, s := range m.shards {
		if s.state == streaming {
			s.state = closed
		}
	}
}

// request asks for the streams that are closed.
func (m *mirror) request() {
	for _, s := range m.shards {
		if s.state != closed {
			continue
		}
		if m.scope != 0 {
			s.filter = fmt.Sprintf(`{"scope":"%s"}`, m.scope)
		} else if m.members != nil {
			s.filter = `{"collections":` + strings.ReplaceAll(fmt.Sprintf("%q", s.members), " ", ",") + "}"
		}
		p := s.packet()
		p.Opaque, s.state, s.marker = uint32(s.vbucket), streaming, [2]uint64{}
		m.feed.Post(p)
	}
}

func (m *mirror) receive(p *protocol.Packet) {
	s := m.shards[p.Opaque]
	if p.Response {
		m.answered(s, p)
		return
	}
	m.feed.acknowledge(p.Size())
	switch p.Opcode {
	case protocol.OpDCPMarker:
		s.marker = [2]uint64{u64(p.Extras, 0), u64(p.Extras, 8)}
		require.Greater(m.t, s.marker[1], s.start, "%s: a snapshot ends where it has been", m)
		if !m.legacy { // whose snapshot may end in a tombstone that was purged
			require.True(m.t, s.start == s.snapshot[1] || (s.marker[0] == s.snapshot[0] && s.marker[1] >= s.snapshot[1]),
				"%s is at %d in %v, and was sent %v", m, s.start, s.snapshot, s.marker)
		}
	case protocol.OpDCPStreamEnd:
		if s.state = closed; !m.legacy {
			require.EqualValues(m.t, protocol.EndFilterEmpty, u32(p.Extras, 0))
			s.state = retired
		}
	default:
		seqno := u64(p.Extras, 0)
		require.True(m.t, seqno > s.start && s.marker[0] <= seqno && seqno <= s.marker[1], "%s at %d in %v: %s", m, s.start, s.marker, describe(p, m.feed.Features))
		s.start, s.snapshot = seqno, s.marker
		s.apply(p, m.feed.Features)
	}
}

func (s *shard) apply(p *protocol.Packet, features protocol.Features) {
	switch p.Opcode {
	case protocol.OpDCPSeqnoAdvanced:
	case protocol.OpDCPSystemEvent:
		if kind := u32(p.Extras, 8); kind == begin || kind == drop {
			s.empty(document.CollectionID(u32(p.Value, 12)))
		}
	default:
		id, key := splitKey(p.Key, features)
		n := name{document.CollectionID(id), key}
		if delete(s.documents, n); p.Opcode == protocol.OpDCPMutation {
			s.documents[n] = version(p)
		}
	}
}

func (s *shard) empty(id document.CollectionID) {
	maps.DeleteFunc(s.documents, func(n name, _ string) bool { return n.collection == id })
}

func (m *mirror) answered(s *shard, p *protocol.Packet) {
	switch p.Status {
	case protocol.StatusOK:
		s.uuid, s.failedOver = u64(p.Value, 0), false
	case protocol.StatusRollback:
		// A crash is no reason. A legacy client is told in this way of a flush.
		status, err := m.site.Default().Census.Inspect(inspectAll)
		require.NoError(m.t, err)
		require.True(m.t, s.failedOver || m.legacy || s.start < uint64(status[s.vbucket].Purge), "%s must roll back from %d", m, s.start)
		s.from, s.state = from{vbucket: s.vbucket}, closed
		clear(s.documents)
	case protocol.StatusUnknownScope:
		s.state = retired
		clear(s.documents)
	case protocol.StatusUnknownCollection:
		s.members = slices.DeleteFunc(s.members, func(id document.CollectionID) bool {
			dropped := m.site.Default().Manifest.Load().Collection(id) == nil
			if dropped {
				s.empty(id)
			}
			return dropped
		})
		if s.state = closed; !m.legacy && len(s.members) == 0 {
			s.state = retired
		}
	default:
		require.NoError(m.t, p.Err(), m)
	}
}

// catchUp reads until each shard has retired or has its last documents, and
// returns the copy.
func (m *mirror) catchUp(last func(vbucket uint16) map[name]string) map[name]string {
	whole := map[name]string{}
	for _, s := range m.shards {
		want := last(s.vbucket)
		behind := func() bool {
			for n, v := range want {
				if s.documents[n] != v {
					return true
				}
			}
			return len(want) == 0
		}
		for s.state != retired && behind() {
			m.request()
			m.receive(new(m.feed.next()))
		}
		maps.Copy(whole, s.documents)
	}
	return whole
}
