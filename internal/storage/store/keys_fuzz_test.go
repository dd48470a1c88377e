package store

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzDocumentKey(f *testing.F) {
	key := Keyspace{Partition{1023, 2}, 8, 77}.Key([]byte("cart"))
	f.Add(key)
	f.Add(key[:keyspacePrefixSize-1])
	f.Add([]byte{kindBucket})
	f.Fuzz(func(t *testing.T, b []byte) {
		if space, key, ok := SplitKey(b); ok {
			require.Equal(t, b, space.Key(key))
			require.True(t, space.Range("", "").Holds(b))
		}
	})
}
