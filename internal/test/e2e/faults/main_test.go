// Package faults tests the whole daemon under crashes, panics, bad disks and bad
// clients. docs/reference/durability.md says what it is held to.
package faults

import (
	"fmt"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/actors/peers"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

func TestMain(m *testing.M) { testbed.Main(m) }

func isSync(op errorfs.Op) bool {
	return op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData
}

// beginOn returns the begin of a transaction that holds a whole collection.
func beginOn(id document.CollectionID) *protocol.Packet {
	return testbed.Text(protocol.OpTxnBegin, fmt.Sprintf(`{"locks":[{"collection":"%s"}],"timeout_ms":600000}`, id))
}

func bare(op protocol.Opcode) *protocol.Packet { return &protocol.Packet{Opcode: op} }

func valueOf(c *testbed.Conn, id document.CollectionID, key string) string {
	return string(c.OK(c.Get(id, key)).Value)
}

func totals(t testing.TB, n *testbed.Node) peers.Totals {
	t.Helper()
	sums, err := n.Default().Census.Totals()
	require.NoError(t, err)
	return sums
}

// awaitReverts waits until no transaction holds a lock.
func awaitReverts(t testing.TB, n *testbed.Node) {
	t.Helper()
	testbed.Eventually(t, "every lock is released", func() bool {
		locks, err := actorkit.Ask(n.Default().Locks, &messages.ListLocks{})
		require.NoError(t, err)
		return locks.Holding == 0
	})
}

// await receives from a channel. Its deadline only turns a hang into a failure.
func await[T any](t testing.TB, what string, from <-chan T) T {
	t.Helper()
	testbed.Eventually(t, what, func() bool { return len(from) > 0 })
	return <-from
}

// awaitFatal returns the error with which the process would have ended.
func awaitFatal(t testing.TB, n *testbed.Node) error {
	t.Helper()
	defer n.Abandon()
	return await(t, "the daemon gives up", n.Fatal)
}

// spill leaves a connection in a transaction that has written over the order "a" on disk.
func spill(c *testbed.Conn) {
	c.OK(beginOn(testbed.Orders))
	c.OK(c.Set(testbed.Orders, "a", "uncommitted"))
	c.OK(c.Set(testbed.Orders, "large", spillValue))
}

// anonymous connects without the cost of a login.
func anonymous(n *testbed.Node) *testbed.Conn {
	return n.Dial(wire.Options{Agent: "test", Features: testbed.Features})
}
