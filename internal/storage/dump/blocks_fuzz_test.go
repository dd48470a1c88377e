package dump

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"
)

// FuzzBlocks frames any bytes as a block of entries, and then damages the frame.
func FuzzBlocks(f *testing.F) {
	entry := appendField(appendField(nil, []byte("key")), []byte("value"))
	f.Add(entry, uint16(0))
	f.Add(entry[:6], uint16(len(magic)+3))
	f.Add([]byte("\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"), uint16(30))
	f.Fuzz(func(t *testing.T, block []byte, place uint16) {
		if field, rest, ok := cutField(block); ok {
			require.True(t, bytes.HasSuffix(block, append(bytes.Clone(field), rest...)))
		}
		var stream bytes.Buffer
		w, err := NewWriter(&stream)
		require.NoError(t, err)
		require.NoError(t, w.Write(appendField(nil, block)))
		read := func(b []byte) ([]byte, error) {
			r, err := NewReader(bytes.NewReader(b))
			if err != nil {
				return nil, err
			}
			defer r.decoder.Close()
			return r.Next()
		}
		b := stream.Bytes()
		got, err := read(b)
		require.NoError(t, err)
		field, rest, ok := cutField(got)
		require.True(t, ok && len(rest) == 0)
		require.Equal(t, string(block), string(field))

		at := int(place) % len(b)
		_, err = read(b[:at])
		require.ErrorIs(t, err, ErrDamaged)
		b[at] ^= 0x10
		_, err = read(b)
		require.ErrorIs(t, err, ErrDamaged)
	})
}
