package monitoring

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

const (
	reads  = "operations_total{kind=read}"
	writes = "operations_total{kind=write}"
)

func TestEveryMetricIsWellNamedAndInTheManual(t *testing.T) {
	replica, _ := startOnDisk(t, replicaOf(testbed.Start(t)))
	expect(t, replica, samples{"replica_connected": 1, "replica_lag_seqnos": 0})
	text := succeed(t, replica, http.MethodGet, "/metrics", "")
	problems, err := promlint.New(strings.NewReader(text)).Lint()
	require.NoError(t, err)
	require.Empty(t, problems)

	manual, err := os.ReadFile("../../../../docs/reference/metrics.md")
	require.NoError(t, err)
	for line := range strings.Lines(text) {
		if words := strings.Fields(line); words[1] == "TYPE" {
			name, prefixed := strings.CutPrefix(words[2], "settee_")
			require.True(t, prefixed, name)
			if !strings.HasPrefix(name, "go_") && !strings.HasPrefix(name, "process_") {
				require.True(t, strings.Contains(string(manual), "| `"+name+"` | "+words[3]+" |"), "the manual lacks the %s %s", words[3], name)
			}
		}
	}
}

func TestOperationsAndConnections(t *testing.T) {
	n := testbed.Start(t)
	expect(t, n, samples{reads: 0, writes: 0, "request_seconds_count": 0, "connections": 0, "items": 0})
	c := n.Connect()
	fill(c, 5, "value")
	c.OK(c.Get(testbed.Carts, "k0"))
	c.Expect(protocol.StatusNotFound, c.Get(testbed.Carts, "absent"))
	c.OK(c.Delete(testbed.Carts, "k1"))
	got := expect(t, n, samples{
		reads: 2, writes: 6, "not_found_total": 1, "items": 4, "tombstones": 1, "data_bytes": float64(4 * len("k0value")),
		"connections": 1, "connections_accepted_total": 1, "request_seconds_count": 1,
	})
	require.Positive(t, got["request_seconds_sum"])
	require.NoError(t, c.Close())
	expect(t, n, samples{"connections": 0, "connections_accepted_total": 1})
}

func TestCommandsInTransactionsCount(t *testing.T) {
	n := testbed.Start(t)
	c := n.Connect()
	c.OK(begin(`{"collection":"8"}`))
	fill(c, 2, "v")
	c.OK(c.Get(testbed.Carts, "k0"))
	c.OK(testbed.Text(protocol.OpTxnCommit, ""))
	expect(t, n, samples{reads: 1, writes: 2})
	succeed(t, n, http.MethodPost, bucketPath+"/txn", `{"ops":[{"op":"upsert","key":"a","value":1},{"op":"get","key":"a"}]}`)
	expect(t, n, samples{reads: 2, writes: 3})
}

func TestLatencyWaitsForRepliesThatLeaveTheirBatch(t *testing.T) {
	n, disk := startOnDisk(t)
	c := n.Connect(protocol.FeatureUnordered)
	disk.stall()
	c.Post(testbed.Durable(c.Set(testbed.Carts, "k", "v")))
	expect(t, n, samples{writes: 1, "flush_backlog_items": 1})
	require.Zero(t, scrape(t, n)["request_seconds_count"], "a write was timed before it had its reply")
	disk.resume()
	require.Equal(t, protocol.StatusOK, c.Next().Status)
	expect(t, n, samples{"request_seconds_count": 1})
}

func TestCache(t *testing.T) {
	const memory, documents, size = 32 << 20, 3000, 10_000
	n := testbed.Start(t)
	c := n.Connect()
	fill(c, 10, "value")
	before := expect(t, n, samples{"cache_items": 10, "cache_evictions_total": 0, "memory_limit_bytes": memory})

	fill(c, documents, strings.Repeat("x", size))
	require.NoError(t, n.Default().VBuckets.Sync())
	full := scrape(t, n)
	require.Positive(t, full["cache_evictions_total"])
	require.Less(t, full["cache_items"], float64(documents))
	require.Greater(t, full["cache_bytes"], before["cache_bytes"])
	require.Less(t, full["cache_bytes"], float64(memory))

	n.Restart()
	expect(t, n, samples{"cache_items": 0, "cache_misses_total": 0, "items": documents})
	c = n.Connect()
	c.OK(c.Get(testbed.Carts, "k7"))
	c.OK(c.Get(testbed.Carts, "k7"))
	expect(t, n, samples{"cache_items": 1, "cache_misses_total": 1, reads: 2})
}

func TestBacklogAndFsync(t *testing.T) {
	const size = 500_000
	n, disk := startOnDisk(t)
	c := n.Connect()
	before := expect(t, n, samples{"flush_backlog_items": 0, "slowed_writes_total": 0})
	disk.stall()
	fill(c, 3, strings.Repeat("x", size))
	stalled := expect(t, n, samples{"flush_backlog_items": 3, "flushed_items_total": before["flushed_items_total"]})
	require.InEpsilon(t, 3*size, stalled["flush_backlog_bytes"], 0.01)

	n.Advance(time.Minute)
	c.Post(c.Set(testbed.Carts, "k0", "late"))
	expect(t, n, samples{"slowed_writes_total": 1})
	disk.resume()
	require.Equal(t, protocol.StatusOK, c.Next().Status)
	require.NoError(t, n.Default().VBuckets.Sync())
	after := expect(t, n, samples{"flush_backlog_items": 0, "flush_backlog_bytes": 0})
	require.GreaterOrEqual(t, after["flushed_items_total"], before["flushed_items_total"]+3)
	for _, series := range []string{"flushes_total", "fsync_seconds_count", "fsync_seconds_sum", "disk_bytes"} {
		require.Greater(t, after[series], before[series], series)
	}
}

func TestFullDisk(t *testing.T) {
	n, disk := startOnDisk(t)
	expect(t, n, samples{"disk_free_bytes": roomy, "disk_full": 0, "refused_total": 0})
	disk.free.Store(4096)
	n.Default().Disk.Check()
	c := n.Connect()
	c.Expect(protocol.StatusDiskFull, c.Set(testbed.Carts, "k", "v"))
	expect(t, n, samples{"disk_free_bytes": 4096, "disk_full": 1, "refused_total": 1})
	requireHealth(t, n.HTTP, http.StatusOK, `{"status":"degraded","problems":["disk_full"]}`)

	disk.free.Store(roomy)
	expect(t, n, samples{"disk_full": 0})
	requireHealth(t, n.HTTP, http.StatusOK, `{"status":"ok"}`)
}

func TestPurges(t *testing.T) {
	n := testbed.Start(t, func(cfg *config.Config) { cfg.Buckets[0].TombstoneAge = time.Hour })
	c := n.Connect()
	fill(c, 3, "v")
	c.OK(testbed.Expiring(c.Set(testbed.Carts, "brief", "v"), 10))
	c.OK(c.Delete(testbed.Carts, "k0"))
	expect(t, n, samples{"expired_total": 0, "purged_tombstones_total": 0, "purged_collections_total": 0})

	n.Advance(time.Minute)
	succeed(t, n, http.MethodPost, bucketPath+"/compact", "")
	swept := expect(t, n, samples{"expired_total": 1, "tombstones": 2, "purged_tombstones_total": 0})
	require.Positive(t, swept["sweeps_total"])
	n.Advance(2 * time.Hour)
	succeed(t, n, http.MethodPost, bucketPath+"/compact", "")
	expect(t, n, samples{"tombstones": 0, "purged_tombstones_total": 2})
}

func TestDroppedCollectionsAwaitErasure(t *testing.T) {
	n, disk := startOnDisk(t)
	fill(n.Connect(), 100, "v")
	require.NoError(t, n.Default().VBuckets.Sync())
	expect(t, n, samples{"purge_pending_collections": 0, "purged_collections_total": 0})
	disk.stallAfter(1) // which stores the manifest
	dropped := actorkit.Post(n.Default().Steward, &messages.EditManifest{Edit: collections.DropCollection("shop", "carts")})
	expect(t, n, samples{"purge_pending_collections": 8, "purged_collections_total": 0})
	disk.resume()
	_, err := dropped.WaitContext(t.Context())
	require.NoError(t, err)
	expect(t, n, samples{"purge_pending_collections": 0, "purged_collections_total": 8, "items": 0})
}

func TestLocksAndTransactions(t *testing.T) {
	const (
		holding, waiting    = "lock_owners{state=holding}", "lock_owners{state=waiting}"
		committed, reverted = "transactions_total{outcome=committed}", "transactions_total{outcome=reverted}"
	)
	n := testbed.Start(t)
	first, second, plain := n.Connect(), n.Connect(), n.Connect()
	first.OK(begin(`{"collection":"8"}`))
	second.Post(begin(`{"collection":"8","key":"a"}`))
	plain.Post(plain.Get(testbed.Carts, "k0"))
	expect(t, n, samples{holding: 1, waiting: 1, "transactions_open": 2, "parked_requests": 1, "transaction_spills_total": 0})

	fill(first, 3, strings.Repeat("x", 600_000))
	first.OK(testbed.Text(protocol.OpTxnCommit, ""))
	require.Equal(t, protocol.StatusOK, second.Next().Status)
	got := expect(t, n, samples{holding: 1, waiting: 0, "transactions_open": 1, "parked_requests": 0, committed: 1, reverted: 0})
	require.Positive(t, got["transaction_spills_total"])
	second.OK(testbed.Text(protocol.OpTxnRevert, ""))
	expect(t, n, samples{holding: 0, "transactions_open": 0, committed: 1, reverted: 1})

	succeed(t, n, http.MethodGet, cartsPath, "") // which is no transaction
	expect(t, n, samples{holding: 0, "transactions_open": 0, committed: 1, reverted: 1})
}

func TestActorRestarts(t *testing.T) {
	n := testbed.Start(t)
	r := n.Default()
	for kind, actor := range map[string]actorkit.Address{"compactor": r.Compactor, "flusher": r.Workers.Flushers[0], "vbucket": r.VBuckets[0], "revert": r.Workers.Revert} {
		series := fmt.Sprintf("actor_restarts_total{kind=%s}", kind)
		expect(t, n, samples{series: 0}) // or Prometheus would see no increase at the first
		require.Error(t, actorkit.Tell(actor, &actorkit.Fault{}))
		expect(t, n, samples{series: 1})
	}
}
