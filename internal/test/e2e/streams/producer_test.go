package streams

import (
	"slices"
	"testing"
	"time"

	"github.com/golang/snappy"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func TestBackfillJoinsTheLiveStream(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.set(0, "a", "1")
	s.set(0, "b", "2")
	s.set(0, "a", "3")
	s.remove(0, "b")
	f := s.producer(0)
	require.Equal(t, be64(s.uuid(), 0), f.OK(from{}.packet()).Value)
	f.expect("disk 0-4", "3 set 0/a=3", "4 delete 0/b")
	s.kv.OK(s.kv.Set(0, "c", "5"))
	f.expect("memory 5-5", "5 set 0/c=5")
	f.expectNothing()
}

func TestWhereAStreamStartsAndEnds(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.fill(3, "v")
	f, uuid := s.producer(0), s.uuid()
	for _, c := range []struct {
		from
		want []string
	}{
		{from{uuid: uuid, start: 2, end: 2}, []string{"end 0"}},
		{from{uuid: uuid, start: 3, flags: protocol.StreamToLatest}, []string{"end 0"}},
		{from{uuid: uuid, start: 1, end: 2}, []string{"disk 1-3", "2 set 0/k1=v", "3 set 0/k2=v", "end 0"}},
		{from{uuid: uuid, start: 2, snapshot: [2]uint64{0, 3}, flags: protocol.StreamDiskOnly}, []string{"disk 0-3", "3 set 0/k2=v", "end 0"}},
	} {
		f.stream(c.from).expect(c.want...)
	}
	f.stream(from{flags: protocol.StreamFromLatest, end: 4})
	s.set(0, "later", "v")
	f.expect("memory 3-4", "4 set 0/later=v", "end 0")
}

func TestTheFieldsOfAChange(t *testing.T) {
	t.Parallel()
	s := start(t)
	v1, v2 := s.producer(0, "enable_expiry_opcode").stream(from{}), s.producer(protocol.OpenDeleteTimes).stream(from{})
	expiries := s.producer(protocol.OpenDeleteTimes, "enable_expiry_opcode").stream(from{})
	expiry := uint32(s.Now().Unix()) + 600
	set := s.kv.Set(0, "k", `{"n":1}`)
	set.Extras = be32(0xcafe, expiry)
	cas := s.kv.OK(testbed.Durable(set)).CAS
	s.Advance(20 * time.Minute)
	before := uint32(s.Now().Unix())
	s.post("compact")
	after := uint32(s.Now().Unix())

	for _, c := range []struct {
		*feed
		gone   string
		extras int
	}{{v1, "2 delete 0/k", 18}, {v2, "2 delete 0/k", 21}, {expiries, "2 expire 0/k", 20}} {
		c.expect("memory 0-1")
		require.Equal(t, protocol.Packet{
			Opcode: protocol.OpDCPMutation, Datatype: 1, Opaque: streamOpaque, CAS: cas, Frames: []byte{}, Key: []byte("\x00k"), Value: set.Value,
			Extras: slices.Concat(be64(1, 1), be32(0xcafe, expiry, 0), []byte{0, 0, 0}),
		}, c.next())
		c.expect("memory 2-2")
		p := c.next()
		require.Equal(t, c.gone, describe(&p, c.Features))
		require.Len(t, p.Extras, c.extras)
		require.EqualValues(t, 2, u64(p.Extras, 8), "the revision")
		require.Greater(t, p.CAS, cas)
		if c.extras > 18 {
			require.True(t, before <= u32(p.Extras, 16) && u32(p.Extras, 16) <= after, "the time of deletion")
		}
	}
}

// setXattr returns a sub-document upsert of one extended attribute.
func setXattr(c *testbed.Conn, id document.CollectionID, key, name, value string) *protocol.Packet {
	const xattrPath, onTombstoneToo = 0x04, 0x04
	p := c.Keyed(protocol.OpSubdocMutate, id, key)
	p.Extras = []byte{onTombstoneToo}
	p.Value = slices.Concat([]byte{byte(protocol.OpSubdocUpsert), xattrPath, 0, byte(len(name))}, be32(uint32(len(value))), []byte(name+value))
	return p
}

func xattrSection(pairs ...string) string {
	var b []byte
	for i := 0; i < len(pairs); i += 2 {
		pair := pairs[i] + "\x00" + pairs[i+1] + "\x00"
		b = append(append(b, be32(uint32(len(pair)))...), pair...)
	}
	return string(be32(uint32(len(b)))) + string(b)
}

func TestValuesAndXattrs(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.set(0, "live", "{}")
	s.kv.OK(setXattr(s.kv, 0, "live", "user", "1"))
	s.set(0, "gone", "{}")
	s.kv.OK(setXattr(s.kv, 0, "gone", "_sys", "2"))
	s.remove(0, "gone")
	s.kv.Expect(protocol.StatusOKDeleted, testbed.Durable(setXattr(s.kv, 0, "gone", "user", "3")))

	type body struct {
		datatype uint8
		value    string
	}
	user, system := xattrSection("user", "1"), xattrSection("_sys", "2")
	for flags, want := range map[protocol.OpenFlags][2]body{
		0:                            {{1, "{}"}, {}},
		protocol.OpenNoValue:         {},
		protocol.OpenNoValueTrueType: {{1, ""}, {}},
		protocol.OpenXattrs:          {{5, user + "{}"}, {4, system}},

		protocol.OpenXattrs | protocol.OpenNoValue:           {{4, user}, {4, system}},
		protocol.OpenXattrs | protocol.OpenDeletedUserXattrs: {{5, user + "{}"}, {4, xattrSection("_sys", "2", "user", "3")}},
	} {
		f := s.producer(flags).stream(from{})
		f.expect("disk 0-6")
		live, gone := f.next(), f.next()
		require.Equal(t, want, [2]body{{live.Datatype, string(live.Value)}, {gone.Datatype, string(gone.Value)}}, "open flags %#x", flags)
	}

	f := s.producer(0, "force_value_compression").stream(from{})
	f.expect("disk 0-6")
	p := f.next()
	value, err := snappy.Decode(nil, p.Value)
	require.NoError(t, err)
	require.Equal(t, body{3, "{}"}, body{p.Datatype, string(value)})
}

func TestSkippingTheDeletesOfTheFirstBackfill(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.fill(2, "v")
	s.remove(0, "k1")
	f := s.producer(protocol.OpenSkipFirstDeletes).stream(from{})
	f.expect("disk 0-3", "1 set 0/k0=v", "3 advanced")
	s.remove(0, "k0")
	f.expect("memory 4-4", "4 delete 0/k0")
}

func TestExtendedMarker(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.fill(2, "v")
	s.remove(0, "k0")
	s.set(0, "k2", "v")
	s.purge()
	p := s.producer(0, "max_marker_version=2.2").stream(from{}).next()
	require.Equal(t, []byte{2}, p.Extras)
	require.Equal(t, slices.Concat(be64(0, 4), be32(6), be64(4, 0, 3, 0)), p.Value)
}

func closeStream(sid uint16) *protocol.Packet {
	p := &protocol.Packet{Opcode: protocol.OpDCPCloseStream}
	if sid != 0 {
		p.Frames = []byte{0x22, byte(sid >> 8), byte(sid)}
	}
	return p
}

func TestClosingAStream(t *testing.T) {
	t.Parallel()
	s := start(t)
	silent, told := s.producer(0).stream(from{}), s.producer(0, "send_stream_end_on_client_close_stream", "v7_dcp_status_codes").stream(from{})
	silent.OK(closeStream(0))
	told.OK(closeStream(0))
	told.expect("end 1")
	s.set(0, "k", "v")
	silent.expectNothing()
	silent.Expect(protocol.StatusNotFound, closeStream(0))
	told.Expect(protocol.StatusNoStream, closeStream(0))
	silent.stream(from{}).expect("disk 0-1", "1 set 0/k=v")
}

func TestStreamIDs(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.manifest(1, shop(carts, orders))
	f := s.producer(0, "enable_stream_id", "send_stream_end_on_client_close_stream")
	latest := func(filter string) from { return from{flags: protocol.StreamFromLatest, filter: filter} }
	f.Expect(protocol.StatusBadStreamID, latest("").packet())
	f.Expect(protocol.StatusBadStreamID, latest(`{"sid":0}`).packet())
	f.stream(latest(`{"sid":1,"collections":["8"]}`)).stream(latest(`{"sid":300,"collections":["9"]}`))
	f.Expect(protocol.StatusExists, latest(`{"sid":1}`).packet())
	f.Expect(protocol.StatusInvalid, control("enable_stream_id=false"))

	s.set(8, "c", "v")
	f.expect("memory 3-4 sid=1", "4 set 8/c=v sid=1")
	f.Expect(protocol.StatusBadStreamID, closeStream(0))
	f.Expect(protocol.StatusNotFound, closeStream(2))
	f.OK(closeStream(1))
	f.expect("end 1 sid=1")
	s.set(8, "c", "v")
	s.set(9, "o", "v")
	f.expect("memory 3-6 sid=300", "6 set 9/o=v sid=300")
}

func TestAllSeqnos(t *testing.T) {
	t.Parallel()
	s := start(t, vbuckets(3))
	s.manifest(1, shop(carts))
	for _, id := range []document.CollectionID{0, 8, 8} {
		p := s.kv.Set(id, "k", "v")
		p.VBucket = 0
		s.kv.OK(p)
	}
	s.kv.OK(&protocol.Packet{Opcode: protocol.OpSetVBucket, VBucket: 1, Extras: be32(uint32(document.Replica))})
	s.kv.OK(&protocol.Packet{Opcode: protocol.OpSetVBucket, VBucket: 2, Extras: be32(uint32(document.Dead))})
	ask := func(extras ...uint32) *protocol.Packet {
		return &protocol.Packet{Opcode: protocol.OpAllSeqnos, Extras: be32(extras...)}
	}
	entry := func(vbucket byte, seqno uint64) []byte { return append([]byte{0, vbucket}, be64(seqno)...) }
	require.Equal(t, append(entry(0, 5), entry(1, 2)...), s.kv.OK(ask()).Value)
	require.Equal(t, entry(1, 2), s.kv.OK(ask(2)).Value)
	require.Equal(t, entry(2, 2), s.kv.OK(ask(4)).Value)
	require.Equal(t, entry(0, 3), s.kv.OK(ask(1, 0)).Value)
	s.kv.Expect(protocol.StatusUnknownCollection, ask(1, 9))
	s.kv.Expect(protocol.StatusInvalid, ask(5))

	legacy := s.admin(legacyFeatures...)
	require.Equal(t, entry(0, 3), legacy.OK(ask(1)).Value)
	legacy.Expect(protocol.StatusInvalid, ask(1, 8))
}

func TestAStateChangeEndsAStream(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.set(0, "k", "v")
	f := s.producer(0).stream(from{})
	f.expect("disk 0-1", "1 set 0/k=v")
	s.setState(document.Replica)
	f.expect("end 2")
	f.Expect(protocol.StatusNotMyVBucket, from{flags: protocol.StreamActiveOnly}.packet())
	f.stream(from{}).expect("disk 0-1", "1 set 0/k=v")
	s.kv.OK(&protocol.Packet{Opcode: protocol.OpDeleteVBucket})
	f.expect("end 2")
	f.Expect(protocol.StatusNotMyVBucket, from{}.packet())
}

func TestNoops(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.set(0, "k", "v")
	f := s.producer(0, "connection_buffer_size=1").stream(from{})
	f.expect("disk 0-1")
	f.OK(control("set_noop_interval=0.01"))
	for range 2 { // although the window is full
		p := f.Next()
		require.Equal(t, protocol.OpDCPNoop, p.Opcode)
		f.OK(&protocol.Packet{Opcode: protocol.OpDCPNoop}) // no second one comes meanwhile
		f.Post(new(p.Reply()))
	}
	require.Equal(t, protocol.OpDCPNoop, f.Next().Opcode)
	s.Advance(7 * time.Minute)
	f.expectDisconnect()
}
