package client_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/test/testbed"
)

var lockA = []client.Lock{client.KeyLock(carts, "a")}

func awaitOpenTransactions(t *testing.T, n *testbed.Node, want int64) {
	t.Helper()
	testbed.Eventually(t, fmt.Sprint(want, " transactions are open"), func() bool { return n.Default().Txns.Open() == want })
}

func TestTransactCommitsOnlyOnNil(t *testing.T) {
	_, c := start(t)
	errChangedMind := errors.New("changed my mind")
	var kept *client.Tx
	transact := func(end func() error) error {
		return c.Transact(t.Context(), lockA, func(tx *client.Tx) error {
			kept = tx
			upsert(t, tx.Collection(carts), "a", "new")
			return end()
		})
	}
	require.Same(t, errChangedMind, transact(func() error { return errChangedMind }))
	requireMissing(t, c.Collection(carts), "a")
	require.PanicsWithValue(t, "bug", func() { _ = transact(func() error { panic("bug") }) })
	requireMissing(t, c.Collection(carts), "a")
	require.NoError(t, transact(func() error { return nil }))

	_, err := kept.Collection(carts).Upsert(t.Context(), "a", []byte("too late"))
	require.ErrorIs(t, err, client.ErrAborted)
	requireValue(t, c.Collection(carts), "a", "new")
}

func TestRefusedCallLeavesTheTransactionOpen(t *testing.T) {
	_, c := start(t)
	ctx := t.Context()
	require.NoError(t, c.Transact(ctx, append(lockA, client.KeyLock(carts, "read").Shared()), func(tx *client.Tx) error {
		for collection, key := range map[string]string{carts: "read", "shop.orders": "a"} {
			_, err := tx.Collection(collection).Upsert(ctx, key, nil)
			require.ErrorIs(t, err, client.ErrForbidden)
		}
		for _, err := range tx.Scan(ctx, carts, "", "") {
			require.ErrorIs(t, err, client.ErrForbidden)
		}
		_, err := tx.DeleteRange(ctx, carts, "a", "b")
		require.ErrorIs(t, err, client.ErrForbidden)
		upsert(t, tx.Collection(carts), "a", "new")
		return nil
	}))
	requireValue(t, c.Collection(carts), "a", "new")
}

func TestRefusedBeginLeavesTheConnectionUsable(t *testing.T) {
	_, c := start(t)
	for want, locks := range map[string][]client.Lock{
		"from 1 to 100000 locks": nil,
		"locks[0]":               {client.KeyLock(carts, "")},
		"is not after the start": {client.RangeLock(carts, "b", "a")},
		"none":                   {client.KeyLock("shop.none", "a")},
		"the packet's body":      slices.Repeat([]client.Lock{client.KeyLock(carts, strings.Repeat("k", 1<<20))}, 40),
	} {
		require.ErrorContains(t, c.Transact(t.Context(), locks, func(*client.Tx) error { return errors.New("it ran") }), want)
		upsert(t, c.Collection(carts), "a", want)
	}
}

func TestScanGoesThroughPages(t *testing.T) {
	_, c := start(t)
	ctx, expiry := t.Context(), time.Now().Add(time.Hour).Truncate(time.Second)
	docs := make([]client.Document, 2500)
	for i := range docs {
		docs[i] = client.Document{Key: fmt.Sprintf("\xff%04d", i), Value: fmt.Append(nil, i), Flags: uint32(i), Expiry: expiry}
	}
	require.NoError(t, c.Collection(carts).UpsertAll(ctx, docs))
	require.NoError(t, c.Transact(ctx, []client.Lock{client.RangeLock(carts, "\xff", "")}, func(tx *client.Tx) error {
		var got []client.Document
		for doc, err := range tx.Scan(ctx, carts, docs[1].Key, "") {
			require.NoError(t, err)
			if len(got)%100 == 0 {
				require.NoError(t, tx.Collection(carts).Remove(ctx, doc.Key, client.WithCAS(doc.CAS)))
			}
			doc.CAS = 0
			got = append(got, doc)
		}
		require.Equal(t, docs[1:], got)
		deleted, err := tx.DeleteRange(ctx, carts, "\xff", "")
		require.EqualValues(t, len(docs)-25, deleted)
		return err
	}))
}

func TestDeadlineIsTheTransactionsTimeout(t *testing.T) {
	n, c := start(t)
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	err := c.Transact(ctx, lockA, func(tx *client.Tx) error {
		_, _ = tx.Collection(carts).Upsert(t.Context(), "a", nil) // on a slow machine the time is up already
		awaitOpenTransactions(t, n, 0)
		_, err := tx.Collection(carts).Upsert(t.Context(), "a", nil)
		require.ErrorIs(t, err, client.ErrAborted)
		return nil
	})
	require.ErrorIs(t, err, context.DeadlineExceeded)
	requireMissing(t, c.Collection(carts), "a")
}

func TestCancellingEndsTheWaitForLocks(t *testing.T) {
	n, holder := start(t)
	waiter := dial(t, client.Options{Address: n.KV, MaxConnections: 1})
	require.NoError(t, holder.Transact(t.Context(), lockA, func(*client.Tx) error {
		ctx, cancel := context.WithCancel(t.Context())
		done := make(chan error)
		go func() { done <- waiter.Transact(ctx, lockA, func(*client.Tx) error { return nil }) }()
		awaitOpenTransactions(t, n, 2)
		cancel()
		require.ErrorIs(t, <-done, context.Canceled)
		awaitOpenTransactions(t, n, 1)
		return nil
	}))
	requireMissing(t, waiter.Collection(carts), "a")
}

func TestLostConnection(t *testing.T) {
	n := testbed.Start(t)
	link := startRelay(t, n.KV)
	c := dial(t, client.Options{Address: link.address()})
	err := c.Transact(t.Context(), lockA, func(tx *client.Tx) error {
		link.cutAtNextReply.Store(true)
		for range 2 { // the second must not find another connection, and run as a plain write
			_, err := tx.Collection(carts).Upsert(t.Context(), "a", nil)
			require.ErrorIs(t, err, client.ErrAborted)
		}
		return nil
	})
	require.ErrorIs(t, err, client.ErrAborted)
	requireMissing(t, c.Collection(carts), "a")

	err = c.Transact(t.Context(), lockA, func(tx *client.Tx) error {
		upsert(t, tx.Collection(carts), "a", "new")
		link.cutAtNextReply.Store(true)
		return nil
	})
	require.ErrorIs(t, err, client.ErrAmbiguous)
	require.NotErrorIs(t, err, client.ErrAborted)
	requireValue(t, c.Collection(carts), "a", "new")
}
