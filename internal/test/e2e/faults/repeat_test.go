package faults

import (
	"sync/atomic"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

// tripwire takes the place of the fsync histogram, which a flusher calls when
// Pebble has a batch and nobody has been told. Once armed, it panics once.
type tripwire struct {
	prometheus.Histogram
	armed atomic.Bool
}

func (w *tripwire) Observe(float64) {
	if w.armed.Swap(false) {
		panic("injected fault")
	}
}

// A flusher that restarts in the middle of a commit stores the same batch again.
func TestRepeatedBatchChangesNothing(t *testing.T) {
	n := testbed.Start(t)
	c, wire := n.Connect(), &tripwire{Histogram: n.Default().Metrics.FlushTime}
	// The two syncs order the swap with what the flushers do before and after.
	require.NoError(t, n.Default().VBuckets.Sync())
	n.Default().Metrics.FlushTime = wire
	require.NoError(t, n.Default().VBuckets.Sync())
	fill(t, c, 100)
	twice := func(act func()) {
		t.Helper()
		require.NoError(t, n.Default().VBuckets.Sync())
		wire.armed.Store(true)
		act()
		require.False(t, wire.armed.Load(), "no flusher has panicked")
	}
	edit := func(e collections.Edit) {
		t.Helper()
		_, err := actorkit.Ask(n.Default().Steward, &messages.EditManifest{Edit: e})
		require.NoError(t, err)
	}
	commit := func() { c.OK(bare(protocol.OpTxnCommit)) }

	twice(func() { edit(collections.CreateCollection("shop", "new", collections.TTL{})) })
	c.OK(c.Set(10, "flushed", "v"))
	twice(func() { edit(collections.FlushCollection("shop", "new")) })
	spill(c)
	twice(commit)
	c.OK(beginOn(testbed.Orders))
	c.OK(c.Delete(testbed.Orders, "large"))
	c.OK(c.Set(testbed.Orders, "a", "committed"))
	twice(commit)
	twice(func() { c.OK(testbed.Durable(c.Set(10, "kept", "v"))) })
	require.Empty(t, n.Failed())

	before, err := n.Default().Census.CollectionUsage()
	require.NoError(t, err)
	n.Crash()
	after, err := n.Default().Census.CollectionUsage()
	require.NoError(t, err)
	require.Equal(t, before, after)
	for id, items := range map[document.CollectionID]int{testbed.Carts: 100, testbed.Orders: 1, 10: 1} {
		require.EqualValues(t, items, after[id].Items, id)
	}
	c = n.Connect()
	requireFilled(t, c, 100)
	require.Equal(t, "committed", valueOf(c, testbed.Orders, "a"))
	require.Equal(t, "v", valueOf(c, 10, "kept"))
	c.Expect(protocol.StatusNotFound, c.Get(testbed.Orders, "large"))
	c.Expect(protocol.StatusNotFound, c.Get(10, "flushed"))
}
