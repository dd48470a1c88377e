package documents

import (
	"encoding/binary"
	"strings"
	"testing"
	"time"

	"github.com/golang/snappy"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

func TestLifeOfADocument(t *testing.T) {
	c := testbed.Start(t).Connect()
	key := func(op protocol.Opcode, value string, extras []byte) *protocol.Packet {
		return like(c.Set(carts, "k", value), op, extras)
	}
	c.Expect(protocol.StatusNotFound, key(protocol.OpReplace, "0", u32(0, 0)))
	c.Expect(protocol.StatusNotStored, key(protocol.OpAppend, "0", nil))
	added := c.OK(key(protocol.OpAdd, "2", u32(0xfeed, 0)))
	c.Expect(protocol.StatusExists, key(protocol.OpAdd, "0", u32(0, 0)))
	c.OK(withCAS(key(protocol.OpAppend, "3", nil), added.CAS))
	c.Expect(protocol.StatusExists, withCAS(key(protocol.OpPrepend, "0", nil), added.CAS))
	c.OK(key(protocol.OpPrepend, "1", nil))
	counted := c.OK(key(protocol.OpDecrement, "", u32(0, 23, 0, 0, 0)))
	require.Equal(t, u32(0, 100), counted.Value)

	got := c.OK(key(protocol.OpGetK, "", nil))
	require.Equal(t, protocol.Packet{
		Response: true, Opcode: protocol.OpGetK, Datatype: uint8(document.JSON), CAS: counted.CAS,
		Frames: []byte{}, Extras: u32(0xfeed), Key: []byte("\x08k"), Value: []byte("100"),
	}, got)
	c.Expect(protocol.StatusNotFound, c.Get(orders, "k"))

	deleted := c.OK(c.Delete(carts, "k"))
	require.Equal(t, binary.BigEndian.Uint64(added.Extras[8:])+4, binary.BigEndian.Uint64(deleted.Extras[8:]))
	c.Expect(protocol.StatusNotFound, c.Get(carts, "k"))
	meta := c.OK(key(protocol.OpGetMeta, "", nil))
	require.Equal(t, u32(1), meta.Extras[:4], "deleted")
	require.Equal(t, u32(0, 5), meta.Extras[12:], "revision")
}

func TestQuietFormsSpeakOnlyWhenThereIsNews(t *testing.T) {
	c := testbed.Start(t).Dial(wire.Options{})
	c.Post(
		like(c.Set(0, "a", "1"), protocol.OpSetQ, u32(0, 0)),
		like(c.Set(0, "a", "2"), protocol.OpAddQ, u32(0, 0)),
		like(c.Get(0, "a"), protocol.OpIncrementQ, u32(0, 1, 0, 0, 0)),
		like(c.Get(0, "missing"), protocol.OpGetKQ, nil),
		like(c.Get(0, "missing"), protocol.OpGATQ, u32(0)),
		like(c.Get(0, "a"), protocol.OpGATKQ, u32(0)),
		like(c.Get(0, "a"), protocol.OpDeleteQ, nil),
		like(c.Get(0, "a"), protocol.OpGetQ, nil),
		&protocol.Packet{Opcode: protocol.OpNoop},
	)
	refused, found, end := c.Next(), c.Next(), c.Next()
	require.Equal(t, []protocol.Opcode{protocol.OpAddQ, protocol.OpGATKQ, protocol.OpNoop}, []protocol.Opcode{refused.Opcode, found.Opcode, end.Opcode})
	require.Equal(t, protocol.StatusExists, refused.Status)
	require.Equal(t, "a=2", string(found.Key)+"="+string(found.Value))
}

func TestMemcachedClientsShareTheDefaultCollection(t *testing.T) {
	n := testbed.Start(t)
	plain, sdk := n.Dial(wire.Options{}), n.Connect()
	for _, key := range strings.Fields("a b c d e f g h") {
		set := plain.Set(0, key, key)
		set.VBucket = 0
		plain.OK(set)
		require.Equal(t, key, string(sdk.OK(sdk.Get(0, key)).Value))
	}
	sdk.OK(sdk.Set(carts, "a", "kept"))
	plain.OK(&protocol.Packet{Opcode: protocol.OpFlush})
	sdk.Expect(protocol.StatusNotFound, sdk.Get(0, "a"))
	sdk.OK(sdk.Get(carts, "a"))
	sdk.OK(&protocol.Packet{Opcode: protocol.OpFlush})
	sdk.Expect(protocol.StatusNotFound, sdk.Get(carts, "a"))
}

func TestExpiryTouchAndPreserve(t *testing.T) {
	n := testbed.Start(t)
	c := n.Connect()
	for _, key := range []string{"plain", "touched", "preserved", "overwritten"} {
		c.OK(testbed.Expiring(c.Set(carts, key, "1"), 100))
	}
	c.OK(testbed.Expiring(c.Set(carts, "absolute", "1"), uint32(n.Now().Unix()+100)))
	c.OK(like(c.Get(carts, "touched"), protocol.OpTouch, u32(1000)))
	c.OK(c.Set(carts, "overwritten", "2"))
	preserve := c.Set(carts, "preserved", "2")
	preserve.Frames = []byte{0x50}
	c.OK(preserve)

	n.Advance(500 * time.Second)
	n.Restart()
	c = n.Connect()
	for key, want := range map[string]protocol.Status{
		"plain": protocol.StatusNotFound, "absolute": protocol.StatusNotFound, "preserved": protocol.StatusNotFound,
		"touched": protocol.StatusOK, "overwritten": protocol.StatusOK,
	} {
		c.Expect(want, c.Get(carts, key))
	}
}

func TestLockKeepsWritersOutUntilItLapses(t *testing.T) {
	n := testbed.Start(t)
	c := n.Connect()
	lock := like(c.Get(carts, "k"), protocol.OpGetAndLock, u32(20))
	c.OK(c.Set(carts, "k", "1"))
	opener := c.OK(lock).CAS
	c.Expect(protocol.StatusLocked, lock)
	c.Expect(protocol.StatusLocked, c.Delete(carts, "k"))
	require.EqualValues(t, uint64(document.LockedCAS), c.OK(c.Get(carts, "k")).CAS)
	unlock := withCAS(like(c.Get(carts, "k"), protocol.OpUnlock, nil), opener)
	c.OK(unlock)
	c.Expect(protocol.StatusNotLocked, unlock)
	c.OK(lock)
	n.Advance(21 * time.Second)
	c.OK(c.Set(carts, "k", "2"))
}

func TestEachDurabilityLevelSurvivesPowerLoss(t *testing.T) {
	n := testbed.Start(t)
	for level := byte(1); level <= 3; level++ {
		c := n.Connect()
		set := c.Set(carts, "k", string('0'+level))
		set.Frames = []byte{0x11, level}
		token := c.OK(set).Extras
		observed := c.OK(&protocol.Packet{Opcode: protocol.OpObserveSeqno, VBucket: set.VBucket, Value: token[:8]}).Value
		require.Equal(t, token, observed[3:19], "uuid and persisted seqno")
		n.Crash()
		c = n.Connect()
		require.Equal(t, set.Value, c.OK(c.Get(carts, "k")).Value)
	}
}

func TestDurableBucketSyncsEveryWrite(t *testing.T) {
	n := testbed.Start(t, func(cfg *config.Config) { cfg.Buckets[0].Durable = true })
	fill(t, n.Connect(), carts, 500, one)
	n.Crash()
	require.Equal(t, 500, stat(t, n.Connect(), "curr_items"))
}

func TestLargestKeyAndValue(t *testing.T) {
	n := testbed.Start(t)
	c, key, value := n.Connect(), strings.Repeat("k", 250), strings.Repeat("v", 20<<20)
	set := c.Set(0, key, "")
	set.Value, set.Datatype = snappy.Encode(nil, []byte(value)), uint8(document.Snappy)
	c.OK(set)
	c.Expect(protocol.StatusTooBig, c.Set(0, key, value+"v"))
	c.Expect(protocol.StatusTooBig, like(c.Set(0, key, "v"), protocol.OpAppend, nil))
	n.Restart()
	c = n.Connect()
	require.True(t, value == string(c.OK(c.Get(0, key)).Value))
}

func TestBadRequestsNameTheirCauseAndChangeNothing(t *testing.T) {
	c := testbed.Start(t).Connect()
	cas := c.OK(c.Set(carts, "k", "kept")).CAS
	for cause, bad := range map[string]struct {
		status protocol.Status
		change func(*protocol.Packet)
	}{
		"extras":     {protocol.StatusInvalid, func(p *protocol.Packet) { p.Extras = u32(0) }},
		"empty":      {protocol.StatusInvalid, func(p *protocol.Packet) { p.Key = []byte{8} }},
		"247 bytes":  {protocol.StatusInvalid, func(p *protocol.Packet) { p.Key = append(p.Key, make([]byte, 246)...) }},
		"LEB128":     {protocol.StatusInvalid, func(p *protocol.Packet) { p.Key = []byte("\x88\x00k") }},
		"reserved":   {protocol.StatusInvalid, func(p *protocol.Packet) { p.Key = []byte("\x01k") }},
		"datatype":   {protocol.StatusInvalid, func(p *protocol.Packet) { p.Datatype = 0x80 }},
		"snappy":     {protocol.StatusInvalid, func(p *protocol.Packet) { p.Datatype = uint8(document.Snappy) }},
		"no CAS":     {protocol.StatusInvalid, func(p *protocol.Packet) { p.Opcode, p.CAS = protocol.OpAdd, 1 }},
		"level":      {protocol.StatusBadDurability, func(p *protocol.Packet) { p.Frames = []byte{0x11, 9} }},
		"frame":      {protocol.StatusUnknownFrame, func(p *protocol.Packet) { p.Frames = []byte{0xe0} }},
		"vbucket 8":  {protocol.StatusNotMyVBucket, func(p *protocol.Packet) { p.VBucket = 8 }},
		"opcode":     {protocol.StatusUnknownCommand, func(p *protocol.Packet) { p.Opcode = 0x7f }},
		"with ID 7f": {protocol.StatusUnknownCollection, func(p *protocol.Packet) { p.Key = []byte("\x7fk") }},
	} {
		p := c.Set(carts, "k", "changed")
		bad.change(p)
		require.Contains(t, refusalOf(t, c.Expect(bad.status, p)).Error.Context, cause)
	}
	require.Equal(t, cas, c.OK(c.Get(carts, "k")).CAS)
	require.Equal(t, 1, stat(t, c, "curr_items"))
}

func TestLostFramingEndsTheConnectionAfterEarlierReplies(t *testing.T) {
	c := testbed.Start(t).Connect()
	_, err := c.Write(append(c.Set(carts, "k", "1").AppendTo(nil), "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"...))
	require.NoError(t, err)
	require.Equal(t, protocol.StatusOK, c.Next().Status)
	_, err = c.TryNext()
	require.Error(t, err)
}
