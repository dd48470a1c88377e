package kv

import (
	"testing"

	"github.com/golang/snappy"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

func FuzzKey(f *testing.F) {
	for _, seed := range []string{"\x00key", "\xab\x04Hello", "\x01reserved", "\x08", "\x88\x00k", ""} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		id, key, err := ParseKey(b, true)
		if err != nil {
			require.Equal(t, protocol.StatusInvalid, protocol.StatusOf(err))
			return
		}
		require.True(t, len(key) > 0 && len(key) <= document.MaxKeySize)
		require.Equal(t, b, append(protocol.AppendLEB128(nil, uint32(id)), key...))
	})
}

func FuzzInflate(f *testing.F) {
	const limit = 1 << 16
	f.Add(snappy.Encode(nil, make([]byte, limit)))
	f.Add(snappy.Encode(nil, make([]byte, limit+1)))
	f.Add(make([]byte, limit))
	f.Add([]byte("\xff\xff\x03"))
	f.Fuzz(func(t *testing.T, b []byte) {
		value, err := Inflate(b, document.Snappy, limit)
		require.NotEqual(t, protocol.StatusInternal, protocol.StatusOf(err))
		require.LessOrEqual(t, len(value), limit)

		value, err = Inflate(snappy.Encode(nil, b), document.Snappy, len(b))
		require.NoError(t, err)
		require.Equal(t, string(b), string(value))
	})
}
