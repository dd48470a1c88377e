package follow

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/cluster"
	"github.com/settee/settee/internal/test/testbed"
)

func connect(t *testing.T, address string) *client.Client {
	t.Helper()
	db := must(client.Dial(t.Context(), client.Options{Address: address, User: testbed.User, Password: testbed.Password}))(t)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func ambiguous(err error) bool { return errors.Is(err, client.ErrAmbiguous) }

func clientWorker(t *testing.T, name string, db *client.Client, opts ...client.Option) worker {
	return worker{name: name, plain: len(opts) == 0, excused: ambiguous, call: func(key string) (uint64, error) {
		n, _, err := db.Collection("shop.carts").Increment(t.Context(), key, 1, opts...)
		return n, err
	}}
}

// txnWorker keeps its counter in two collections, and runs a transaction again if it was reverted.
func txnWorker(t *testing.T, db *client.Client) worker {
	return worker{name: "transactions", excused: ambiguous, call: func(key string) (n uint64, err error) {
		locks := []client.Lock{client.KeyLock("shop.carts", key), client.KeyLock("shop.orders", key)}
		for err = client.ErrAborted; errors.Is(err, client.ErrAborted); {
			err = db.Transact(t.Context(), locks, func(tx *client.Tx) (err error) {
				if n, _, err = tx.Collection("shop.carts").Increment(t.Context(), key, 1); err != nil {
					return err
				}
				twin, _, err := tx.Collection("shop.orders").Increment(t.Context(), key, 1)
				if err == nil && twin != n {
					err = fmt.Errorf("the counter is %d and its twin %d", n, twin)
				}
				return err
			})
		}
		return n, err
	}}
}

// bulkWorker follows its counter with a batch, and reads that back.
func bulkWorker(t *testing.T, db *client.Client) worker {
	w := clientWorker(t, "batches", db, client.Durable())
	increment, orders := w.call, db.Collection("shop.orders")
	w.call = func(key string) (uint64, error) {
		n, err := increment(key)
		docs := make([]client.Document, 50)
		for i := range docs {
			docs[i] = client.Document{Key: fmt.Sprint(key, ":", i), Value: strconv.AppendUint(nil, n, 10)}
		}
		if err == nil {
			err = orders.UpsertAll(t.Context(), docs, client.Durable())
		}
		for i := 0; err == nil && i < len(docs); i++ {
			var got client.Document
			if got, err = orders.Get(t.Context(), docs[i].Key); err == nil && !bytes.Equal(got.Value, docs[i].Value) {
				err = fmt.Errorf("%s is %s, not %d", docs[i].Key, got.Value, n)
			}
		}
		return n, err
	}
	return w
}

// contents returns a collection's values by key.
func contents(t *testing.T, db *client.Client, collection string) map[string]string {
	t.Helper()
	docs := map[string]string{}
	require.NoError(t, db.ReplicaView(t.Context(), func(s *client.Snapshot) error {
		for doc, err := range s.Scan(t.Context(), collection, "", "") {
			if err != nil {
				return err
			}
			docs[doc.Key] = string(doc.Value)
		}
		return nil
	}))
	return docs
}

func TestClientFollows(t *testing.T) {
	t.Parallel()
	s := serve(t, testbed.DefaultBucket)
	first, second := connect(t, s.leader().KV), connect(t, s.follower().KV)
	s.endure(t, []worker{
		clientWorker(t, "plain", first), clientWorker(t, "durable", second, client.Durable()), txnWorker(t, first), bulkWorker(t, second),
	}, kill, pause, partition, roll)

	for _, m := range s.Others(s.follower()) {
		m.Kill()
	}
	ctx, cancel := context.WithTimeout(t.Context(), cluster.Failover)
	defer cancel()
	require.ErrorIs(t, failure(first.Collection("").Get(ctx, "k")), client.ErrNoLeader)
}
