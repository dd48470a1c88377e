package protocol

import "encoding/binary"

// OpenFlags are the options of a DCP connection.
type OpenFlags uint32

// The flags of DCP open.
const (
	OpenProducer          OpenFlags = 0x001
	OpenXattrs            OpenFlags = 0x004
	OpenNoValue           OpenFlags = 0x008
	OpenDeleteTimes       OpenFlags = 0x020
	OpenNoValueTrueType   OpenFlags = 0x040
	OpenDeletedUserXattrs OpenFlags = 0x100
	OpenSkipFirstDeletes  OpenFlags = 0x200
)

// ParseOpen reads the extras of DCP open.
func ParseOpen(extras []byte) (OpenFlags, error) {
	const known = OpenProducer | OpenXattrs | OpenNoValue | OpenDeleteTimes | OpenNoValueTrueType | OpenDeletedUserXattrs | OpenSkipFirstDeletes
	if len(extras) != 8 {
		return 0, Invalidf("DCP open has 8 bytes of extras, not %d", len(extras))
	}
	switch f := OpenFlags(binary.BigEndian.Uint32(extras[4:])); {
	case f&^known != 0:
		return 0, Invalidf("the open flags %#x are unknown", uint32(f&^known))
	case f&OpenNoValue != 0 && f&OpenNoValueTrueType != 0:
		return 0, Invalidf("the two no-value flags, 0x8 and 0x40, exclude each other")
	case f&OpenDeletedUserXattrs != 0 && f&OpenXattrs == 0:
		return 0, Invalidf("the flag for deleted user xattrs, 0x100, needs the one for xattrs, 0x4")
	default:
		return f, nil
	}
}

// Extras returns the extras of DCP open.
func (f OpenFlags) Extras() []byte { return binary.BigEndian.AppendUint64(nil, uint64(f)) }

// StreamFlags are the options of one stream.
type StreamFlags uint32

// The flags of a stream request.
const (
	StreamTakeover      StreamFlags = 0x001
	StreamDiskOnly      StreamFlags = 0x002
	StreamToLatest      StreamFlags = 0x004
	StreamActiveOnly    StreamFlags = 0x010
	StreamStrictUUID    StreamFlags = 0x020
	StreamFromLatest    StreamFlags = 0x040
	StreamIgnorePurged  StreamFlags = 0x080
	StreamCacheTransfer StreamFlags = 0x100
)

// Check refuses the flags that are unknown, or that settee does not honour.
func (f StreamFlags) Check() error {
	const served = StreamDiskOnly | StreamToLatest | StreamActiveOnly | StreamStrictUUID | StreamFromLatest | StreamIgnorePurged
	if unknown := f &^ (served | StreamTakeover | StreamCacheTransfer); unknown != 0 {
		return Invalidf("the stream flags %#x are unknown", uint32(unknown))
	}
	if f&^served != 0 {
		return Errorf(StatusNotSupported, "takeover and cache transfer streams are not supported")
	}
	return nil
}

// StreamRequest is the extras of a stream request.
type StreamRequest struct {
	Flags                      StreamFlags
	Start, End                 uint64
	UUID                       uint64
	SnapshotStart, SnapshotEnd uint64
}

// ParseStreamRequest reads the extras of a stream request.
func ParseStreamRequest(b []byte) (StreamRequest, error) {
	if len(b) != 48 {
		return StreamRequest{}, Invalidf("a stream request has 48 bytes of extras, not %d", len(b))
	}
	at := func(i int) uint64 { return binary.BigEndian.Uint64(b[8*i:]) }
	r := StreamRequest{StreamFlags(binary.BigEndian.Uint32(b)), at(1), at(2), at(3), at(4), at(5)}
	return r, r.Flags.Check()
}

// Extras returns the request's wire form.
func (r StreamRequest) Extras() []byte {
	return AppendUint64s(nil, uint64(r.Flags)<<32, r.Start, r.End, r.UUID, r.SnapshotStart, r.SnapshotEnd)
}

// AppendUint64s appends big-endian integers to b.
func AppendUint64s[T ~uint64](b []byte, values ...T) []byte {
	for _, v := range values {
		b = binary.BigEndian.AppendUint64(b, uint64(v))
	}
	return b
}

// MarkerFlags say where a snapshot comes from.
type MarkerFlags uint32

// The flags of a snapshot marker.
const (
	MarkerMemory     MarkerFlags = 0x1
	MarkerDisk       MarkerFlags = 0x2
	MarkerCheckpoint MarkerFlags = 0x4
	MarkerAck        MarkerFlags = 0x8
)

// Marker announces a snapshot.
type Marker struct {
	Start, End uint64
	Flags      MarkerFlags
	// Purge is the source's purge seqno, which only version 2.2 carries.
	Purge uint64
}

const (
	markerSize   = 20
	markerSize20 = markerSize + 16
	markerSize22 = markerSize20 + 16
)

// Packet returns the marker in version 1 or, if extended, in version 2.2.
func (m Marker) Packet(extended bool) Packet {
	b := binary.BigEndian.AppendUint32(AppendUint64s(nil, m.Start, m.End), uint32(m.Flags))
	if !extended {
		return Packet{Opcode: OpDCPMarker, Extras: b}
	}
	// Every seqno is visible, and none is a prepare.
	return Packet{Opcode: OpDCPMarker, Extras: []byte{2}, Value: AppendUint64s(b, m.End, 0, m.Purge, 0)}
}

// ParseMarker reads a snapshot marker of any version.
func ParseMarker(p *Packet) (Marker, error) {
	b, want := p.Extras, markerSize
	switch string(p.Extras) {
	case "\x00":
		b, want = p.Value, markerSize20
	case "\x02":
		b, want = p.Value, markerSize22
	}
	if len(b) != want {
		return Marker{}, Invalidf("the snapshot marker has %d bytes, not %d", len(b), want)
	}
	m := Marker{Start: binary.BigEndian.Uint64(b), End: binary.BigEndian.Uint64(b[8:]), Flags: MarkerFlags(binary.BigEndian.Uint32(b[16:]))}
	if want == markerSize22 {
		m.Purge = binary.BigEndian.Uint64(b[markerSize20:])
	}
	if m.Start > m.End {
		return m, Invalidf("the snapshot starts at %d, after its end at %d", m.Start, m.End)
	}
	return m, nil
}

// EndReason says why a stream ended.
type EndReason uint32

// The reasons that settee gives.
const (
	EndOK             EndReason = 0
	EndClosed         EndReason = 1
	EndStateChanged   EndReason = 2
	EndBackfillFailed EndReason = 5
	EndFilterEmpty    EndReason = 7
)
