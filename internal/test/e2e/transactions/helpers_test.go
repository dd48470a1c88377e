package transactions

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/internal/test/testbed"
)

const (
	carts, orders = "shop.carts", "shop.orders"

	allCarts, allOrders = `{"collection":"8"}`, `{"collection":"9"}`
)

var errChangedMind = errors.New("changed my mind")

// ballast is a value that makes a transaction spill.
var ballast = strings.Repeat("x", undo.Threshold)

func keyLock(key string) string    { return `{"collection":"8","key":"` + key + `"}` }
func sharedLock(key string) string { return `{"collection":"8","key":"` + key + `","mode":"shared"}` }

// begin returns a begin whose timeout no test reaches.
func begin(locks ...string) *protocol.Packet { return beginFor(600_000, locks...) }

func beginFor(ms int, locks ...string) *protocol.Packet {
	return testbed.Text(protocol.OpTxnBegin, fmt.Sprintf(`{"locks":[%s],"timeout_ms":%d}`, strings.Join(locks, ","), ms))
}

func commit() *protocol.Packet { return &protocol.Packet{Opcode: protocol.OpTxnCommit} }
func revert() *protocol.Packet { return &protocol.Packet{Opcode: protocol.OpTxnRevert} }

func dial(t testing.TB, address string) *client.Client {
	t.Helper()
	c, err := client.Dial(t.Context(), client.Options{Address: address})
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// connect does not log in, which would take longer than most tests.
func connect(n *testbed.Node) *testbed.Conn {
	return n.Dial(wire.Options{Agent: "test", Features: testbed.Features})
}

func stat(t testing.TB, c *testbed.Conn, name string) int {
	t.Helper()
	n, err := strconv.Atoi(c.Stats("")[name])
	require.NoError(t, err)
	return n
}

func awaitStat(t testing.TB, c *testbed.Conn, name string, want int) {
	t.Helper()
	testbed.Eventually(t, fmt.Sprintf("%s is %d", name, want), func() bool { return stat(t, c, name) == want })
}

// short keeps a large value out of a failure's message.
func short(value []byte) string {
	if len(value) > 40 {
		return fmt.Sprintf("%.8s… (%d bytes)", value, len(value))
	}
	return string(value)
}

const missing = "(missing)"

// value gets a key of shop.carts.
func value(t testing.TB, c *testbed.Conn, key string) string {
	t.Helper()
	r := c.Do(c.Get(testbed.Carts, key))
	if r.Status == protocol.StatusNotFound {
		return missing
	}
	require.NoError(t, r.Err())
	return short(r.Value)
}

// put sets keys of shop.carts, given each with its value.
func put(c *testbed.Conn, pairs ...string) {
	for i := 0; i < len(pairs); i += 2 {
		c.OK(c.Set(testbed.Carts, pairs[i], pairs[i+1]))
	}
}

// contents scans a collection, once no transaction is writing to it.
func contents(t testing.TB, c *client.Client, collection string) map[string]string {
	t.Helper()
	docs := map[string]string{}
	require.NoError(t, c.Transact(t.Context(), []client.Lock{client.RangeLock(collection, "", "").Shared()}, func(tx *client.Tx) error {
		for doc, err := range tx.Scan(t.Context(), collection, "", "") {
			if err != nil {
				return err
			}
			docs[doc.Key] = short(doc.Value)
		}
		return nil
	}))
	return docs
}

// logEntries counts the undo log's records, less the one with its version.
func logEntries(t testing.TB, n *testbed.Node) int {
	t.Helper()
	count := -1
	require.NoError(t, n.Default().Store.Scan(store.PrefixRange([]byte(store.UndoPrefix)), func(_, _ []byte) bool {
		count++
		return true
	}))
	return count
}

// awaitQuiet waits until nothing is left of any transaction.
func awaitQuiet(t testing.TB, n *testbed.Node) {
	t.Helper()
	c := connect(n)
	for _, name := range []string{"open_transactions", "lock_holders", "lock_waiters", "parked_commands"} {
		awaitStat(t, c, name, 0)
	}
	testbed.Eventually(t, "the logs are empty", func() bool { return logEntries(t, n) == 0 })
	require.NoError(t, c.Close())
}

// requireExactCounts compares the vbuckets' counts with the records on disk.
func requireExactCounts(t testing.TB, n *testbed.Node) {
	t.Helper()
	require.NoError(t, n.Default().VBuckets.Sync())
	var stored document.Usage
	require.NoError(t, n.Default().Store.Items(store.PrefixRange([]byte("d")), func(it *document.Item) bool {
		if it.Collection != document.SystemCollection {
			stored = stored.Plus(it.Usage())
		}
		return true
	}))
	totals, err := n.Default().Census.Totals()
	require.NoError(t, err)
	require.Equal(t, stored, totals.Usage)
}

// bothSizes runs a test with a transaction that stays in its buffer, and with one
// that spills. The test calls grow after its writes, with the key "ballast" locked.
func bothSizes(t *testing.T, test func(t *testing.T, grow func(*testbed.Conn))) {
	t.Run("buffered", func(t *testing.T) {
		test(t, func(c *testbed.Conn) { put(c, "ballast", "light") })
	})
	t.Run("spilled", func(t *testing.T) {
		test(t, func(c *testbed.Conn) {
			before := stat(t, c, "spills")
			put(c, "ballast", ballast, "ballast", "light")
			require.Greater(t, stat(t, c, "spills"), before)
		})
	})
}
