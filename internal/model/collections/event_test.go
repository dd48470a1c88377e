package collections

import (
	"encoding/hex"
	"testing"

	flatbuffers "github.com/google/flatbuffers/go"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
)

func sampleEvents() []Event {
	full := &Collection{ID: 0x12f, Scope: 9, Name: "beer", MaxTTL: TTL{true, 60}, History: true, Metered: true, FlushUID: 6}
	return []Event{
		{Kind: Begin, Seqno: 1, UID: 7, Collection: full, DefaultHigh: 44},
		{Kind: Modify, Seqno: 2, UID: 7, Collection: full, DefaultHigh: 44},
		{Kind: End, Seqno: 3, UID: 7, Collection: &Collection{ID: 0x12f, Scope: 9, Name: "_"}},
		{Kind: ScopeCreate, Seqno: 4, UID: 7, Scope: Scope{9, "shop"}},
		{Kind: ScopeDrop, Seqno: 5, UID: 7, Scope: Scope{9, "_"}},
	}
}

// Couchbase's consumers read by slot, so this does too, without the generated code.
func TestEventSlots(t *testing.T) {
	collection := []any{uint64(7), uint32(9), uint32(0x12f), true, uint32(60), "beer", true, uint64(44), true, uint64(6)}
	slots := map[EventKind][]any{
		Begin: collection, Modify: collection,
		End:         {uint64(7), uint32(9), uint32(0x12f), true},
		ScopeCreate: {uint64(7), uint32(9), "shop"},
		ScopeDrop:   {uint64(7), uint32(9), true},
	}
	for _, e := range sampleEvents() {
		b := e.Item(1).Value
		require.Equal(t, b, e.Packet(true).Value)
		table := flatbuffers.Table{Bytes: b, Pos: flatbuffers.GetUOffsetT(b)}
		for i, want := range slots[e.Kind] {
			slot := flatbuffers.VOffsetT(4 + 2*i)
			var got any
			switch want.(type) {
			case uint64:
				got = table.GetUint64Slot(slot, 0)
			case uint32:
				got = table.GetUint32Slot(slot, 0)
			case bool:
				got = table.GetBoolSlot(slot, false)
			case string:
				got = table.String(table.Pos + flatbuffers.UOffsetT(table.Offset(slot)))
			}
			require.Equal(t, want, got, "slot %d of event %d", i, e.Kind)
		}
	}
}

// The specification's example, whose scope and collection IDs are put in order.
// Its manifest also drops the default collection.
func TestBeginExample(t *testing.T) {
	m, err := Parse([]byte(`{"uid":"2","scopes":[{"uid":"0","name":"_default","collections":[{"uid":"8","name":"mycollection","max_ttl":72000}]}]}`))
	require.NoError(t, err)
	events := Diff(Initial(), m)
	require.Len(t, events, 2)
	require.Equal(t, End, events[0].Kind)
	events[1].Seqno = 4
	p := events[1].Packet(false)
	p.VBucket, p.Opaque = 0x210, 0x1210
	require.Equal(t, "805f000c0d0002100000002d000012100000000000000000"+"00000000000000040000000001"+
		hex.EncodeToString([]byte("mycollection"))+"0000000000000002"+"00000000"+"00000008"+"00011940", hex.EncodeToString(p.AppendTo(nil)))
	parsed, err := ParseEvent(&p)
	require.NoError(t, err)
	require.Equal(t, events[1], parsed)
}

func TestEventsSurviveStoreAndStream(t *testing.T) {
	for _, e := range sampleEvents() {
		stored, err := EventOf(new(e.Item(1)))
		require.NoError(t, err)
		require.Equal(t, e, stored)
		streamed, err := ParseEvent(new(e.Packet(true)))
		require.NoError(t, err)
		require.Equal(t, e, streamed)
	}
}

func TestMalformedEvents(t *testing.T) {
	begin := Event{Kind: Begin, Seqno: 1, Collection: &Collection{ID: 8, Name: "beer"}}
	for cause, damage := range map[string]func(*protocol.Packet){
		"13 bytes of extras":       func(p *protocol.Packet) { p.Extras = p.Extras[:12] },
		"no such event":            func(p *protocol.Packet) { p.Extras[11] = 2 },
		"no version 0":             func(p *protocol.Packet) { p.Extras[11] = byte(Modify) },
		"no version 3":             func(p *protocol.Packet) { p.Extras[12] = 3 },
		"16 bytes, not 20":         func(p *protocol.Packet) { p.Extras[12] = versionWithTTL },
		"malformed FlatBuffers":    func(p *protocol.Packet) { p.Extras[12], p.Value = versionFlatBuffers, []byte{0xff, 0, 0, 0} },
		"reserved":                 func(p *protocol.Packet) { p.Value[15] = 1 },
		"invalid collection name:": func(p *protocol.Packet) { p.Key = nil },
	} {
		p := begin.Packet(false)
		damage(&p)
		_, err := ParseEvent(&p)
		require.ErrorContains(t, err, cause)
		require.Equal(t, protocol.StatusInvalid, protocol.StatusOf(err))
	}
}

func FuzzParseEvent(f *testing.F) {
	for _, e := range sampleEvents() {
		for _, flatBuffers := range []bool{false, true} {
			p := e.Packet(flatBuffers)
			f.Add(p.Extras, p.Key, p.Value)
			f.Add(p.Extras, p.Key, p.Value[:len(p.Value)/2])
		}
	}
	f.Fuzz(func(t *testing.T, extras, key, value []byte) {
		e, err := ParseEvent(&protocol.Packet{Extras: extras, Key: key, Value: value})
		if err != nil {
			require.Equal(t, protocol.StatusInvalid, protocol.StatusOf(err))
			return
		}
		stored, err := EventOf(new(e.Item(1)))
		require.NoError(t, err)
		require.Equal(t, e.Packet(true).Value, stored.Packet(true).Value)
		NewLedger().Apply(&e)
	})
}
