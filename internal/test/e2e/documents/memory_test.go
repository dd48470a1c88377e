package documents

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func TestDataLargerThanMemory(t *testing.T) {
	const memory, count = 8 << 20, 8000
	value := func(i int) string { return strings.Repeat(fmt.Sprintf("%08d", i), 512) }
	n := testbed.Start(t, func(cfg *config.Config) { cfg.Buckets[0].Memory = memory })
	c := n.Connect()
	fill(t, c, carts, count, value)
	for i := 0; i < count; i += 7 {
		require.True(t, value(i) == string(c.OK(c.Get(carts, fmt.Sprint(i))).Value), i)
	}
	// Writes to evicted keys must find what they replace.
	c.Expect(protocol.StatusExists, like(c.Set(carts, "1", "x"), protocol.OpAdd, u32(0, 0)))
	fill(t, c, carts, count/2, one)
	require.NoError(t, n.Default().VBuckets.Sync())
	require.Equal(t, count, stat(t, c, "curr_items"))
	require.Less(t, stat(t, c, "mem_used"), memory)
	require.Greater(t, stat(t, c, "ep_bg_fetched"), count/4)
}

// The daemon is in this process, so the count covers all of it from socket to socket.
func TestCachedReadAllocatesNothing(t *testing.T) {
	n := testbed.Start(t)
	c := n.Connect()
	c.OK(testbed.Durable(c.Set(carts, "k", strings.Repeat("v", 256))))
	request, want := c.Get(carts, "k").AppendTo(nil), c.OK(c.Get(carts, "k"))
	reply := make([]byte, want.Size())
	var err error
	allocations := testing.AllocsPerRun(2000, func() {
		if _, err = c.Write(request); err == nil {
			_, err = io.ReadFull(c.Conn.Conn, reply)
		}
	})
	require.NoError(t, err)
	require.Equal(t, want.AppendTo(nil), reply)
	require.Zero(t, allocations)
}
