package monitoring

import (
	"fmt"
	"net/http"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

const sdkBucketPath = "/pools/default/buckets/default"

type nodes []struct {
	Hostname                string
	MemoryTotal, MemoryFree float64
}

type sampled struct {
	Op struct{ Samples map[string][]float64 }
}

func TestCouchbaseSamples(t *testing.T) {
	n := testbed.Start(t)
	text := testbed.DialLines(t, n.KV)
	for i := range 10 {
		text.Do(fmt.Sprintf("set k%d 0 0 1|1|", i))
	}
	n.Restart()
	text = testbed.DialLines(t, n.KV)
	text.Do("get k0 k1 k2 k3 k0 no|set k0 0 0 1|2|cas k0 0 0 1 1|x|delete k1|delete k1|delete k1|incr k2 1|decr no 1|")

	// The first rates are since the bucket was opened, which lies between two known spans.
	opened := n.Default().Metrics.Opened
	shortest := max(time.Since(opened).Seconds(), 1)
	samples := read[sampled](t, n, sdkBucketPath+"/stats?").Op.Samples
	longest := max(time.Since(opened).Seconds(), 1)
	stat := func(name string) float64 {
		value, err := strconv.ParseFloat(text.Stats("")[name], 64)
		require.NoError(t, err)
		return value
	}
	for name, series := range samples {
		require.Len(t, series, 1, name)
	}
	require.GreaterOrEqual(t, stat("ep_bg_fetched"), 4.0)
	for name, count := range map[string]float64{
		"ops": 13, "cmd_get": 6, "get_hits": 5, "get_misses": 1, "cmd_set": 2, "cas_badval": 1, "cas_hits": 0, "cas_misses": 0,
		"delete_hits": 1, "delete_misses": 2, "incr_hits": 1, "incr_misses": 0, "decr_hits": 0, "decr_misses": 1, "ep_bg_fetched": stat("ep_bg_fetched"),
	} {
		require.GreaterOrEqual(t, samples[name][0], count/longest, name)
		require.LessOrEqual(t, samples[name][0], count/shortest, name)
	}
	for name, level := range map[string]float64{"curr_items": 9, "curr_connections": 1, "ep_max_size": 32 << 20, "couch_docs_data_size": stat("bytes")} {
		require.Equal(t, level, samples[name][0], name)
	}
	testbed.Eventually(t, "the sizes agree with the bucket's own", func() bool {
		basic := read[struct{ BasicStats map[string]float64 }](t, n, sdkBucketPath).BasicStats
		samples := read[sampled](t, n, sdkBucketPath+"/stats").Op.Samples
		disk, cache := stat("ep_db_file_size"), stat("mem_used")
		return basic["itemCount"] == 9 && basic["diskUsed"] == disk && samples["couch_total_disk_size"][0] == disk &&
			samples["mem_used"][0] == cache && basic["quotaPercentUsed"] == 100*cache/(32<<20) && samples["disk_write_queue"][0] == 0
	})
}

func TestCouchbaseRatesFollowTheWork(t *testing.T) {
	n := testbed.Start(t)
	rates := func() (commands, fetches float64) {
		basic := read[[]struct{ BasicStats map[string]float64 }](t, n, "/pools/default/buckets")[0].BasicStats
		return basic["opsPerSec"], basic["diskFetches"]
	}
	testbed.DialLines(t, n.KV).Do("set k 0 0 1|1|")
	n.Restart()
	testbed.DialLines(t, n.KV).Do("get k k k|")
	commands, fetches := rates()
	require.Positive(t, fetches)
	require.InEpsilon(t, 3*fetches, commands, 1e-9)
	testbed.Eventually(t, "an idle bucket has no rates", func() bool {
		commands, fetches := rates()
		return commands == 0 && fetches == 0
	})
}

func TestCouchbaseNodeFigures(t *testing.T) {
	n := testbed.Start(t)
	for _, path := range []string{"/pools/default", sdkBucketPath} {
		node := read[struct{ Nodes nodes }](t, n, path).Nodes[0]
		if runtime.GOOS == "linux" {
			require.Positive(t, node.MemoryFree)
			require.Greater(t, node.MemoryTotal, node.MemoryFree)
		}
		require.Equal(t, []float64{0}, read[sampled](t, n, sdkBucketPath+"/nodes/"+node.Hostname+"/stats").Op.Samples["curr_items"])
	}
	code, body := n.Request(http.MethodGet, sdkBucketPath+"/nodes/other:8091/stats", "")
	require.Equal(t, http.StatusNotFound, code)
	require.Contains(t, body, "this node is "+n.HTTP)
}
