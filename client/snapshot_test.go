package client_test

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

const orders = "shop.orders"

// listed returns each document as its key, "=" and the start of its value.
func listed(t *testing.T, docs iter.Seq2[client.Document, error]) (list []string) {
	t.Helper()
	for doc, err := range docs {
		require.NoError(t, err)
		list = append(list, fmt.Sprintf("%s=%.3s", doc.Key, doc.Value))
	}
	return list
}

func openSnapshots(n *testbed.Node) string { return n.Connect().Stats("")["open_snapshots"] }

func TestScanNeitherWaitsForATransactionNorHoldsOneUp(t *testing.T) {
	for name, padding := range map[string]int{"in memory": 0, "spilled": 600_000} {
		t.Run(name, func(t *testing.T) {
			n := testbed.Start(t)
			c, ctx := dial(t, client.Options{Address: n.KV}), t.Context()
			for _, key := range []string{"a", "x", "y"} {
				upsert(t, c.Collection(carts), key, "old")
			}
			require.NoError(t, c.Transact(ctx, []client.Lock{client.RangeLock(carts, "x", "")}, func(tx *client.Tx) error {
				require.NoError(t, tx.Collection(carts).Remove(ctx, "y"))
				for _, key := range []string{"x", "z1", "z2", "z3"} {
					upsert(t, tx.Collection(carts), key, "new"+strings.Repeat(" ", padding))
				}
				return c.View(ctx, func(s *client.Snapshot) error {
					require.NoError(t, c.Transact(ctx, lockA, func(tx *client.Tx) error {
						upsert(t, tx.Collection(carts), "a", "new")
						return nil
					}))
					require.Equal(t, []string{"a=old", "x=old", "y=old"}, listed(t, s.Scan(ctx, carts, "", "")))
					return nil
				})
			}))
			require.Equal(t, []string{"a=new", "x=new", "z1=new", "z2=new", "z3=new"}, listed(t, c.Scan(ctx, carts, "", "")))
			require.Equal(t, "0", openSnapshots(n))
		})
	}
}

func TestSnapshotHasAllOfACommitOrNone(t *testing.T) {
	n := testbed.Start(t)
	c, ctx := dial(t, client.Options{Address: n.KV}), t.Context()
	const keys = 16
	rewrite := func(round int) error {
		return c.Transact(ctx, []client.Lock{client.RangeLock(carts, "", ""), client.RangeLock(orders, "", "")}, func(tx *client.Tx) error {
			for i := range 2 * keys {
				if _, err := tx.Collection([]string{carts, orders}[i%2]).Upsert(ctx, fmt.Sprint(i/2), fmt.Append(nil, round)); err != nil {
					return err
				}
			}
			return nil
		})
	}
	require.NoError(t, rewrite(0))
	var writer errgroup.Group
	writer.Go(func() (err error) {
		for round := 1; round <= 50 && err == nil; round++ {
			err = rewrite(round)
		}
		return err
	})
	testbed.Eventually(t, "a snapshot has the last round", func() bool {
		var values []string
		require.NoError(t, c.View(ctx, func(s *client.Snapshot) error {
			for _, doc := range slices.Concat(listed(t, s.Scan(ctx, carts, "", "")), listed(t, s.Scan(ctx, orders, "", ""))) {
				values = append(values, doc[strings.Index(doc, "=")+1:])
			}
			return nil
		}))
		require.Equal(t, slices.Repeat(values[:1], 2*keys), values)
		return values[0] == "50"
	})
	require.NoError(t, writer.Wait())
}

func TestScanKeepsItsSnapshotOverPagesAndADrop(t *testing.T) {
	n := testbed.Start(t)
	c, ctx, raw := dial(t, client.Options{Address: n.KV}), t.Context(), n.Connect()
	var want, got []string
	for i := range 1500 {
		want = append(want, fmt.Sprintf("%04d", i))
		raw.Post(raw.Set(testbed.Carts, want[i], "v"))
	}
	for range want {
		raw.Next()
	}
	for doc, err := range c.Scan(ctx, carts, "", "") {
		require.NoError(t, err)
		if got = append(got, doc.Key); len(got) == 1 {
			code, body := n.Request("DELETE", "/pools/default/buckets/default/scopes/shop/collections/carts", "")
			require.Equal(t, 200, code, body)
		}
	}
	require.Equal(t, want, got)
	var last error
	for _, last = range c.Scan(ctx, carts, "", "") {
	}
	require.ErrorIs(t, last, client.ErrUnknownCollection)
}

func TestSlowReaderKeepsItsSnapshot(t *testing.T) {
	n := testbed.New(t)
	n.Options.Patience = time.Second
	n.Start()
	c, ctx := dial(t, client.Options{Address: n.KV}), t.Context()
	upsert(t, c.Collection(carts), "a", "old")
	require.NoError(t, c.View(ctx, func(s *client.Snapshot) error {
		idle := n.Connect()
		idle.OK(testbed.Text(protocol.OpSnapshotOpen, ""))
		testbed.Eventually(t, "a later snapshot has lapsed", func() bool { return idle.Stats("")["open_snapshots"] != "2" })
		require.Equal(t, []string{"a=old"}, listed(t, s.Scan(ctx, carts, "", "")))
		return nil
	}))
}

func TestSnapshotEndsWithItsFunction(t *testing.T) {
	n, c := start(t)
	upsert(t, c.Collection(carts), "a", "old")
	ctx, cancel := context.WithCancel(t.Context())
	var kept *client.Snapshot
	require.ErrorIs(t, c.View(ctx, func(s *client.Snapshot) error {
		kept = s
		cancel()
		return ctx.Err()
	}), context.Canceled)
	var last error
	for _, last = range kept.Scan(t.Context(), carts, "", "") {
	}
	require.ErrorContains(t, last, "has ended")
	for _, err := range c.Scan(t.Context(), carts, "", "") {
		require.NoError(t, err)
		break
	}
	requireValue(t, c.Collection(carts), "a", "old")
	testbed.Eventually(t, "no snapshot is open", func() bool { return openSnapshots(n) == "0" })
}
