package faults

import (
	"bufio"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// The figures in this file are those of docs/reference/limits.md.

func TestLimitsInsideATransaction(t *testing.T) {
	c := anonymous(smallNode(t))
	begin := func(locks, timeout int) *protocol.Packet {
		list := strings.Repeat(`,{"collection":"8"}`, locks)[1:]
		return testbed.Text(protocol.OpTxnBegin, fmt.Sprintf(`{"locks":[%s],"timeout_ms":%d}`, list, timeout))
	}
	scan := func(limit int) *protocol.Packet {
		return testbed.Text(protocol.OpTxnScan, fmt.Sprintf(`{"collection":"8","limit":%d}`, limit))
	}
	c.Expect(protocol.StatusInvalid, begin(100_001, 3_600_000))
	c.Expect(protocol.StatusInvalid, begin(1, 3_600_001))
	c.OK(begin(100_000, 3_600_000))
	c.Expect(protocol.StatusInvalid, scan(10_001))
	c.OK(scan(10_000))
}

// Commands that wait for a transaction are bounded in number, and then in time.
func TestWaitingCommandLimits(t *testing.T) {
	const limit, perConnection = 16384, 1024
	n := smallNode(t)
	holder := anonymous(n)
	holder.OK(holder.Set(testbed.Carts, "uncached", "v"))
	n.Restart()
	holder = anonymous(n)
	holder.OK(beginOn(testbed.Orders))
	var waiters []*testbed.Conn
	for i := range limit / perConnection {
		c := n.Connect(protocol.FeatureUnordered)
		var gets []*protocol.Packet
		for j := range perConnection {
			gets = append(gets, c.Get(testbed.Orders, fmt.Sprint(i, "-", j)))
		}
		c.Post(gets...)
		waiters = append(waiters, c)
	}
	testbed.Eventually(t, "they all wait", func() bool { return totals(t, n).Parked == limit })
	c := anonymous(n)
	refusal := c.Expect(protocol.StatusTryAgain, c.Get(testbed.Orders, "k"))
	require.ErrorContains(t, refusal.Err(), "16384 commands waiting")
	require.Equal(t, "v", valueOf(c, testbed.Carts, "uncached"))

	n.Advance(30 * time.Second)
	for _, c := range waiters {
		for range perConnection {
			r := c.Next()
			require.ErrorContains(t, r.Err(), "has not let go in time")
		}
	}
	holder.OK(bare(protocol.OpTxnCommit))
}

func TestDocumentLockLimit(t *testing.T) {
	const limit = 65536
	n := testbed.New(t)
	n.Options.Config.Buckets[0].VBuckets = 1
	n.Options.Now = func() time.Time { return written } // so that no lock lapses
	n.Start()
	c := anonymous(n)
	lock := func(i int) *protocol.Packet { return c.Keyed(protocol.OpGetAndLock, testbed.Carts, fmt.Sprint(i)) }
	exchange(t, c, limit+1, func(i int) *protocol.Packet { return c.Set(testbed.Carts, fmt.Sprint(i), "v") })
	require.Equal(t, map[protocol.Status]int{protocol.StatusOK: limit, protocol.StatusTryAgain: 1}, exchange(t, c, limit+1, lock))
}

func TestBucketLimit(t *testing.T) {
	const limit = 100
	n := smallNode(t)
	create := func(i int) error {
		b := config.NewBucket(fmt.Sprint("b", i))
		b.VBuckets, b.Memory = 1, 16<<20
		return n.CreateBucket(b)
	}
	for i := 1; i < limit; i++ {
		require.NoError(t, create(i))
	}
	require.ErrorContains(t, create(limit), "100 buckets, which is the limit")
}

func TestHTTPLimits(t *testing.T) {
	const path, ops = "/v1/buckets/default/txn", `{"ops":[{"op":"upsert","collection":"shop.carts","key":"k","value":1}]}`
	n := smallNode(t)
	for size, want := range map[int]int{64 << 20: http.StatusOK, 64<<20 + 1: http.StatusRequestEntityTooLarge} {
		status, body := n.Request(http.MethodPost, path, ops+strings.Repeat(" ", size-len(ops)))
		require.Equal(t, want, status, body)
	}
	status, body := n.Request(http.MethodPost, path, `{"ops":[{}`+strings.Repeat(",{}", 100_000)+"]}")
	require.Equal(t, http.StatusBadRequest, status)
	require.Contains(t, body, "from 1 to 100000")

	// net/http allows 4 KiB more than it is told to.
	for size, want := range map[int]int{64 << 10: http.StatusOK, 68 << 10: http.StatusRequestHeaderFieldsTooLarge} {
		c := dialRaw(t, n.HTTP)
		_, err := fmt.Fprintf(c, "GET /healthz HTTP/1.1\r\nHost: %s\r\nPadding: %s\r\n\r\n", n.HTTP, strings.Repeat("x", size))
		require.NoError(t, err)
		r, err := http.ReadResponse(bufio.NewReader(c), nil)
		require.NoError(t, err)
		require.Equal(t, want, r.StatusCode)
		require.NoError(t, r.Body.Close())
	}
}

func TestIdleScanIsReleased(t *testing.T) {
	t.Parallel()
	n := impatient(t, true)
	c := anonymous(n)
	write := c.Set(testbed.Carts, "k", "v")
	c.OK(write)
	id := c.OK(scanOfCarts(write.VBucket)).Value

	// Any look at the scan would keep it alive, so a client that stalls later is the clock.
	for range 2 {
		stalled := dialRaw(t, n.KV)
		_, err := stalled.Write(announce(1))
		require.NoError(t, err)
		requireClosed(t, stalled)
	}
	refusal := c.Expect(protocol.StatusNotFound, &protocol.Packet{Opcode: protocol.OpScanCancel, VBucket: write.VBucket, Extras: id})
	require.ErrorContains(t, refusal.Err(), "idle for too long")
}
