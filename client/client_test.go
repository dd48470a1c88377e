package client_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/test/testbed"
)

const carts = "shop.carts"

func dial(t *testing.T, opts client.Options) *client.Client {
	t.Helper()
	c, err := client.Dial(t.Context(), opts)
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// start returns a daemon and a client with one connection, so that each call
// shows what the one before has left of it.
func start(t *testing.T) (*testbed.Node, *client.Client) {
	n := testbed.Start(t)
	return n, dial(t, client.Options{Address: n.KV, MaxConnections: 1})
}

func upsert(t *testing.T, in client.Collection, key, value string, opts ...client.Option) client.CAS {
	t.Helper()
	cas, err := in.Upsert(t.Context(), key, []byte(value), opts...)
	require.NoError(t, err)
	return cas
}

func requireValue(t *testing.T, in client.Collection, key, want string) {
	t.Helper()
	doc, err := in.Get(t.Context(), key)
	require.NoError(t, err)
	require.Equal(t, want, string(doc.Value))
}

func requireMissing(t *testing.T, in client.Collection, key string) {
	t.Helper()
	_, err := in.Get(t.Context(), key)
	require.ErrorIs(t, err, client.ErrNotFound)
}

func TestDialReportsWhatIsWrong(t *testing.T) {
	n := testbed.Start(t)
	_, err := client.Dial(t.Context(), client.Options{Address: n.KV, User: testbed.User, Password: "wrong"})
	require.ErrorIs(t, err, client.ErrForbidden)
	require.ErrorContains(t, err, `cannot log in as "admin"`)
	_, err = client.Dial(t.Context(), client.Options{Address: n.KV, User: testbed.User, Password: testbed.Password, Bucket: "none"})
	require.ErrorIs(t, err, client.ErrNotFound)
	require.ErrorContains(t, err, `"none"`)
	_, err = client.Dial(t.Context(), client.Options{Address: n.KV, MaxConnections: -1})
	require.ErrorContains(t, err, "MaxConnections")
}

func TestDocumentCalls(t *testing.T) {
	n, c := start(t)
	ctx, in := t.Context(), c.Collection(carts)
	const key = "\xff\x00 binary"
	_, err := in.Replace(ctx, key, nil)
	require.ErrorIs(t, err, client.ErrNotFound)
	cas, err := in.Insert(ctx, key, []byte("one"), client.WithFlags(7))
	require.NoError(t, err)
	doc, err := in.Get(ctx, key)
	require.NoError(t, err)
	require.Equal(t, client.Document{Key: key, Value: []byte("one"), Flags: 7, CAS: cas}, doc)
	requireMissing(t, c.Collection(""), key)

	_, err = in.Insert(ctx, key, nil)
	require.ErrorIs(t, err, client.ErrExists)
	require.ErrorIs(t, in.Remove(ctx, key, client.WithCAS(cas+1)), client.ErrExists)
	require.NoError(t, in.Remove(ctx, key, client.WithCAS(cas)))
	requireMissing(t, in, key)

	for _, step := range []struct {
		delta int64
		want  uint64
	}{{5, 5}, {2, 7}, {-3, 4}, {-9, 0}} {
		got, _, err := in.Increment(ctx, "counter", step.delta)
		require.NoError(t, err)
		require.Equal(t, step.want, got)
	}

	upsert(t, in, "durable", "kept", client.Durable())
	n.Crash()
	requireValue(t, in, "durable", "kept")
}

func TestTTL(t *testing.T) {
	const day = 24 * time.Hour
	n, c := start(t)
	in := c.Collection(carts)
	for key, ttl := range map[string]time.Duration{"never": 0, "past": -time.Hour, "hour": time.Hour, "year": 365 * day} {
		upsert(t, in, key, "here", client.WithTTL(ttl))
	}
	requireMissing(t, in, "past")
	requireValue(t, in, "hour", "here")
	n.Advance(364 * day)
	requireMissing(t, in, "hour")
	requireValue(t, in, "year", "here")
	n.Advance(2 * day)
	requireMissing(t, in, "year")
	requireValue(t, in, "never", "here")
}

func TestRefusalsAreTypedAndKeepTheConnection(t *testing.T) {
	_, c := start(t)
	ctx, in := t.Context(), c.Collection(carts)
	for _, name := range []string{"shop.none", "none.carts"} {
		_, err := c.Collection(name).Get(ctx, "a")
		require.ErrorIs(t, err, client.ErrUnknownCollection)
	}
	for key, status := range map[string]uint16{"": 0x04, strings.Repeat("k", 247): 0x04, strings.Repeat("k", 70_000): 0x04, "large": 0x03} {
		value := make([]byte, 1)
		if key == "large" {
			value = make([]byte, 20<<20+1)
		}
		_, err := in.Upsert(ctx, key, value)
		var refusal *client.Error
		require.ErrorAs(t, err, &refusal)
		require.Equal(t, status, refusal.Status, refusal.Message)
	}
	requireMissing(t, in, "large")
}

func TestCollectionThatWasMadeAgainIsFound(t *testing.T) {
	n, c := start(t)
	in := c.Collection(carts)
	upsert(t, in, "a", "old")
	const path = "/pools/default/buckets/default/scopes/shop/collections"
	remake := func() {
		for _, request := range [][3]string{{"DELETE", path + "/carts", ""}, {"POST", path, "name=carts"}} {
			code, body := n.Request(request[0], request[1], request[2])
			require.Equal(t, 200, code, body)
		}
	}
	remake()
	requireMissing(t, in, "a")
	remake()
	require.NoError(t, c.Transact(t.Context(), lockA, func(tx *client.Tx) error {
		upsert(t, tx.Collection(carts), "a", "new")
		return nil
	}))
	requireValue(t, in, "a", "new")
}

func TestUpsertAllNamesTheFirstRefusalAndStoresTheRest(t *testing.T) {
	_, c := start(t)
	in := c.Collection(carts)
	docs := make([]client.Document, 50_000) // whose refusals fill the socket
	docs[0], docs[len(docs)-1] = client.Document{Key: "first", Value: []byte("1")}, client.Document{Key: "last", Value: []byte("2")}
	require.ErrorContains(t, in.UpsertAll(t.Context(), docs), `document 1 ("")`)
	requireValue(t, in, "first", "1")
	requireValue(t, in, "last", "2")
}

func TestPoolIsBoundedAndShared(t *testing.T) {
	n := testbed.Start(t)
	link := startRelay(t, n.KV)
	c := dial(t, client.Options{Address: link.address(), MaxConnections: 3})
	var group errgroup.Group
	for i := range 20 {
		group.Go(func() error {
			_, _, err := c.Collection(carts).Increment(t.Context(), "sum", int64(i), client.Durable())
			return err
		})
	}
	require.NoError(t, group.Wait())
	requireValue(t, c.Collection(carts), "sum", fmt.Sprint(19*20/2))
	require.LessOrEqual(t, link.accepted.Load(), int32(3))
}

func TestWaitForAConnectionEndsWithItsContextOrTheClient(t *testing.T) {
	_, c := start(t)
	require.NoError(t, c.Transact(t.Context(), lockA, func(tx *client.Tx) error {
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		_, err := c.Collection(carts).Get(ctx, "b")
		require.ErrorIs(t, err, context.DeadlineExceeded)

		require.NoError(t, c.Close())
		_, err = c.Collection(carts).Get(t.Context(), "b")
		require.ErrorIs(t, err, client.ErrClosed)
		upsert(t, tx.Collection(carts), "a", "the transaction goes on")
		return nil
	}))
}

func TestWriteWhoseReplyIsLostIsAmbiguousAndNotRepeated(t *testing.T) {
	n := testbed.Start(t)
	link := startRelay(t, n.KV)
	in := dial(t, client.Options{Address: link.address()}).Collection(carts)
	upsert(t, in, "counter", "0")
	link.cutAtNextReply.Store(true)
	_, _, err := in.Increment(t.Context(), "counter", 1)
	require.ErrorIs(t, err, client.ErrAmbiguous)
	requireValue(t, in, "counter", "1")

	link.cutAtNextReply.Store(true)
	requireValue(t, in, "counter", "1") // a read is repeated
}
