package documents

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

func eager(cfg *config.Config) {
	cfg.Buckets[0].SweepInterval, cfg.Buckets[0].TombstoneAge = 5*time.Millisecond, time.Hour
}

// compact has the compactor do all that is due.
func compact(t *testing.T, n *testbed.Node) {
	t.Helper()
	require.NoError(t, actorkit.Tell(n.Default().Compactor, &messages.Compact{}))
}

// stored counts a collection's records in Pebble, whether or not anyone can reach them.
func stored(t *testing.T, n *testbed.Node, id document.CollectionID, keep func(*document.Item) bool) (count int) {
	t.Helper()
	require.NoError(t, n.Default().Store.Items(store.PrefixRange([]byte("d")), func(it *document.Item) bool {
		if it.Collection == id && (keep == nil || keep(it)) {
			count++
		}
		return true
	}))
	return count
}

func noise(int) string {
	b := make([]byte, 4096)
	for i := range b {
		b[i] = byte(rand.Uint32())
	}
	return string(b)
}

func TestDiskSpaceComesBack(t *testing.T) {
	for name, empty := range map[string]func(*testing.T, *testbed.Node){
		"drop":  func(t *testing.T, n *testbed.Node) { rest(t, n, http.MethodDelete, shop+"/carts", "") },
		"flush": func(t *testing.T, n *testbed.Node) { rest(t, n, http.MethodPost, shop+"/carts/flush", "") },
		"drop and crash": func(t *testing.T, n *testbed.Node) {
			rest(t, n, http.MethodDelete, shop+"/carts", "")
			n.Options.Config.Buckets[0].Scopes = nil
			n.Crash()
		},
		"drop and panic": func(t *testing.T, n *testbed.Node) {
			n.Default().Compactor.Send(&actorkit.Fault{})
			rest(t, n, http.MethodDelete, shop+"/carts", "")
			n.Default().Compactor.Send(&actorkit.Fault{})
		},
	} {
		t.Run(name, func(t *testing.T) {
			const count = 4000
			n := testbed.Start(t)
			c := n.Connect()
			fill(t, c, carts, count, noise)
			fill(t, c, orders, 100, one)
			require.NoError(t, n.Default().VBuckets.Sync())
			require.Greater(t, stat(t, c, "ep_db_file_size"), count*4096)
			empty(t, n)
			c = n.Connect()
			require.Equal(t, 100, stat(t, c, "curr_items"))
			testbed.Eventually(t, "nine tenths of the space is back", func() bool {
				return stat(t, c, "collections_to_erase") == 0 && diskBytes(t, n) < count*4096/10
			})
			require.Zero(t, stored(t, n, carts, nil))
			require.Equal(t, 100, stored(t, n, orders, nil))
		})
	}
}

func diskBytes(t *testing.T, n *testbed.Node) (total int) {
	const dir = "/data/buckets/default/"
	names, err := n.Disk.List(dir)
	require.NoError(t, err)
	for _, name := range names {
		if info, err := n.Disk.Stat(dir + name); err == nil { // or it has just been deleted
			total += int(info.Size())
		}
	}
	return total
}

func TestUnreadDocumentsExpireAndTombstonesGo(t *testing.T) {
	n := testbed.Start(t, eager)
	c := n.Connect()
	for i := range 300 {
		c.OK(testbed.Expiring(c.Set(carts, fmt.Sprint(i), "1"), []uint32{0, 100, 100_000}[i%3]))
	}
	c.OK(c.Delete(carts, "0"))
	n.Restart() // what is due is known from disk alone
	c = n.Connect()

	n.Advance(200 * time.Second)
	testbed.Eventually(t, "a third has expired", func() bool { return stat(t, c, "curr_items") == 199 })
	require.Equal(t, 101, stat(t, c, "tombstones"))
	c.OK(like(c.Get(carts, "1"), protocol.OpGetMeta, nil))

	n.Advance(2 * time.Hour)
	testbed.Eventually(t, "the tombstones are gone", func() bool { return stored(t, n, carts, nil) == 199 })
	c.Expect(protocol.StatusNotFound, like(c.Get(carts, "1"), protocol.OpGetMeta, nil))
	require.NoError(t, n.Default().VBuckets.Sync())
	n.Crash()
	c = n.Connect()
	require.Equal(t, []int{199, 0}, []int{stat(t, c, "curr_items"), stat(t, c, "tombstones")})
	require.NotEqual(t, "0", c.Stats("vbucket-seqno 0")["vb_0:purge_seqno"])
}

func TestSweepReadsInProportionToWhatIsDue(t *testing.T) {
	const lasting = 20_000
	n := testbed.Start(t, func(cfg *config.Config) { cfg.Buckets[0].VBuckets, cfg.Buckets[0].TombstoneAge = 1, time.Hour })
	c, swept := n.Connect(), &n.Default().Metrics.SweptEntries
	fill(t, c, carts, lasting/2, one)
	c.OK(testbed.Expiring(c.Set(carts, "sooner", "1"), 100))
	c.OK(testbed.Expiring(c.Set(carts, "later", "1"), 1000))
	fill(t, c, orders, lasting/2, one)
	for _, step := range []struct {
		wait              time.Duration
		items, tombstones int
	}{{200 * time.Second, 1, 1}, {1000 * time.Second, 0, 2}, {50 * time.Minute, 0, 1}, {time.Hour, 0, 0}} {
		swept.Store(0)
		n.Advance(step.wait)
		compact(t, n)
		require.Equal(t, []int{lasting + step.items, step.tombstones}, []int{stat(t, c, "curr_items"), stat(t, c, "tombstones")})
		require.LessOrEqual(t, swept.Load(), int64(2048))
	}
}

func TestDropEventStaysAsLongAsTombstones(t *testing.T) {
	n := testbed.Start(t, eager)
	drops := func() int {
		compact(t, n)
		return stored(t, n, document.SystemCollection, func(it *document.Item) bool { return it.State.Tombstone() })
	}
	rest(t, n, http.MethodDelete, shop+"/carts", "")
	n.Advance(59 * time.Minute)
	require.Equal(t, 8, drops())
	require.Zero(t, n.Default().Metrics.ErasedCollections.Load(), "an empty collection has nothing to erase")
	n.Advance(2 * time.Minute)
	require.Zero(t, drops())
}

func TestIdleBucketIsNotSweptAgain(t *testing.T) {
	n := testbed.Start(t)
	c, sweeps := n.Connect(), &n.Default().Metrics.Sweeps
	for i := range 200 {
		c.OK(testbed.Expiring(c.Set(carts, fmt.Sprint(i), "1"), []uint32{100, 100_000}[i%2]))
	}
	compact(t, n)
	require.Zero(t, sweeps.Load())
	n.Advance(200 * time.Second)
	for range 5 {
		compact(t, n)
		require.EqualValues(t, 8, sweeps.Load())
	}
}

func TestIndexOfARewrittenKeyIsTrimmed(t *testing.T) {
	n := testbed.Start(t, func(cfg *config.Config) { cfg.Buckets[0].VBuckets = 1 })
	c := n.Connect()
	for range 60 {
		fill(t, c, carts, 100, one)
		require.NoError(t, n.Default().VBuckets.Sync())
	}
	compact(t, n)
	view, err := actorkit.Ask(n.Default().VBuckets[0], &messages.OpenView{})
	require.NoError(t, err)
	defer view.Close()
	index, err := view.Index(0, 10_000)
	require.NoError(t, err)
	require.Len(t, index.Entries, 100+3) // and the events of the scope and its collections
	require.EqualValues(t, len(index.Entries), view.IndexEntries)
}
