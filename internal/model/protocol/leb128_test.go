package protocol

import (
	"testing"

	"github.com/stretchr/testify/require"
)

// leb128Table is the one that the collections specification gives to clients.
var leb128Table = map[uint32]string{
	0x00:       "\x00",
	0x01:       "\x01",
	0x7f:       "\x7f",
	0x80:       "\x80\x01",
	0x555:      "\xd5\x0a",
	0x7fff:     "\xff\xff\x01",
	0xbfff:     "\xff\xff\x02",
	0xffff:     "\xff\xff\x03",
	0x8000:     "\x80\x80\x02",
	0x5555:     "\xd5\xaa\x01",
	0xcafef00:  "\x80\xde\xbf\x65",
	0xcafef00d: "\x8d\xe0\xfb\xd7\x0c",
	0xffffffff: "\xff\xff\xff\xff\x0f",
}

// badLEB128 gives a part of the cause with which each is refused.
var badLEB128 = map[string]string{
	"":                         "no stop byte",
	"\x80":                     "no stop byte",
	"\x80\x80\x80\x80\x80\x00": "no stop byte",
	"\x80\x80\x80\x80\x10":     "32 bits",
	"\x80\x00":                 "canonical",
	"\x81\x00":                 "canonical",
	"\x81\x80\x00":             "canonical",
	"\x81\x80\x80\x00":         "canonical",
	"\x81\x80\x80\x80\x00":     "canonical",
}

func TestLEB128(t *testing.T) {
	for id, wire := range leb128Table {
		require.Equal(t, "x"+wire, string(AppendLEB128([]byte("x"), id)))
		got, rest, err := CutLEB128([]byte(wire + "\x00key"))
		require.NoError(t, err)
		require.Equal(t, id, got)
		require.Equal(t, "\x00key", string(rest))
	}
	for wire, cause := range badLEB128 {
		_, _, err := CutLEB128([]byte(wire))
		require.Equal(t, StatusInvalid, StatusOf(err), "%q", wire)
		require.ErrorContains(t, err, cause, "%q", wire)
	}
}

// Whatever is accepted is the one spelling of its number.
func FuzzLEB128(f *testing.F) {
	for _, wire := range leb128Table {
		f.Add([]byte(wire + "key"))
	}
	for wire := range badLEB128 {
		f.Add([]byte(wire))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if id, rest, err := CutLEB128(b); err == nil {
			require.Equal(t, b, append(AppendLEB128(nil, id), rest...))
		}
	})
}
