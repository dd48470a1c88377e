package sdk

import (
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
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

// The second client's cleanup learns from $vbucket's clock and the first's CAS that the first has expired.
func TestClientTransactionOvertakesAnAbandonedOne(t *testing.T) {
	t.Parallel()
	a := start(t)
	put(t, a.carts, "k", `"old"`)
	opts := login(testbed.User, testbed.Password)
	opts.TransactionsConfig.CleanupConfig = gocb.TransactionsCleanupConfig{
		CleanupWindow:      time.Second,
		CleanupCollections: []gocb.TransactionKeyspace{{BucketName: testbed.Bucket, ScopeName: "_default", CollectionName: "_default"}},
	}
	second := connect(t, "couchbase://"+a.KV, opts)
	carts := open(t, second, testbed.Bucket).Scope("shop").Collection("carts")
	replace := func(txn *gocb.TransactionAttemptContext, c *gocb.Collection, value string) error {
		doc, err := txn.Get(c, "k")
		if err != nil {
			return err
		}
		return failure(txn.Replace(doc, value))
	}
	err := failure(a.cluster.Transactions().Run(func(abandoned *gocb.TransactionAttemptContext) error {
		require.NoError(t, replace(abandoned, a.carts, "abandoned"))
		must(second.Transactions().Run(func(txn *gocb.TransactionAttemptContext) error { return replace(txn, carts, "new") }, nil))(t)
		return nil
	}, &gocb.TransactionOptions{Timeout: 3 * time.Second}))
	require.ErrorAs(t, err, new(*gocb.TransactionExpiredError))
	require.Equal(t, `"new"`, body(t, a.carts, "k"))
	require.NoError(t, second.Close(nil)) // while there is a daemon to sign off from
}

func TestClientTransactionReadsSeveralDocuments(t *testing.T) {
	t.Parallel()
	a := start(t)
	put(t, a.carts, "present", "1")
	must(a.cluster.Transactions().Run(func(txn *gocb.TransactionAttemptContext) error {
		r := must(txn.BulkGet([]gocb.TransactionBulkGetSpec{{Collection: a.carts, ID: "present"}, {Collection: a.carts, ID: "absent"}}, nil))(t)
		var n int
		require.NoError(t, r.ContentAt(0, &n))
		require.Equal(t, []any{1, false}, []any{n, r.Exists(1)})
		return nil
	}, nil))(t)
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
		const inXattr, expandMacros = 0x04, 0x10
		conn.OK(testbed.Text(protocol.OpTxnBegin, `{"locks":[{"collection":"8","key":"k"}],"timeout_ms":60000}`))
		require.Equal(t, "3", subdoc(protocol.OpSubdocCounter, 0, "2"))
		require.Equal(t, "5", subdoc(protocol.OpSubdocCounter, inXattr, "5"))
		require.Equal(t, "3", subdoc(protocol.OpSubdocGet, 0, ""))
		macro := conn.Keyed(protocol.OpSubdocUpsert, testbed.Carts, "k")
		macro.Extras, macro.Value = []byte{0, 1, inXattr | expandMacros}, []byte(`m"${Mutation.seqno}"`)
		require.Contains(t, string(conn.Expect(protocol.StatusNotSupported, macro).Value), "get their seqnos at the commit")
		conn.OK(testbed.Text(end, ""))
	}
	require.Equal(t, `{"n":3}`, body(t, a.carts, "k"))
	require.Equal(t, "5", xattr(t, a.carts, "k", "n"))
}
