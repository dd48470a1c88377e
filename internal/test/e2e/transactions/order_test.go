package transactions

import (
	"encoding/binary"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

func oneVBucket(cfg *config.Config) { cfg.Buckets[0].VBuckets = 1 }

func seqnoOf(t *testing.T, r protocol.Packet) uint64 {
	t.Helper()
	require.NoError(t, r.Err())
	return binary.BigEndian.Uint64(r.Extras[8:])
}

// occupy keeps a vbucket in the middle of a message until the function returned is called.
func occupy(t *testing.T, n *testbed.Node, vbucket uint16) (release func()) {
	entered, released := make(chan struct{}), make(chan struct{})
	go actorkit.Then(n.Default().VBuckets[vbucket], &messages.Inspect{}, func(messages.Status, error) {
		close(entered)
		<-released
	})
	<-entered
	release = sync.OnceFunc(func() { close(released) })
	t.Cleanup(release)
	return release
}

func TestPipelinedWritesKeepTheirOrderPastMisses(t *testing.T) {
	const keys = 200
	n := testbed.Start(t, oneVBucket)
	put(connect(n), "cached", "0")
	n.Restart()
	c := connect(n)
	require.Equal(t, "0", value(t, c, "cached"))
	var writes []*protocol.Packet
	for i := range keys {
		writes = append(writes, c.Set(testbed.Carts, fmt.Sprint(i), "v"), c.Set(testbed.Carts, "cached", "v"))
	}
	c.Post(writes...)
	first := seqnoOf(t, c.Next())
	for i := 1; i < len(writes); i++ {
		require.Equal(t, first+uint64(i), seqnoOf(t, c.Next()))
	}
	require.EqualValues(t, 1+keys, n.Default().Metrics.Fetches.Load(), "a prefetch stands in for the fetch")
}

func TestNothingOvertakesAFencedCommand(t *testing.T) {
	n := testbed.Start(t)
	holder, c, other := connect(n), connect(n), connect(n)
	put(holder, "a", "old", "b", "old")
	holder.OK(begin(keyLock("a")))
	put(holder, "a", "new")
	quiet := c.Set(testbed.Carts, "c", "early")
	quiet.Opcode = protocol.OpSetQ
	c.Post(testbed.Durable(c.Set(testbed.Carts, "first", "v")), c.Get(testbed.Carts, "a"), c.Get(testbed.Carts, "b"), quiet, &protocol.Packet{Opcode: protocol.OpNoop})
	require.Equal(t, protocol.OpSet, c.Next().Opcode, "the replies before it go out")
	awaitStat(t, other, "parked_commands", 1)
	require.Equal(t, missing, value(t, other, "c"))
	put(other, "b", "new")
	holder.OK(commit())
	require.Equal(t, "new", short(c.Next().Value))
	require.Equal(t, "new", short(c.Next().Value))
	require.Equal(t, protocol.OpNoop, c.Next().Opcode)
	require.Equal(t, "early", value(t, other, "c"))
}

func TestNothingOvertakesACommandInAMailbox(t *testing.T) {
	n := testbed.Start(t)
	c := connect(n)
	a, b := c.Set(testbed.Carts, "a", "v"), c.Set(testbed.Carts, "b", "v")
	require.NotEqual(t, a.VBucket, b.VBucket)
	for range 50 {
		release := occupy(t, n, a.VBucket)
		c.Post(a, b)
		connect(n).OK(&protocol.Packet{Opcode: protocol.OpNoop}) // time for the two to be read
		release()
		require.Less(t, c.Next().CAS, c.Next().CAS)
	}
}

func TestHeldCommandsHaveTheirKeysFetchedTogether(t *testing.T) {
	const keys = 8
	n := testbed.Start(t, oneVBucket)
	put(connect(n), "k", "v")
	n.Stop()
	n.Start()
	var asked []*messages.Fetch
	fetches := make(chan *messages.Fetch, keys)
	fetchers := n.Default().Workers.Fetchers
	fetcher := fetchers[0]
	release := occupy(t, n, 0) // which orders the change with the vbucket's reads of it
	for i := range fetchers {
		fetchers[i] = address(func(m actorkit.Message) { fetches <- m.(*messages.Fetch) })
	}
	release()
	c := connect(n)
	var gets []*protocol.Packet
	for i := range keys {
		gets = append(gets, c.Get(testbed.Carts, fmt.Sprint(i)))
	}
	c.Post(gets...)
	testbed.Eventually(t, "every key is asked for before any is read", func() bool { return len(fetches) == keys })
	for range keys {
		asked = append(asked, <-fetches)
	}
	for _, f := range slices.Backward(asked) {
		fetcher.Send(f)
	}
	for range keys {
		require.Equal(t, protocol.StatusNotFound, c.Next().Status)
	}
}

type address func(actorkit.Message)

func (a address) Send(m actorkit.Message) { a(m) }

func TestDurableWritesOverlapAndAPlainOneWaitsForThem(t *testing.T) {
	const writes = 24 // which the first read of a connection has room for
	n, gate := startGated(t)
	c, other := connect(n), connect(n)
	var packets []*protocol.Packet
	for i := range writes {
		packets = append(packets, testbed.Durable(c.Set(testbed.Carts, fmt.Sprint(i), "v")))
	}
	gate.shut()
	c.Post(append(packets, c.Set(testbed.Carts, "plain", "v"))...)
	awaitStat(t, other, "curr_items", writes)
	gate.awaitWaiter(t)
	require.Equal(t, missing, value(t, other, "plain"))
	gate.open()
	for range writes + 1 {
		require.Equal(t, protocol.StatusOK, c.Next().Status)
	}
}
