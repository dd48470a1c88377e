package transactions

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/api/status"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

const txnsRoute = "/v1/buckets/default/txns"

// owners waits until that many hold locks or wait for them, and returns them, oldest first.
func owners(t *testing.T, n *testbed.Node, count int) []status.Owner {
	t.Helper()
	var all status.Transactions
	testbed.Eventually(t, fmt.Sprint(count, " transactions are listed"), func() bool {
		_, body := n.Request("GET", txnsRoute, "")
		all = status.Transactions{}
		require.NoError(t, json.Unmarshal([]byte(body), &all), body)
		return len(all.Oldest) == count
	})
	return all.Oldest
}

func abort(n *testbed.Node, o status.Owner) int {
	code, _ := n.Request("DELETE", fmt.Sprint(txnsRoute, "/", o.ID), "")
	return code
}

func TestAdminAbortsATransaction(t *testing.T) {
	t.Parallel()
	bothSizes(t, func(t *testing.T, grow func(*testbed.Conn)) {
		n := testbed.Start(t)
		c, other := connect(n), connect(n)
		put(c, "a", "old")
		c.OK(begin(allCarts))
		put(c, "a", "new")
		grow(c)
		o := owners(t, n, 1)[0]
		require.Equal(t, http.StatusOK, abort(n, o))
		require.Equal(t, "old", value(t, other, "a"))
		require.Contains(t, string(c.Expect(protocol.StatusTxnAborted, commit()).Value), "an admin has aborted")
		owners(t, n, 0)
		require.Equal(t, http.StatusNotFound, abort(n, o))
		require.Contains(t, n.Log.String(), fmt.Sprintf("aborted a transaction: bucket=default txn=%d owner=%s user=admin peer=", o.ID, o.Label))
		c.OK(revert())
		awaitQuiet(t, n)
	})
}

func TestAdminAbortsATransactionThatWaits(t *testing.T) {
	t.Parallel()
	n := testbed.Start(t)
	holder, waiter := connect(n), connect(n)
	holder.OK(begin(allCarts))
	waiter.Post(begin(keyLock("a")))
	require.Equal(t, http.StatusOK, abort(n, owners(t, n, 2)[1]))
	require.Equal(t, protocol.StatusTxnAborted, waiter.Next().Status)

	answered := make(chan int, 1)
	go func() {
		code, _ := n.Request("POST", "/v1/buckets/default/txn", `{"ops":[{"op":"upsert","collection":"shop.carts","key":"a","value":1}]}`)
		answered <- code
	}()
	require.Equal(t, http.StatusOK, abort(n, owners(t, n, 2)[1]))
	require.Equal(t, http.StatusConflict, <-answered)
	require.Equal(t, missing, value(t, holder, "a"))
	holder.OK(commit())
	awaitQuiet(t, n)
}

// abortDuring sends a command that waits for the disk, and aborts its transaction
// meanwhile. It returns the outcome of both.
func abortDuring(t *testing.T, n *testbed.Node, g *gate, c *testbed.Conn, p *protocol.Packet) (protocol.Status, error) {
	t.Helper()
	owner, err := actorkit.Ask(n.Default().Locks, &messages.FindOwner{ID: owners(t, n, 1)[0].ID})
	require.NoError(t, err)
	g.shut()
	c.Post(p)
	g.awaitWaiter(t)
	gone, leave := context.WithCancel(t.Context())
	leave()
	require.ErrorIs(t, owner.Txn.Abort(gone), context.Canceled)
	g.open()
	return c.Next().Status, owner.Txn.Abort(t.Context())
}

func TestAbortEndsALongCommand(t *testing.T) {
	t.Parallel()
	n, g := startGated(t)
	// Their tombstones are enough to spill, so that the deletion waits half-way.
	docs := make([]client.Document, 2*undo.Threshold/200)
	for i := range docs {
		docs[i] = client.Document{Key: fmt.Sprintf("%0200d", i), Value: []byte("1")}
	}
	require.NoError(t, dial(t, n.KV).Collection(carts).UpsertAll(t.Context(), docs, client.Durable()))
	c := connect(n)
	c.OK(begin(allCarts))
	deleted, err := abortDuring(t, n, g, c, testbed.Text(protocol.OpTxnDeleteRange, allCarts))
	require.Equal(t, protocol.StatusTxnAborted, deleted)
	require.NoError(t, err)
	c.OK(revert())
	require.Equal(t, len(docs), stat(t, c, "curr_items"))
}

func TestAbortIsTooLateForACommitUnderWay(t *testing.T) {
	t.Parallel()
	n, g := startGated(t)
	c := connect(n)
	c.OK(begin(allCarts))
	put(c, "a", "1")
	committed, err := abortDuring(t, n, g, c, commit())
	require.Equal(t, protocol.StatusOK, committed)
	require.ErrorContains(t, err, "has committed")
}

func TestReaderHoldsLocksBriefly(t *testing.T) {
	t.Parallel()
	n := testbed.Start(t, func(c *config.Config) {
		c.Users = append(c.Users, config.User{Name: "ann", Password: "reads", Role: config.RoleReader})
	})
	const hour = 3_600_000
	reader := n.Dial(wire.Options{Agent: "test", Features: testbed.Features, User: "ann", Password: "reads", Bucket: testbed.Bucket})
	reader.OK(beginFor(hour, sharedLock("a")))
	connect(n).OK(beginFor(hour, sharedLock("a")))
	connect(n).OK(beginFor(hour, keyLock("b")))

	r, err := http.NewRequestWithContext(t.Context(), "POST", "http://"+n.HTTP+"/v1/buckets/default/txn",
		strings.NewReader(`{"ops":[{"op":"get","collection":"shop.carts","key":"b"}],"timeout_ms":3600000}`))
	require.NoError(t, err)
	r.SetBasicAuth("ann", "reads")
	go func() {
		if response, err := http.DefaultClient.Do(r); err == nil {
			_ = response.Body.Close()
		}
	}()
	var timeouts []float64
	for _, o := range owners(t, n, 4) {
		timeouts = append(timeouts, o.TimeoutSeconds)
	}
	require.Equal(t, []float64{15, 3600, 3600, 15}, timeouts)
}
