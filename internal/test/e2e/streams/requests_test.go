package streams

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
)

func TestOpen(t *testing.T) {
	t.Parallel()
	s := start(t)
	c := s.admin(modernFeatures...)
	for _, p := range []*protocol.Packet{
		from{}.packet(), control("enable_noop"),
		openPacket("a", 0x03), openPacket("a", 0x49), openPacket("a", 0x101), openPacket("", 1), openPacket(strings.Repeat("a", 201), 1),
		{Opcode: protocol.OpDCPOpen, Key: []byte("a"), Extras: be32(1)},
	} {
		c.Expect(protocol.StatusInvalid, p)
	}
	c.OK(openPacket("a", 1))
	c.Expect(protocol.StatusInvalid, openPacket("b", 1))
	require.Equal(t, be64(s.uuid(), 0), c.OK(&protocol.Packet{Opcode: protocol.OpDCPFailoverLog}).Value)

	s.admin(protocol.FeatureUnordered).Expect(protocol.StatusNotSupported, openPacket("b", 1))
	s.Dial(wire.Options{Agent: "anonymous"}).Expect(protocol.StatusForbidden, openPacket("a consumer", 0))

	s.admin().OK(openPacket("a", 1))
	(&feed{c, t}).expectDisconnect()
}

func TestControls(t *testing.T) {
	t.Parallel()
	f := start(t).legacyProducer()
	for _, setting := range []string{
		"set_noop_interval=120", "connection_buffer_size=0", "set_priority=high", "supports_cursor_dropping",
		"enable_out_of_order_snapshots=true_with_seqno_advanced", "backfill_order=sequential", "enable_noop=false",
	} {
		f.OK(control(setting))
	}
	for _, setting := range []string{
		"enable_magic", "enable_noop=yes", "set_noop_interval=0", "set_noop_interval=NaN", "connection_buffer_size=-1",
		"set_priority=urgent", "max_marker_version=3", "force_value_compression",
	} {
		key, _, _ := strings.Cut(setting, "=")
		require.ErrorContains(t, new(f.Expect(protocol.StatusInvalid, control(setting))).Err(), key)
	}
	f.Expect(protocol.StatusNotSupported, control("change_streams"))
}

func TestARefusedRequestHarmsNoOtherStream(t *testing.T) {
	t.Parallel()
	s := start(t, vbuckets(3))
	s.manifest(1, shop(carts))
	s.kv.OK(&protocol.Packet{Opcode: protocol.OpSetVBucket, VBucket: 2, Extras: be32(uint32(document.Dead))})
	f := s.producer(0).stream(from{vbucket: 1, flags: protocol.StreamFromLatest})

	short, keyed := from{}.packet(), from{}.packet()
	short.Extras, keyed.Key = short.Extras[:47], []byte("k")
	f.Expect(protocol.StatusInvalid, short)
	f.Expect(protocol.StatusInvalid, keyed)
	f.Expect(protocol.StatusInvalid, &protocol.Packet{Opcode: protocol.OpDCPBufferAck})
	for request, status := range map[from]protocol.Status{
		{flags: 0x08}:                    protocol.StatusInvalid,
		{flags: protocol.StreamTakeover}: protocol.StatusNotSupported,
		{vbucket: 3}:                     protocol.StatusNotMyVBucket,
		{vbucket: 1}:                     protocol.StatusExists,

		{start: 2, end: 1}:                    protocol.StatusRange,
		{start: 1, snapshot: [2]uint64{2, 3}}: protocol.StatusRange,
		{start: 4, snapshot: [2]uint64{2, 3}}: protocol.StatusRange,
		{filter: `{"collections":["8","9"]}`}: protocol.StatusUnknownCollection,
		{filter: `{"collections":["1"]}`}:     protocol.StatusUnknownCollection,
		{filter: `{"scope":"8"}`}:             protocol.StatusUnknownScope,
		{filter: `{"sid":1}`}:                 protocol.StatusBadStreamID,

		// Of two faults, the protocol says which is reported.
		{vbucket: 2, start: 2, end: 1}:    protocol.StatusNotMyVBucket,
		{start: 2, end: 1, filter: "{"}:   protocol.StatusRange,
		{filter: `{"sid":1,"scope":"8"}`}: protocol.StatusUnknownScope,
		{vbucket: 1, start: 1, uuid: 1}:   protocol.StatusExists,
	} {
		require.Equal(t, status, f.Do(request.packet()).Status, "%+v", request)
	}
	for _, filter := range []string{
		`{`, `[]`, `null`, `{}`, `{"colections":["8"]}`, `{"collections":[]}`, `{"collections":null}`, `{"collections":[8]}`, `{"collections":"8"}`,
		`{"collections":["0x8"]}`, `{"collections":["100000008"]}`, `{"scope":32}`, `{"scope":"20","collections":["8"]}`,
		`{"sid":"1"}`, `{"sid":65536}`, `{"purge_seqno":1}`, `{"purge_seqno":"-1"}`, `{"uid":"1"} x`,
		`{"collections":[` + strings.Repeat(`"8",`, 1<<18) + `"8"]}`,
	} {
		require.ErrorContains(t, new(f.Expect(protocol.StatusInvalid, from{filter: filter}.packet())).Err(), "invalid stream filter", "%.40s", filter)
	}

	p := s.kv.Set(8, "k", "v")
	p.VBucket = 1
	s.kv.OK(p)
	f.expect("memory 2-3", "3 set 8/k=v")

	noNoops := newFeed(t, s.admin(modernFeatures...), protocol.OpenProducer)
	noNoops.Expect(protocol.StatusNotMyVBucket, from{vbucket: 2}.packet())
	noNoops.Expect(protocol.StatusNotSupported, from{start: 2, end: 1}.packet())
	s.legacyProducer().Expect(protocol.StatusInvalid, from{filter: `{"collections":["0"]}`}.packet())
}
