package store

import (
	"crypto/rand"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestDeadValuesLeaveTheBlobFiles(t *testing.T) {
	const documents, size = 2000, 1000
	f := newFixture(t)
	for i := range documents {
		value := make([]byte, size)
		_, _ = rand.Read(value)
		f.put(0, fmt.Sprintf("%04d", i), string(value))
	}
	f.commit(Synced)
	require.NoError(t, f.CompactAll(t.Context()))
	held := func() float64 { return float64(f.db.Metrics().BlobFiles.ValueSize) }
	whole := held()
	require.Greater(t, whole, float64(documents*size))

	// Both are less than Pebble would trouble to free by itself.
	space := Keyspace{Partition: f.cp.Partition}
	garbage, err := f.Measure(space.Range("0100", "0500"))
	require.NoError(t, err)
	require.NoError(t, f.Erase(garbage))
	require.NoError(t, f.Reclaim(t.Context(), garbage))
	require.InEpsilon(t, 0.8*whole, held(), 0.005)

	require.NoError(t, f.Write([]Change{{DeleteRange, space.Key([]byte("0500")), space.Key([]byte("0520"))}}, Synced))
	require.NoError(t, f.CompactAll(t.Context()))
	require.InEpsilon(t, 0.79*whole, held(), 0.005)
	require.Len(t, f.dump(f.cp.all(kindDocument), 0), documents-420)
}
