package transactions

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

// The figures in this file are those of docs/reference/limits.md.

func unordered(n *testbed.Node) *testbed.Conn {
	return n.Dial(wire.Options{Agent: "test", Features: append([]protocol.Feature{protocol.FeatureUnordered}, testbed.Features...)})
}

func statuses(c *testbed.Conn, replies int) map[protocol.Status]int {
	counts := map[protocol.Status]int{}
	for range replies {
		counts[c.Next().Status]++
	}
	return counts
}

func TestAConnectionReadsOnPastItsParkedCommands(t *testing.T) {
	large := strings.Repeat("x", 1<<20)
	for name, tc := range map[string]struct {
		command     func(*testbed.Conn) *protocol.Packet
		sent, limit int
	}{
		"count": {func(c *testbed.Conn) *protocol.Packet { return c.Get(testbed.Carts, "locked") }, 1500, 1024},
		"bytes": {func(c *testbed.Conn) *protocol.Packet { return c.Set(testbed.Carts, "locked", large) }, 20, 16},
	} {
		t.Run(name, func(t *testing.T) {
			n := testbed.Start(t)
			holder, c := connect(n), unordered(n)
			put(holder, "locked", "v", "free", "v")
			holder.OK(begin(keyLock("locked")))
			c.Post(append(slices.Repeat([]*protocol.Packet{tc.command(c)}, tc.sent), c.Get(testbed.Carts, "free"))...)
			refused := tc.sent - tc.limit
			require.Equal(t, map[protocol.Status]int{protocol.StatusTryAgain: refused, protocol.StatusOK: 1}, statuses(c, refused+1))
			holder.OK(commit())
			require.Equal(t, map[protocol.Status]int{protocol.StatusOK: tc.limit}, statuses(c, tc.limit))
			require.Zero(t, n.Default().Blocked())
		})
	}
}

func TestUnorderedDurableWritesAreSlowedAndNotRefused(t *testing.T) {
	const writes = 2000
	n, gate := startGated(t)
	c, other := unordered(n), connect(n)
	var packets []*protocol.Packet
	for i := range writes {
		packets = append(packets, testbed.Durable(c.Set(testbed.Carts, fmt.Sprint(i), "v")))
	}
	gate.shut()
	c.Post(packets...)
	testbed.Eventually(t, "the connection is full", func() bool { return stat(t, other, "curr_items") >= 1024 })
	require.Less(t, stat(t, other, "curr_items"), 1024+256)
	gate.open()
	require.Equal(t, map[protocol.Status]int{protocol.StatusOK: writes}, statuses(c, writes))
}

func TestTheBucketBoundsItsParkedWrites(t *testing.T) {
	const clients, limit = 30, 24
	n := testbed.Start(t)
	holder := connect(n)
	holder.OK(begin(allCarts))
	conns, large := make([]*testbed.Conn, clients), strings.Repeat("x", 1<<20)
	for i := range conns {
		conns[i] = connect(n)
		write := conns[i].Set(testbed.Carts, "k", large)
		if i >= limit {
			conns[i].Expect(protocol.StatusTryAgain, write)
			continue
		}
		conns[i].Post(write)
		awaitStat(t, holder, "parked_commands", i+1)
	}
	small := conns[limit]
	small.Post(small.Set(testbed.Carts, "small", "v"))
	awaitStat(t, holder, "parked_commands", limit+1)
	holder.OK(commit())
	for _, c := range conns[:limit+1] {
		require.Equal(t, protocol.StatusOK, c.Next().Status)
	}
}

func TestTheWritesOfAClientThatHungUpAreDropped(t *testing.T) {
	n := testbed.Start(t)
	holder := connect(n)
	holder.OK(begin(keyLock("a")))
	ordered, large, loose, atBarrier := connect(n), connect(n), unordered(n), unordered(n)
	ordered.Post(ordered.Set(testbed.Carts, "a", "v"), ordered.Set(testbed.Carts, "after", "v"))
	large.Post(large.Set(testbed.Carts, "a", ballast))
	loose.Post(loose.Set(testbed.Carts, "a", "v"))
	atBarrier.Post(atBarrier.Set(testbed.Carts, "a", "v"), &protocol.Packet{Opcode: protocol.OpQuit})
	awaitStat(t, holder, "parked_commands", 4)
	for _, c := range []*testbed.Conn{ordered, large, loose, atBarrier} {
		require.NoError(t, c.Close())
	}
	began := n.Now()
	awaitStat(t, holder, "parked_commands", 0)
	require.Less(t, n.Now().Sub(began), 30*time.Second, "they went only as any parked command does")
	holder.OK(commit())
	require.Equal(t, missing, value(t, holder, "a"))
	require.Equal(t, missing, value(t, holder, "after"))
}

// A request that arrives during a long wait is read ahead, to notice a hang-up.
func TestRequestsSentDuringAWaitAreAnswered(t *testing.T) {
	n := testbed.Start(t)
	holder, c := connect(n), connect(n)
	holder.OK(beginFor(300, keyLock("a")))
	c.Post(c.Get(testbed.Carts, "first"), c.Get(testbed.Carts, "a"))
	c.Next()
	c.Post(c.Get(testbed.Carts, "b"))
	require.Equal(t, map[protocol.Status]int{protocol.StatusNotFound: 2}, statuses(c, 2))
}

// Each read's reply shows whether it ran before or after a later write, and so
// how many replies the server was ready to hold for a client that did not read.
func TestRepliesAreMadeOnlyAsTheClientReads(t *testing.T) {
	const documents, size = 128, 256 << 10
	old := `"` + strings.Repeat("x", size) + `"`
	for name, read := range map[string]func(*testbed.Conn, string) *protocol.Packet{
		"get": func(c *testbed.Conn, key string) *protocol.Packet { return c.Get(testbed.Carts, key) },
		"lookup": func(c *testbed.Conn, key string) *protocol.Packet {
			p := c.Keyed(protocol.OpSubdocLookup, testbed.Carts, key)
			p.Value = []byte{byte(protocol.OpGet), 0, 0, 0}
			return p
		},
		"get and touch": func(c *testbed.Conn, key string) *protocol.Packet {
			p := c.Keyed(protocol.OpGetAndTouch, testbed.Carts, key)
			p.Extras = make([]byte, 4)
			return p
		},
	} {
		t.Run(name, func(t *testing.T) {
			n := testbed.Start(t, func(cfg *config.Config) { cfg.Buckets[0].Memory = 256 << 20 })
			holder, c := connect(n), unordered(n)
			require.NoError(t, c.Conn.Conn.(*net.TCPConn).SetReadBuffer(128<<10))
			var reads []*protocol.Packet
			for i := range documents {
				put(holder, fmt.Sprint(i), old)
				reads = append(reads, read(c, fmt.Sprint(i)))
			}
			holder.OK(begin(allCarts))
			c.Post(reads...)
			awaitStat(t, holder, "parked_commands", documents)
			holder.OK(commit())
			for i := range documents {
				put(holder, fmt.Sprint(i), "new")
			}
			early := 0
			for range documents {
				r := c.Next()
				if require.NoError(t, r.Err()); len(r.Value) > size {
					early++
				}
			}
			require.Less(t, early, documents/2, "the sockets' buffers take a few MiB")
		})
	}
}

func TestParkedReadsOfALargeDocumentAreAllAnswered(t *testing.T) {
	const reads = 40
	n := testbed.Start(t)
	holder, large := connect(n), strings.Repeat("x", 512<<10)
	put(holder, "k", large)
	n.Restart()
	holder = connect(n)
	holder.OK(begin(keyLock("k")))
	conns := []*testbed.Conn{connect(n), connect(n), unordered(n), unordered(n)}
	for _, c := range conns {
		c.Post(slices.Repeat([]*protocol.Packet{c.Get(testbed.Carts, "k")}, reads)...)
	}
	awaitStat(t, holder, "parked_commands", 2+2*reads)
	holder.OK(commit())
	for _, c := range slices.Backward(conns) { // none depends on another's reading
		for range reads {
			require.True(t, string(c.Next().Value) == large)
		}
	}
}
