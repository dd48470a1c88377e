package document

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func sampleItem() Item {
	return Item{
		Meta:       Meta{State: Live, Datatype: JSON, Seqno: 0x0203, CAS: 0x0405060708090a0b, Revision: 0x0c, Flags: 0x0d0e0f10, Expiry: 0x11},
		Collection: 8,
		Key:        []byte("key"),
		Xattrs:     xattrsOf("u", "1"),
		Value:      []byte("{}"),
	}
}

// Records are on users' disks, so the layout is spelled out.
const sampleRecord = "\x01\x01" + "\x03\x02\x00\x00\x00\x00\x00\x00" + "\x0b\x0a\x09\x08\x07\x06\x05\x04" +
	"\x0c\x00\x00\x00\x00\x00\x00\x00" + "\x10\x0f\x0e\x0d" + "\x11\x00\x00\x00" + "\x08\x00\x00\x00" +
	"\x00\x00\x00\x04u\x001\x00" + "{}"

func TestRecord(t *testing.T) {
	want := sampleItem()
	require.Equal(t, sampleRecord, string(want.Record()))
	got := Item{Collection: 8, Key: []byte("key")}
	require.NoError(t, got.SetRecord([]byte(sampleRecord)))
	require.Equal(t, want, got)
}

func TestBadRecords(t *testing.T) {
	var it Item
	for size := range len(sampleRecord) - len("{}") {
		require.ErrorIs(t, it.SetRecord([]byte(sampleRecord[:size])), ErrBadRecord, "%d bytes", size)
	}
	require.ErrorIs(t, it.SetRecord([]byte("\x04"+sampleRecord[1:])), ErrBadRecord)
	require.Zero(t, it)
}

func FuzzRecord(f *testing.F) {
	f.Add([]byte(sampleRecord))
	f.Add(make([]byte, recordHeaderSize))
	f.Fuzz(func(t *testing.T, record []byte) {
		var it Item
		if it.SetRecord(record) == nil {
			require.Equal(t, record, it.Record())
		}
	})
}

func TestClonesShareNothing(t *testing.T) {
	original := sampleItem()
	alone := original.Clone()
	first, arena := original.CloneInto(make([]byte, 0, 100))
	second, arena := original.CloneInto(arena)
	require.Len(t, arena, 2*original.Size())

	clear(original.Key)
	clear(original.Xattrs)
	clear(original.Value)
	_, _, _ = append(first.Key, 0xff), append(first.Xattrs, 0xff), append(first.Value, 0xff)
	for _, clone := range []Item{alone, first, second} {
		require.Equal(t, sampleItem(), clone)
	}
}

func TestDue(t *testing.T) {
	due := func(state State, expiry, now Time) bool {
		it := Item{Meta: Meta{State: state, Expiry: expiry}}
		return it.Due(now)
	}
	require.True(t, due(Live, 10, 11))
	require.False(t, due(Live, 10, 10))
	require.False(t, due(Live, 0, 11))
	require.False(t, due(Deleted, 10, 11))
}

func TestUsage(t *testing.T) {
	it := sampleItem()
	live := it.Usage()
	require.Equal(t, Usage{Items: 1, Bytes: 13}, live)
	it.State = Expired
	require.Equal(t, Usage{Items: -1, Bytes: -13, Tombstones: 1}, it.Usage().Minus(live))
	require.Equal(t, int64(2), it.Usage().Plus(live).Records())
	it.State = Absent
	require.Zero(t, it.Usage())
}
