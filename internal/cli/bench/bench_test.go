package bench

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/golang/snappy"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

var small = Work{Keys: 1000, ValueSize: 256, Connections: 2, InFlight: 8, Reads: 0.5}

func TestLoadRunAndClear(t *testing.T) {
	n := testbed.Start(t)
	target, c, work := Target{Options: wire.Options{Address: n.KV}}, n.Connect(), small
	loaded, err := Load(t.Context(), target, work)
	require.NoError(t, err)
	require.EqualValues(t, work.Keys, loaded.Requests)
	require.Equal(t, "1000", c.Stats("")["curr_items"])

	work.Durable, work.Zipf = true, true
	result, err := Run(t.Context(), target, work, 10*time.Millisecond)
	require.NoError(t, err)
	served := n.Default().Metrics
	require.Equal(t, loaded.Requests+result.Requests, served.Reads.Load()+served.Writes.Load())
	require.Equal(t, result.Requests, result.latency.TotalCount())

	_, err = Clear(t.Context(), target, work)
	require.NoError(t, err)
	require.Equal(t, "0", c.Stats("")["curr_items"])
}

func TestWrongRepliesEndTheRun(t *testing.T) {
	n := testbed.Start(t)
	target, c, work := Target{Options: wire.Options{Address: n.KV}}, n.Connect(), small
	work.Keys, work.Reads = 1, 1
	_, err := Run(t.Context(), target, work, time.Hour)
	require.ErrorContains(t, err, "bench:0000000000: not found")

	value := appendValue(nil, &request{}, work.ValueSize)
	value[100]++
	c.OK(c.Set(0, "bench:0000000000", string(value)))
	_, err = Run(t.Context(), target, work, time.Hour)
	require.ErrorContains(t, err, "not one that was written")
}

func TestValuesDoNotCompress(t *testing.T) {
	var block []byte
	for key := range keyID(128) {
		block = appendValue(block, &request{key: key}, 256)
	}
	require.Greater(t, len(snappy.Encode(nil, block)), len(block)*9/10)
}

func TestZipfFavoursFewKeys(t *testing.T) {
	const picks = 100_000
	for zipf, want := range map[bool]float64{false: 0.01, true: 0.6} {
		pick, top := keyPicker(rand.New(rand.NewPCG(1, 1)), Work{Keys: 100_000, Zipf: zipf}), 0.0
		for range picks {
			if pick() < 1000 {
				top++
			}
		}
		require.InDelta(t, want, top/picks, 0.01)
	}
}
