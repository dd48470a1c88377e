package transactions

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

const (
	shopRoute   = "/pools/default/buckets/default/scopes/shop"
	noShop      = `{"uid":"ff","scopes":[{"name":"_default","uid":"0"}]}`
	gaveUp      = "gave up a change"
	deadVBucket = 4
)

// asking sends a change, and returns the connection on which its answer would come.
type asking func(*testing.T, *testbed.Node) io.Closer

func overHTTP(method, path, body string) asking {
	return func(t *testing.T, n *testbed.Node) io.Closer {
		c, err := new(net.Dialer).DialContext(t.Context(), "tcp", n.HTTP)
		require.NoError(t, err)
		r, err := http.NewRequestWithContext(t.Context(), method, "http://"+n.HTTP+path, strings.NewReader(body))
		require.NoError(t, err)
		r.SetBasicAuth(testbed.User, testbed.Password)
		require.NoError(t, r.Write(c))
		return c
	}
}

func overBinary(packets ...*protocol.Packet) asking {
	return func(_ *testing.T, n *testbed.Node) io.Closer {
		c := n.Connect()
		c.Post(packets...)
		return c
	}
}

func awaitLog(t *testing.T, n *testbed.Node, text string) {
	t.Helper()
	testbed.Eventually(t, "the log has "+text, func() bool { return strings.Contains(n.Log.String(), text) })
}

func TestAbandonedChangeIsNotMade(t *testing.T) {
	flush := &protocol.Packet{Opcode: protocol.OpFlush}
	for name, ask := range map[string]asking{
		"flush over HTTP":            overHTTP("POST", shopRoute+"/collections/carts/flush", ""),
		"with a body that is unread": overHTTP("DELETE", shopRoute, "why=not"),
		"manifest over HTTP":         overHTTP("PUT", "/v1/buckets/default/manifest", noShop),
		"flush":                      overBinary(flush),
		"with a full read buffer":    overBinary(flush, testbed.Text(protocol.OpSetManifest, noShop+strings.Repeat(" ", 40<<10))),
		"manifest":                   overBinary(testbed.Text(protocol.OpSetManifest, noShop)),
		"vbucket deletion":           overBinary(&protocol.Packet{Opcode: protocol.OpDeleteVBucket}),
		"vbucket state":              overBinary(&protocol.Packet{Opcode: protocol.OpSetVBucket, Extras: []byte{deadVBucket}}),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := testbed.Start(t, func(c *config.Config) { c.Buckets[0].VBuckets = 1 })
			holder, other := connect(n), connect(n)
			holder.OK(begin(keyLock("held")))
			put(holder, "held", "1")
			asker := ask(t, n)
			awaitStat(t, other, "lock_waiters", 1)
			require.NoError(t, asker.Close())
			awaitStat(t, other, "lock_waiters", 0)
			put(other, "later", "2")
			holder.OK(commit())
			require.Equal(t, map[string]string{"held": "1", "later": "2"}, contents(t, dial(t, n.KV), carts))
			awaitLog(t, n, gaveUp)
		})
	}
}

func TestChangeThatIsAbandonedBehindACommandIsNotMade(t *testing.T) {
	t.Parallel()
	n := testbed.Start(t)
	holder, asker := connect(n), n.Connect()
	holder.OK(holder.Set(testbed.Orders, "k", "1"))
	holder.OK(begin(keyLock("held")))
	asker.Post(asker.Set(testbed.Carts, "held", "1"), testbed.Text(protocol.OpSetManifest, `{"uid":"ff","scopes":[
		{"name":"_default","uid":"0"},{"name":"shop","uid":"8","collections":[{"name":"carts","uid":"8"}]}]}`))
	awaitStat(t, holder, "parked_commands", 1)
	require.NoError(t, asker.Close())
	awaitStat(t, holder, "curr_connections", 1)
	holder.OK(commit())
	holder.OK(holder.Get(testbed.Orders, "k"))
}

func TestChangeThatIsAbandonedInTheQueueIsNotMade(t *testing.T) {
	t.Parallel()
	n := testbed.Start(t)
	c, steward := connect(n), n.Default().Steward
	c.OK(c.Set(testbed.Orders, "k", "1"))
	c.OK(begin(allCarts))
	first := actorkit.Post(steward, &messages.EditManifest{Edit: collections.FlushCollection("shop", "carts")})
	awaitStat(t, c, "lock_waiters", 1)
	gone, leave := context.WithCancel(t.Context())
	flushOrders := func() actorkit.Pending[*collections.Manifest] {
		return actorkit.Post(steward, &messages.EditManifest{Edit: collections.FlushCollection("shop", "orders"), By: messages.OriginOf(gone, "ann", "peer")})
	}
	queued := flushOrders()
	leave()
	c.OK(commit())
	_, err := first.Wait()
	require.NoError(t, err)
	_, err = queued.Wait()
	require.ErrorIs(t, err, messages.ErrAbandoned)
	c.OK(c.Get(testbed.Orders, "k"))

	_, err = flushOrders().Wait()
	require.NoError(t, err, "a client may send a change that need not wait, and go")
}

func TestDestructionIsLogged(t *testing.T) {
	t.Parallel()
	n := testbed.Start(t)
	c := n.Connect()
	logs := func(line, user string, act func()) {
		t.Helper()
		before := len(n.Log.String())
		act()
		require.Regexp(t, fmt.Sprintf(`: %s user=%s peer=127.0.0.1:\d+\n`, line, user), n.Log.String()[before:])
	}
	rest := func(method, path, body string) func() {
		return func() {
			code, reply := n.Request(method, path, body)
			require.Less(t, code, 300, reply)
		}
	}
	send := func(c *testbed.Conn, p *protocol.Packet) func() { return func() { c.OK(p) } }
	const all = `flushed the bucket: bucket=default collections="_default._default,shop.carts,shop.orders"`
	logs(all, "admin", rest("POST", "/pools/default/buckets/default/controller/doFlush", ""))
	logs(all, "admin", send(c, &protocol.Packet{Opcode: protocol.OpFlush}))
	logs("flushed a collection: bucket=default collection=_default._default", `"?\(anonymous\)"?`, send(n.Dial(wire.Options{}), &protocol.Packet{Opcode: protocol.OpFlush}))
	logs("flushed a collection: bucket=default collection=shop.carts", "admin", rest("POST", shopRoute+"/collections/carts/flush", ""))
	logs("dropped a collection: bucket=default collection=shop.carts", "admin", rest("DELETE", shopRoute+"/collections/carts", ""))
	logs("dropped a scope: bucket=default scope=shop collections=shop.orders", "admin", rest("DELETE", shopRoute, ""))
	logs("dropped a collection: bucket=default collection=_default._default", "admin", send(c, testbed.Text(protocol.OpSetManifest, noShop)))
	logs("set a vbucket's state: bucket=default vbucket=1 state=dead", "admin", send(c, &protocol.Packet{Opcode: protocol.OpSetVBucket, VBucket: 1, Extras: []byte{deadVBucket}}))
	logs("deleted a vbucket: bucket=default vbucket=1", "admin", send(c, &protocol.Packet{Opcode: protocol.OpDeleteVBucket, VBucket: 1}))
	logs(`promoted: bucket=default .*`, "admin", rest("POST", "/v1/buckets/default/promote", ""))
	logs("created a bucket: bucket=made", "admin", rest("POST", "/pools/default/buckets", "name=made&numVBuckets=1&ramQuotaMB=100"))
	logs("deleted a bucket: bucket=made", "admin", rest("DELETE", "/pools/default/buckets/made", ""))
}
