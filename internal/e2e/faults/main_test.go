// Package faults tests the whole daemon under crashes, panics, bad disks and bad
// clients. docs/durability.md says what it is held to.
package faults

import (
	"fmt"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/actorkit"
	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/internal/protocol"
	"github.com/settee/settee/internal/testbed"
	"github.com/settee/settee/messages"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// intercept has a node call before ahead of each operation on its disk. An error
// from it takes the operation's place.
func intercept(n *testbed.Node, before func(errorfs.Op) error) {
	n.Wrap = func(fs vfs.FS) vfs.FS { return errorfs.Wrap(fs, errorfs.InjectorFunc(before)) }
}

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

func totals(t testing.TB, n *testbed.Node) messages.Totals {
	t.Helper()
	sums, err := n.Roster().Totals()
	require.NoError(t, err)
	return sums
}

// awaitReverts waits until no transaction holds a lock.
func awaitReverts(t testing.TB, n *testbed.Node) {
	t.Helper()
	testbed.Eventually(t, "every lock is released", func() bool {
		locks, err := actorkit.Ask(n.Roster().Locks, &messages.ListLocks{})
		require.NoError(t, err)
		return locks.Holding == 0
	})
}
