package transactions

import (
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/actors/txn"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

func TestTimeoutRevertsAndLaterCommandsFail(t *testing.T) {
	for _, written := range []string{"new", ballast} {
		n := testbed.Start(t)
		c, other := connect(n), connect(n)
		put(c, "a", "old")
		// On a slow machine the time can be up before the write is in.
		for ms := 50; ; ms *= 2 {
			if c.Do(beginFor(ms, allCarts)).Status == protocol.StatusOK {
				if c.Do(c.Set(testbed.Carts, "a", written)).Status == protocol.StatusOK {
					break
				}
				c.OK(revert())
			}
		}
		require.Equal(t, "old", value(t, other, "a"))
		for _, request := range []*protocol.Packet{
			c.Set(testbed.Carts, "a", "late"), c.Set(testbed.Orders, "a", "late"), c.Get(testbed.Carts, "a"),
			deleteRange(allCarts), commit(), c.Set(testbed.Carts, "a", "later"),
		} {
			require.ErrorContains(t, new(c.Expect(protocol.StatusTxnTimeout, request)).Err(), "reverted; send revert to leave it")
		}
		c.OK(revert())
		require.Equal(t, "old", value(t, c, "a"))
		require.Equal(t, 1, stat(t, c, "curr_items"))
		awaitQuiet(t, n)
	}
}

func TestTimeoutWhileWaitingForLocks(t *testing.T) {
	n := testbed.Start(t)
	holder, c := connect(n), connect(n)
	holder.OK(begin(keyLock("a")))
	c.Expect(protocol.StatusTxnTimeout, beginFor(1, keyLock("a"), keyLock("b")))
	c.OK(begin(keyLock("b")))
	c.OK(commit())
	holder.OK(commit())
	awaitQuiet(t, n)
}

func TestDisconnectReverts(t *testing.T) {
	bothSizes(t, func(t *testing.T, grow func(*testbed.Conn)) {
		n := testbed.Start(t)
		c, leaver, next, observer := connect(n), connect(n), connect(n), connect(n)
		put(c, "a", "old")
		c.OK(begin(allCarts))
		put(c, "a", "new", "b", "new")
		grow(c)

		leaver.Post(begin(allCarts))
		awaitStat(t, observer, "lock_waiters", 1)
		require.NoError(t, leaver.Close())
		awaitStat(t, observer, "lock_waiters", 0)

		next.Post(begin(allCarts))
		awaitStat(t, observer, "lock_waiters", 1)
		require.NoError(t, c.Close())
		require.Equal(t, protocol.StatusOK, next.Next().Status)
		require.Equal(t, `a=old {"count":1,"more":false}`, scan(t, next, allCarts), "the locks outlast the revert")
		next.OK(commit())
		awaitQuiet(t, n)
	})
}

func TestShutdownReverts(t *testing.T) {
	bothSizes(t, func(t *testing.T, grow func(*testbed.Conn)) {
		n := testbed.Start(t)
		c, waiter, parked := connect(n), connect(n), connect(n)
		put(c, "a", "old")
		c.OK(begin(allCarts))
		put(c, "a", "new")
		grow(c)
		waiter.Post(begin(allCarts))
		parked.Post(parked.Get(testbed.Carts, "a"))
		awaitStat(t, c, "lock_waiters", 1)
		awaitStat(t, c, "parked_commands", 1)
		n.Restart()
		require.Equal(t, map[string]string{"a": "old"}, contents(t, dial(t, n.KV), carts))
		awaitQuiet(t, n)
		requireExactCounts(t, n)
	})
}

func TestDropWaitsForTransactions(t *testing.T) {
	bothSizes(t, func(t *testing.T, grow func(*testbed.Conn)) {
		n := testbed.Start(t)
		c, dropper, late := connect(n), n.Connect(), connect(n)
		c.OK(begin(allCarts))
		put(c, "a", "new")
		grow(c)
		code, body := n.Request(http.MethodDelete, "/pools/default/buckets/default/scopes/shop/collections/orders", "")
		require.Equal(t, http.StatusOK, code, "another collection can be dropped: %s", body)

		dropper.Post(testbed.Text(protocol.OpSetManifest,
			`{"uid":"ff","scopes":[{"name":"_default","uid":"0","collections":[{"name":"_default","uid":"0"}]}]}`))
		awaitStat(t, c, "lock_waiters", 1)
		late.Post(begin(keyLock("b")))
		awaitStat(t, c, "lock_waiters", 2)
		require.Equal(t, "new", value(t, c, "a"))
		c.OK(commit())
		require.Equal(t, protocol.StatusOK, dropper.Next().Status)
		require.Equal(t, protocol.StatusUnknownCollection, late.Next().Status)
		require.Zero(t, stat(t, c, "curr_items"))
		awaitQuiet(t, n)
	})
}

func TestDeletedVBucketGoesThroughTheCleanupLog(t *testing.T) {
	n := testbed.Start(t)
	c, admin := connect(n), n.Connect()
	c.OK(begin(keyLock("a")))
	put(c, "a", "new")
	id := c.Get(testbed.Carts, "a").VBucket
	admin.Post(&protocol.Packet{Opcode: protocol.OpDeleteVBucket, VBucket: id})
	awaitStat(t, c, "lock_waiters", 1)
	c.OK(commit())
	require.Equal(t, protocol.StatusOK, admin.Next().Status)
	c.Expect(protocol.StatusNotMyVBucket, begin(allCarts))
	awaitQuiet(t, n)
	requireExactCounts(t, n)
}

func exclusive(span document.Span) txn.Request {
	return txn.Request{Timeout: txn.MaxTimeout, Locks: []document.Lock{{Kind: document.LockKeys, Exclusive: true, Span: span}}}
}

func TestLimits(t *testing.T) {
	n := testbed.Start(t)
	c := connect(n)
	r := c.Expect(protocol.StatusInvalid, begin(slices.Repeat([]string{allCarts}, txn.MaxLocks+1)...))
	require.ErrorContains(t, r.Err(), "from 1 to 100000 locks")

	var open []*txn.Txn
	for i := range txn.MaxOpen {
		one, err := n.Default().Txns.Begin(t.Context(), exclusive(document.KeySpan(testbed.Orders, fmt.Sprint(i))))
		require.NoError(t, err)
		open = append(open, one)
	}
	c.Expect(protocol.StatusTryAgain, begin(allCarts))
	for _, one := range open {
		one.Revert()
	}

	locks := make([]string, txn.MaxLocks)
	for i := range locks {
		locks[i] = keyLock(fmt.Sprint(i))
	}
	c.OK(begin(locks...))
	put(c, "99999", "new")
	c.OK(commit())
	awaitQuiet(t, n)
}

func TestFullDiskRefusesWritesButNotDeletes(t *testing.T) {
	n, full := testbed.New(t), new(atomic.Bool)
	n.Wrap = func(fs vfs.FS) vfs.FS { return filling{fs, full} }
	n.Start()
	c := connect(n)
	c.OK(testbed.Durable(c.Set(testbed.Carts, "a", "old")))
	c.OK(begin(allCarts))
	full.Store(true)
	testbed.Eventually(t, "a write is refused", func() bool {
		n.Default().Disk.Check() // which the flusher's earlier check may yet overrule
		return c.Do(as(protocol.OpAdd, c.Set(testbed.Carts, "a", "new"))).Status == protocol.StatusDiskFull
	})
	c.OK(c.Delete(testbed.Carts, "a"))
	c.OK(commit())
}

func fault(t *testing.T, actor actorkit.Address) {
	t.Helper()
	require.ErrorIs(t, actorkit.Tell(actor, &actorkit.Fault{}), actorkit.ErrPanicked)
}

func TestPanicOfATransactionRevertsIt(t *testing.T) {
	for _, written := range []string{"new", ballast} {
		n := testbed.Start(t)
		c := connect(n)
		put(c, "a", "old")
		one, err := n.Default().Txns.Begin(t.Context(), exclusive(document.Span{Collection: testbed.Carts}))
		require.NoError(t, err)
		set := func() protocol.Status {
			var res kv.Result
			if one.Run(&kv.Command{Op: kv.Set, Collection: testbed.Carts, Key: []byte("a"), Value: []byte(written)}, &res); res.Err != nil {
				return res.Err.Status
			}
			return protocol.StatusOK
		}
		require.Equal(t, protocol.StatusOK, set())

		fault(t, one.Actor())
		require.Equal(t, protocol.StatusTxnAborted, set())
		require.Equal(t, protocol.StatusTxnAborted, protocol.StatusOf(one.Commit()))
		require.Equal(t, "old", value(t, c, "a"))
		one.Revert()
		awaitQuiet(t, n)
		requireExactCounts(t, n)
	}
}

func TestRevertAndCleanupResumeAfterPanics(t *testing.T) {
	n, disk := startGated(t)
	first, second, observer := connect(n), connect(n), connect(n)
	put(first, "a", "old", "b", "old")
	first.OK(begin(keyLock("a")))
	put(first, "a", ballast)
	second.OK(begin(keyLock("b")))
	put(second, "b", ballast, "b", ballast+"y", "b", ballast+"z") // several steps to undo

	// Each actor is held in the middle of its work while the faults join its queue.
	panicAmidWork := func(actor actorkit.Address, start func()) {
		disk.shut()
		start()
		disk.awaitWaiter(t)
		faults := []actorkit.Pending[actorkit.Done]{actorkit.Post(actor, &actorkit.Fault{}), actorkit.Post(actor, &actorkit.Fault{})}
		disk.open()
		for _, f := range faults {
			_, err := f.Wait()
			require.ErrorIs(t, err, actorkit.ErrPanicked)
		}
	}
	panicAmidWork(n.Default().Workers.Revert, func() {
		first.Post(revert())
		second.Post(revert())
		awaitStat(t, observer, "reverts", 2)
	})
	require.Equal(t, protocol.StatusOK, first.Next().Status)
	require.Equal(t, protocol.StatusOK, second.Next().Status)
	require.Equal(t, map[string]string{"a": "old", "b": "old"}, contents(t, dial(t, n.KV), carts))
	awaitQuiet(t, n)

	first.OK(begin(keyLock("a")))
	put(first, "a", ballast, "a", "new")
	panicAmidWork(n.Default().Workers.Cleanup, func() { first.Post(commit()) })
	require.Equal(t, protocol.StatusOK, first.Next().Status)
	awaitQuiet(t, n)
	require.NoError(t, actorkit.Tell(n.Default().Workers.Cleanup, &messages.CleanUp{}))
	require.Equal(t, "new", value(t, first, "a"))
	requireExactCounts(t, n)
}
