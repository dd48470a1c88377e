package documents

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

// tableFiles names the bucket's tables, of which a flush or a compaction makes new ones.
func tableFiles(t *testing.T, n *testbed.Node) (tables []string) {
	names, err := n.Disk.List("/data/buckets/default/")
	require.NoError(t, err)
	for _, name := range names {
		if strings.HasSuffix(name, ".sst") {
			tables = append(tables, name)
		}
	}
	return tables
}

func TestSmallDropRewritesAndSweepsNothing(t *testing.T) {
	n := testbed.Start(t)
	c := n.Connect()
	fill(t, c, carts, 300, one)
	for range 3 { // which leaves most of the index stale
		fill(t, c, orders, 1000, noise)
		require.NoError(t, n.Default().VBuckets.Sync())
	}
	require.NoError(t, n.Default().Store.CompactAll(t.Context()))
	before := tableFiles(t, n)

	rest(t, n, http.MethodDelete, shop+"/carts", "")
	compact(t, n)
	require.Zero(t, stored(t, n, carts, nil))
	require.Zero(t, stat(t, c, "collections_to_erase"))
	require.Subset(t, before, tableFiles(t, n))
	require.Zero(t, n.Default().Metrics.Sweeps.Load())
}

func TestDropOfManySmallDocumentsTrimsTheIndex(t *testing.T) {
	const kept = 100
	for name, value := range map[string]func(int) string{"beside small ones": one, "beside large ones": noise} {
		t.Run(name, func(t *testing.T) {
			n := testbed.Start(t, func(cfg *config.Config) { cfg.Buckets[0].VBuckets = 1 })
			c := n.Connect()
			fill(t, c, carts, 4000, one)
			fill(t, c, orders, kept, value)
			rest(t, n, http.MethodPost, shop+"/carts/flush", "")
			compact(t, n)
			view, err := actorkit.Ask(n.Default().VBuckets[0], &messages.OpenView{})
			require.NoError(t, err)
			defer view.Close()
			index, err := view.Index(0, 10_000)
			require.NoError(t, err)
			require.InDelta(t, kept, len(index.Entries), 4) // for the events
			require.EqualValues(t, len(index.Entries), view.IndexEntries)
			require.EqualValues(t, 1, n.Default().Metrics.Sweeps.Load())
		})
	}
}
