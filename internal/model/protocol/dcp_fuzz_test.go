package protocol

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzStreamMessages(f *testing.F) {
	f.Add((OpenProducer | OpenXattrs).Extras(), []byte{})
	f.Add(StreamRequest{Flags: StreamToLatest, Start: 1, End: 2, UUID: 3, SnapshotEnd: 4}.Extras(), []byte{})
	for _, extended := range []bool{false, true} {
		p := Marker{Start: 1, End: 9, Flags: MarkerDisk, Purge: 4}.Packet(extended)
		f.Add(p.Extras, p.Value)
	}
	f.Add([]byte{0}, make([]byte, markerSize20))
	f.Fuzz(func(t *testing.T, extras, value []byte) {
		accepted := func(err error) bool {
			require.NotEqual(t, StatusInternal, StatusOf(err))
			return err == nil
		}
		if flags, err := ParseOpen(extras); accepted(err) {
			require.Equal(t, extras[4:], flags.Extras()[4:])
		}
		if r, err := ParseStreamRequest(extras); accepted(err) {
			require.Equal(t, extras[:4], r.Extras()[:4])
			require.Equal(t, extras[8:], r.Extras()[8:])
		}
		if m, err := ParseMarker(&Packet{Extras: extras, Value: value}); accepted(err) {
			again, err := ParseMarker(new(m.Packet(true)))
			require.NoError(t, err)
			require.Equal(t, m, again)
		}
	})
}
