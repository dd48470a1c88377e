package sdk

import (
	"errors"
	"strings"
	"sync"
	"testing"

	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/protocol"
	"github.com/settee/settee/internal/testbed"
)

func TestClientTransactionCommitsOrRollsBack(t *testing.T) {
	t.Parallel()
	a := start(t)
	orders := a.bucket.Scope("shop").Collection("orders")
	put(t, a.carts, "cart", `{"n":1}`)
	put(t, a.carts, "stock", `{"n":5}`)
	put(t, orders, "over a tombstone", "{}")
	must(orders.Remove("over a tombstone", nil))(t)
	unchanged := func() {
		require.Equal(t, `{"n":1}`, body(t, a.carts, "cart"))
		require.Equal(t, `{"n":5}`, body(t, a.carts, "stock"))
		require.ErrorIs(t, failure(orders.Get("order", nil)), gocb.ErrDocumentNotFound)
	}
	checkOut := func(outcome error) error {
		return failure(a.cluster.Transactions().Run(func(txn *gocb.TransactionAttemptContext) error {
			require.NoError(t, txn.Remove(must(txn.Get(a.carts, "cart"))(t)))
			must(txn.Replace(must(txn.Get(a.carts, "stock"))(t), object{"n": 4}))(t)
			must(txn.Replace(must(txn.Insert(orders, "order", object{"n": 0}))(t), object{"n": 1}))(t)
			must(txn.Insert(orders, "over a tombstone", object{"n": 2}))(t)
			require.ErrorIs(t, failure(txn.Get(a.carts, "cart")), gocb.ErrDocumentNotFound)
			unchanged()
			return outcome
		}, nil))
	}
	declined := errors.New("declined")
	require.ErrorIs(t, checkOut(declined), declined)
	unchanged()
	require.Empty(t, xattr(t, a.carts, "stock", "txn"))

	require.NoError(t, checkOut(nil))
	require.ErrorIs(t, failure(a.cluster.Transactions().Run(func(txn *gocb.TransactionAttemptContext) error {
		return failure(txn.Insert(orders, "order", object{}))
	}, nil)), gocb.ErrDocumentExists)

	a = a.crash(t)
	orders = a.bucket.Scope("shop").Collection("orders")
	require.ErrorIs(t, failure(a.carts.Get("cart", nil)), gocb.ErrDocumentNotFound)
	require.Equal(t, `{"n":4}`, body(t, a.carts, "stock"))
	require.Equal(t, `{"n":1}`, body(t, orders, "order"))
	require.Equal(t, `{"n":2}`, body(t, orders, "over a tombstone"))
	require.Empty(t, xattr(t, orders, "order", "txn"))
}

func TestClientTransactionsLoseNoUpdate(t *testing.T) {
	t.Parallel()
	a := start(t)
	increment := func(txn *gocb.TransactionAttemptContext) error {
		doc, err := txn.Get(a.carts, "k")
		if errors.Is(err, gocb.ErrDocumentNotFound) {
			return failure(txn.Insert(a.carts, "k", map[string]int{"n": 1}))
		}
		var value map[string]int
		if err != nil {
			return err
		} else if err := doc.Content(&value); err != nil {
			return err
		}
		value["n"]++
		return failure(txn.Replace(doc, value))
	}
	must(a.cluster.Transactions().Run(increment, nil))(t)
	var workers sync.WaitGroup
	for range 4 {
		workers.Go(func() {
			for range 5 {
				assert.NoError(t, failure(a.cluster.Transactions().Run(increment, nil)))
			}
		})
	}
	workers.Wait()
	require.Equal(t, `{"n":21}`, body(t, a.carts, "k"))
}

func TestClientTransactionWithBinaryDocuments(t *testing.T) {
	t.Parallel()
	a := start(t)
	binary := gocb.NewRawBinaryTranscoder()
	put(t, a.carts, "replaced", "{}")
	must(a.cluster.Transactions().Run(func(txn *gocb.TransactionAttemptContext) error {
		must(txn.InsertWithOptions(a.carts, "inserted", []byte{0, 0xff}, &gocb.TransactionInsertOptions{Transcoder: binary}))(t)
		return failure(txn.ReplaceWithOptions(must(txn.Get(a.carts, "replaced"))(t), []byte{0, 0xff}, &gocb.TransactionReplaceOptions{Transcoder: binary}))
	}, nil))(t)
	for _, key := range []string{"inserted", "replaced"} {
		var got []byte
		require.NoError(t, must(a.carts.Get(key, &gocb.GetOptions{Transcoder: binary}))(t).Content(&got))
		require.Equal(t, []byte{0, 0xff}, got)
	}
}

// Each client registers in a shared document, to divide the search for lost transactions.
func TestClientTransactionCleanupRegisters(t *testing.T) {
	t.Parallel()
	a := start(t)
	opts := login(testbed.User, testbed.Password)
	opts.TransactionsConfig.CleanupConfig.DisableLostAttemptCleanup = false
	cluster := connect(t, "couchbase://"+a.KV, opts)
	c := open(t, cluster, testbed.Bucket).DefaultCollection()
	must(cluster.Transactions().Run(func(txn *gocb.TransactionAttemptContext) error { return failure(txn.Insert(c, "k", object{})) }, nil))(t)

	const record = "_txn:client-record"
	c = a.bucket.DefaultCollection()
	testbed.Eventually(t, "the client has registered", func() bool {
		return must(c.Exists(record, nil))(t).Exists() && strings.Contains(xattr(t, c, record, "records.clients"), `"heartbeat_ms":"0x`)
	})
	require.NoError(t, cluster.Close(nil))
	require.Equal(t, "{}", xattr(t, c, record, "records.clients"))
}

func TestSubdocInsideServerTransaction(t *testing.T) {
	t.Parallel()
	a := start(t)
	put(t, a.carts, "k", `{"n":1}`)
	conn := raw(t, a.Process, testbed.User, testbed.Password)
	subdoc := func(op protocol.Opcode, pathFlags byte, value string) string {
		p := conn.Keyed(op, testbed.Carts, "k")
		p.Extras, p.Value = []byte{0, 1, pathFlags}, []byte("n"+value)
		return string(conn.OK(p).Value)
	}
	for _, end := range []protocol.Opcode{protocol.OpTxnRevert, protocol.OpTxnCommit} {
		const inXattr = 0x04
		conn.OK(testbed.Text(protocol.OpTxnBegin, `{"locks":[{"collection":"8","key":"k"}],"timeout_ms":60000}`))
		require.Equal(t, "3", subdoc(protocol.OpSubdocCounter, 0, "2"))
		require.Equal(t, "5", subdoc(protocol.OpSubdocCounter, inXattr, "5"))
		require.Equal(t, "3", subdoc(protocol.OpSubdocGet, 0, ""))
		conn.OK(testbed.Text(end, ""))
	}
	require.Equal(t, `{"n":3}`, body(t, a.carts, "k"))
	require.Equal(t, "5", xattr(t, a.carts, "k", "n"))
}
