package transactions

import (
	"crypto/rand"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// noise returns a value that does not compress.
func noise(size int) string {
	b := make([]byte, size)
	_, _ = rand.Read(b) // never fails
	return string(b)
}

func load(c *testbed.Conn, count, size int) {
	for i := range count {
		put(c, fmt.Sprint("k", i), noise(size))
	}
}

func TestCountsShowWholeCommits(t *testing.T) {
	const documents = 32
	n := testbed.Start(t)
	c := connect(n)
	for i := range documents {
		put(c, fmt.Sprint(0, "-", i), "v")
	}
	var done atomic.Bool
	var counters sync.WaitGroup
	defer counters.Wait()
	defer done.Store(true)
	for _, count := range []func() (int64, error){
		func() (int64, error) { totals, err := n.Default().Census.Totals(); return totals.Items, err },
		func() (int64, error) {
			usage, err := n.Default().Census.CollectionUsage()
			return usage[testbed.Carts].Items, err
		},
	} {
		counters.Go(func() {
			for !done.Load() {
				if items, err := count(); items != documents || err != nil {
					t.Errorf("counted %d documents: %v", items, err)
					return
				}
			}
		})
	}
	for round := 0; round < 200 && !t.Failed(); round++ {
		packets := []*protocol.Packet{begin(allCarts)}
		for i := range documents {
			packets = append(packets, c.Delete(testbed.Carts, fmt.Sprint(round, "-", i)), c.Set(testbed.Carts, fmt.Sprint(round+1, "-", i), "v"))
		}
		c.Post(append(packets, commit())...)
		for range len(packets) + 1 {
			require.Equal(t, protocol.StatusOK, c.Next().Status)
		}
	}
}

func TestTransactionsShareTheBucketsMemory(t *testing.T) {
	const transactions, size = 40, 500 << 10
	n := testbed.Start(t)
	var conns []*testbed.Conn
	for i := range transactions {
		c := connect(n)
		c.OK(begin(keyLock(fmt.Sprint(i))))
		put(c, fmt.Sprint(i), ballast[:size])
		conns = append(conns, c)
	}
	require.LessOrEqual(t, n.Default().Txns.Buffered(), n.Options.Config.Buckets[0].Memory/8)
	for _, c := range conns {
		c.Post(commit())
	}
	for _, c := range conns {
		require.Equal(t, protocol.StatusOK, c.Next().Status)
	}
	require.Zero(t, n.Default().Txns.Buffered())
	require.Len(t, backfill(t, n), transactions)
}

// filling is a disk that is full when a test says so.
type filling struct {
	vfs.FS
	full *atomic.Bool
}

func (f filling) GetDiskUsage(string) (vfs.DiskUsage, error) {
	if f.full.Load() {
		return vfs.DiskUsage{}, nil
	}
	return vfs.DiskUsage{AvailBytes: 1 << 40}, nil
}

func TestDeletionsDoNotFillAFullDisk(t *testing.T) {
	const documents = 12_000 // whose tombstones do not fit in the buffer
	n, full := testbed.New(t), new(atomic.Bool)
	n.Wrap = func(fs vfs.FS) vfs.FS { return filling{fs, full} }
	n.Start()
	c := connect(n)
	load(c, documents, 10)
	full.Store(true)
	n.Default().Disk.Check()

	c.OK(begin(allCarts))
	require.ErrorContains(t, new(c.Expect(protocol.StatusDiskFull, deleteRange(allCarts))).Err(), "min_free_disk")
	require.JSONEq(t, `{"deleted":1}`, string(c.OK(deleteRange(`{"collection":"8","end":"k1"}`)).Value))
	deleted := 1
	for ; c.Do(c.Delete(testbed.Carts, fmt.Sprint("k", deleted))).Status == protocol.StatusOK; deleted++ {
	}
	c.Expect(protocol.StatusDiskFull, c.Delete(testbed.Carts, fmt.Sprint("k", deleted)))
	c.OK(commit())
	require.Zero(t, stat(t, c, "spills"))
	require.Equal(t, documents-deleted, stat(t, c, "curr_items"))
}

func TestSpaceComesBackAfterATransaction(t *testing.T) {
	const documents, size = 6000, 2 << 10
	for name, c := range map[string]struct {
		before     int
		lock       string
		end        func(*testbed.Node, *testbed.Conn)
		stillThere int
	}{
		"reverted load":      {0, allCarts, func(_ *testbed.Node, c *testbed.Conn) { c.OK(revert()) }, 0},
		"reverted inserts":   {0, rangeOfK, func(_ *testbed.Node, c *testbed.Conn) { c.OK(revert()) }, 0},
		"crash":              {0, rangeOfK, func(n *testbed.Node, _ *testbed.Conn) { n.Crash() }, 0},
		"reverted overwrite": {documents, rangeOfK, func(_ *testbed.Node, c *testbed.Conn) { c.OK(revert()) }, documents},
		"committed rewrite":  {documents, rangeOfK, func(_ *testbed.Node, c *testbed.Conn) { c.OK(commit()) }, documents},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := testbed.Start(t)
			conn := connect(n)
			load(conn, c.before, size)
			conn.OK(begin(c.lock))
			load(conn, documents, size)
			c.end(n, conn)
			testbed.Eventually(t, "the space is back", func() bool {
				return n.Default().Store.DiskUsage() < int64(c.stillThere*size+documents*size/4)
			})
		})
	}
}

func TestSpaceComesBackAfterADeletionThatFitsTheBuffer(t *testing.T) {
	const documents, size = 400, 32 << 10
	n := testbed.Start(t)
	c := connect(n)
	load(c, documents, size)
	c.OK(begin(allCarts))
	c.OK(deleteRange(allCarts))
	c.OK(commit())
	require.Zero(t, stat(t, c, "spills"))
	testbed.Eventually(t, "the space is back", func() bool { return n.Default().Store.DiskUsage() < documents*size/4 })
}
