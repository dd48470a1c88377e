package protocol

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var goodFrames = map[string]Frames{
	"":                    {},
	"00":                  {Barrier: true},
	"11 01":               {Durable: true},
	"13 03 03e8":          {Durable: true},
	"22 0102":             {HasStreamID: true, StreamID: 0x102},
	"50":                  {PreserveExpiry: true},
	"50 11 02 22 0000 00": {Barrier: true, Durable: true, PreserveExpiry: true, HasStreamID: true},
}

var badFrames = map[string]Error{
	"11 00":                            {Status: StatusBadDurability, Context: "level 0"},
	"11 04":                            {Status: StatusBadDurability, Context: "level 4"},
	"10":                               {Status: StatusInvalid, Context: "frame 1 cannot be 0 bytes"},
	"12 0100":                          {Status: StatusInvalid, Context: "frame 1 cannot be 2 bytes"},
	"01 00":                            {Status: StatusInvalid, Context: "frame 0 cannot be 1 bytes"},
	"21 00":                            {Status: StatusInvalid, Context: "frame 2 cannot be 1 bytes"},
	"51 00":                            {Status: StatusInvalid, Context: "frame 5 cannot be 1 bytes"},
	"22 00":                            {Status: StatusInvalid, Context: "announces 2 bytes, but 1"},
	"f0":                               {Status: StatusInvalid, Context: "cut short"},
	"ff 00":                            {Status: StatusInvalid, Context: "cut short"},
	"ff 01 02":                         {Status: StatusInvalid, Context: "frame 16 announces 17 bytes"},
	"f0 05":                            {Status: StatusUnknownFrame, Context: "frame 20"},
	"4f 01" + strings.Repeat("61", 16): {Status: StatusNotSupported, Context: "another user"},
}

func TestParseFrames(t *testing.T) {
	for text, want := range goodFrames {
		got, err := ParseFrames(unhex(text))
		require.NoError(t, err, text)
		require.Equal(t, want, got, text)
	}
	for text, want := range badFrames {
		_, err := ParseFrames(unhex(text))
		require.Equal(t, want.Status, StatusOf(err), text)
		require.ErrorContains(t, err, want.Context, text)
	}
}

// Accepted frames are consumed exactly, so more can follow them.
func FuzzFrames(f *testing.F) {
	for text := range goodFrames {
		f.Add(unhex(text), uint16(0xabcd))
	}
	for text := range badFrames {
		f.Add(unhex(text), uint16(0))
	}
	f.Fuzz(func(t *testing.T, b []byte, id uint16) {
		want, err := ParseFrames(b)
		if err != nil {
			require.NotEqual(t, StatusInternal, StatusOf(err))
			return
		}
		want.Durable, want.HasStreamID, want.StreamID = true, true, id
		got, err := ParseFrames(slices.Concat(b, DurableFrame, StreamIDFrame(id)))
		require.NoError(t, err)
		require.Equal(t, want, got)
	})
}
