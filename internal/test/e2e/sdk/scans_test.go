package sdk

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/couchbase/gocb/v2"
	"github.com/couchbase/gocbcore/v10"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func scanAll(c *gocb.Collection, kind gocb.ScanType, opts *gocb.ScanOptions) (items []*gocb.ScanResultItem, err error) {
	r, err := c.Scan(kind, opts)
	if err != nil {
		return nil, err
	}
	for item := r.Next(); item != nil; item = r.Next() {
		items = append(items, item)
	}
	return items, r.Err()
}

func scanKeys(t *testing.T, c *gocb.Collection, kind gocb.ScanType, opts *gocb.ScanOptions) (keys []string) {
	t.Helper()
	for _, item := range must(scanAll(c, kind, opts))(t) {
		keys = append(keys, item.ID())
	}
	slices.Sort(keys)
	return keys
}

// fill stores k000 and so on, each with its number, and returns the keys.
func fill(t *testing.T, c *gocb.Collection, n int) (keys []string) {
	for i := range n {
		keys = append(keys, fmt.Sprintf("k%03d", i))
		put(t, c, keys[i], fmt.Sprint(i))
	}
	return keys
}

func TestRangeAndPrefixScans(t *testing.T) {
	t.Parallel()
	a := start(t)
	c := a.carts
	require.Empty(t, scanKeys(t, c, gocb.RangeScan{}, nil))
	keys := fill(t, c, 300)
	put(t, a.bucket.DefaultCollection(), "k000x", "1")
	put(t, c, "k000y", "1")
	must(c.Remove("k000y", nil))(t)

	require.Equal(t, keys, scanKeys(t, c, gocb.RangeScan{}, &gocb.ScanOptions{BatchItemLimit: new(uint32(7))}))
	require.Equal(t, keys[100:200], scanKeys(t, c, gocb.NewRangeScanForPrefix("k1"), &gocb.ScanOptions{IDsOnly: true, BatchByteLimit: new(uint32(20))}))
	between := func(exclusive bool) gocb.RangeScan {
		return gocb.RangeScan{From: &gocb.ScanTerm{Term: "k010", Exclusive: exclusive}, To: &gocb.ScanTerm{Term: "k020", Exclusive: exclusive}}
	}
	require.Equal(t, keys[10:21], scanKeys(t, c, between(false), nil))
	require.Equal(t, keys[11:20], scanKeys(t, c, between(true), nil))
	require.Empty(t, scanKeys(t, c, gocb.RangeScan{From: &gocb.ScanTerm{Term: "z"}, To: &gocb.ScanTerm{Term: "a"}}, nil))

	large := strings.Repeat("v", 200<<10) // so that a continuation needs several packets
	for i := range 24 {
		must(c.Upsert(fmt.Sprint("large", i), large, &gocb.UpsertOptions{Expiry: time.Hour}))(t)
	}
	items := must(scanAll(c, gocb.NewRangeScanForPrefix("large"), &gocb.ScanOptions{BatchByteLimit: new(uint32(0))}))(t)
	require.Len(t, items, 24)
	for _, item := range items {
		var got string
		require.NoError(t, item.Content(&got))
		require.True(t, got == large)
		require.Equal(t, must(c.Exists(item.ID(), nil))(t).Cas(), item.Cas())
		require.Equal(t, expiry(t, c, item.ID()), item.ExpiryTime().Unix())
	}
}

func TestSamplingScan(t *testing.T) {
	t.Parallel()
	c := start(t).carts
	keys := fill(t, c, 300)
	sample := scanKeys(t, c, gocb.SamplingScan{Limit: 10, Seed: 1}, nil)
	require.Len(t, slices.Compact(sample), 10)
	require.Subset(t, keys, sample)
	require.NotEqual(t, sample, scanKeys(t, c, gocb.SamplingScan{Limit: 10, Seed: 2}, nil))
	require.Equal(t, keys, scanKeys(t, c, gocb.SamplingScan{Limit: math.MaxUint64}, nil))
}

func TestScanConsistentWith(t *testing.T) {
	t.Parallel()
	a := start(t)
	r := must(a.carts.Upsert("k", 1, &gocb.UpsertOptions{DurabilityLevel: gocb.DurabilityLevelMajority}))(t)
	opts := &gocb.ScanOptions{ConsistentWith: gocb.NewMutationState(*r.MutationToken())}
	require.Equal(t, []string{"k"}, scanKeys(t, a.carts, gocb.RangeScan{}, opts))
	a = a.restart(t)
	require.Equal(t, []string{"k"}, scanKeys(t, a.carts, gocb.RangeScan{}, opts))
	require.Equal(t, []string{"k"}, scanKeys(t, a.crash(t).carts, gocb.RangeScan{}, opts), "the write was durable")
	require.ErrorIs(t, failure(scanAll(start(t).carts, gocb.RangeScan{}, opts)), gocb.ErrMutationTokenOutdated, "a history without the write")
}

func TestScanIsASnapshotUntilReleased(t *testing.T) {
	t.Parallel()
	a := start(t)
	put(t, a.carts, "k", "1")
	conn, watcher := raw(t, a.Process, testbed.User, testbed.Password), raw(t, a.Process, testbed.User, testbed.Password)
	request := func(op protocol.Opcode, extras []byte, value string) *protocol.Packet {
		return &protocol.Packet{Opcode: op, VBucket: conn.Get(testbed.Carts, "k").VBucket, Extras: extras, Value: []byte(value)}
	}
	create := func(more string) *protocol.Packet {
		return request(protocol.OpScanCreate, nil, `{"collection":"8","key_only":true,"range":{"start":"","end":"/w=="}`+more+`}`)
	}
	resume := func(id []byte) *protocol.Packet {
		return request(protocol.OpScanContinue, slices.Concat(id, make([]byte, 12)), "")
	}
	first, second := conn.OK(create("")).Value, conn.OK(create("")).Value
	conn.OK(create(""))
	require.Equal(t, "3", watcher.Stats("")["open_scans"])

	must(a.carts.Remove("k", nil))(t)
	require.Equal(t, "\x01k", string(conn.Expect(protocol.StatusScanComplete, resume(first)).Value))
	conn.OK(request(protocol.OpScanCancel, second, ""))
	conn.Expect(protocol.StatusNotFound, resume(first))
	conn.Expect(protocol.StatusNotFound, resume(second))

	old, latest := put(t, a.carts, "k", "2").MutationToken(), put(t, a.carts, "k", "3").MutationToken()
	requiring := func(seqno uint64) *protocol.Packet {
		return create(fmt.Sprintf(`,"snapshot_requirements":{"vb_uuid":"%d","seqno":%d,"seqno_exists":true}`, old.PartitionUUID(), seqno))
	}
	conn.OK(requiring(latest.SequenceNumber()))
	conn.Expect(protocol.StatusNotStored, requiring(old.SequenceNumber()))
	conn.Expect(protocol.StatusTryAgain, requiring(latest.SequenceNumber()+1))
	conn.Expect(protocol.StatusInvalid, create(`,"sampling":{"samples":1}`))
	conn.Expect(protocol.StatusUnknownCollection, create(`,"collection":"99"`))

	require.Equal(t, "2", watcher.Stats("")["open_scans"])
	require.NoError(t, conn.Close())
	testbed.Eventually(t, "the abandoned scans are released", func() bool { return watcher.Stats("")["open_scans"] == "0" })
}

func TestScanIsCancelledOrRefused(t *testing.T) {
	t.Parallel()
	n := testbed.New(t)
	n.Options.Config.Buckets[0].VBuckets, n.Options.Patience = 1, time.Hour // so that only a cancel releases the scan
	n.Start()
	bucket := open(t, connect(t, "couchbase://"+n.KV, login(testbed.User, testbed.Password)), testbed.Bucket)
	carts, watcher := bucket.Scope("shop").Collection("carts"), n.Connect()
	fill(t, carts, 1200)
	// The SDK buffers 1,024 results, so it pauses within this batch. With a request under way it would send no cancel.
	opts := &gocb.ScanOptions{BatchItemLimit: new(uint32(1100)), BatchByteLimit: new(uint32(0))}

	r := must(carts.Scan(gocb.RangeScan{}, opts))(t)
	require.Equal(t, "1", watcher.Stats("")["open_scans"])
	require.NoError(t, r.Close())
	testbed.Eventually(t, "the scan is released", func() bool { return watcher.Stats("")["open_scans"] == "0" })

	r = must(carts.Scan(gocb.RangeScan{}, opts))(t)
	require.NoError(t, bucket.CollectionsV2().DropCollection("shop", "carts", nil))
	for r.Next() != nil {
	}
	require.ErrorIs(t, r.Close(), gocb.ErrCollectionNotFound)
}

func TestIdleScanIsReleased(t *testing.T) {
	t.Parallel()
	n := testbed.New(t)
	n.Options.Patience = 2 * time.Second
	n.Start()
	conn := n.Connect()
	set := conn.Set(testbed.Carts, "k", "1")
	conn.OK(set)
	id := conn.OK(&protocol.Packet{Opcode: protocol.OpScanCreate, VBucket: set.VBucket, Value: []byte(`{"collection":"8","sampling":{"samples":1}}`)}).Value
	testbed.Eventually(t, "the scan is released", func() bool { return conn.Stats("")["open_scans"] == "0" })
	conn.Expect(protocol.StatusNotFound, &protocol.Packet{Opcode: protocol.OpScanCancel, VBucket: set.VBucket, Extras: id})
}

func TestScanHidesUncommittedWrites(t *testing.T) {
	t.Parallel()
	a := start(t)
	keys := fill(t, a.carts, 10)
	conn := raw(t, a.Process, testbed.User, testbed.Password)
	conn.OK(testbed.Text(protocol.OpTxnBegin, `{"locks":[{"collection":"8"}],"timeout_ms":60000}`))
	conn.OK(conn.Set(testbed.Carts, "new", "1"))
	conn.OK(conn.Delete(testbed.Carts, keys[0]))
	require.Equal(t, keys, scanKeys(t, a.carts, gocb.RangeScan{}, nil))
	conn.OK(testbed.Text(protocol.OpTxnCommit, ""))
	require.Equal(t, append(keys[1:], "new"), scanKeys(t, a.carts, gocb.RangeScan{}, nil))
}

// A transaction this large has written in place, so the SDK is told to try again until it ends.
func TestScanGoesOnBesideALargeTransaction(t *testing.T) {
	t.Parallel()
	a := start(t)
	keys := fill(t, a.carts, 10)
	conn := raw(t, a.Process, testbed.User, testbed.Password)
	conn.OK(testbed.Text(protocol.OpTxnBegin, `{"locks":[{"collection":"8"}],"timeout_ms":60000}`))
	for i := range 8 {
		conn.OK(conn.Set(testbed.Carts, fmt.Sprint("new", i), strings.Repeat("x", 400_000)))
	}
	conn.OK(conn.Delete(testbed.Carts, keys[0]))
	conn.OK(conn.Set(testbed.Carts, "last", strings.Repeat("x", 1<<20)))
	require.Equal(t, keys, scanKeys(t, a.carts, gocb.RangeScan{}, nil))
}

func TestRandomKeyInTheSDK(t *testing.T) {
	t.Parallel()
	a := start(t)
	agent := must(a.bucket.Internal().IORouter())(t)
	draw := func() (result *gocbcore.GetRandomResult, err error) {
		done := make(chan struct{})
		opts := gocbcore.GetRandomOptions{ScopeName: "shop", CollectionName: "carts", Deadline: time.Now().Add(testbed.Timeout)}
		must(agent.GetRandom(opts, func(r *gocbcore.GetRandomResult, e error) {
			result, err = r, e
			close(done)
		}))(t)
		<-done
		return result, err
	}
	require.ErrorIs(t, failure(draw()), gocb.ErrDocumentNotFound)
	put(t, a.carts, "k", "1")
	r := must(draw())(t)
	require.Equal(t, []string{"\x08k", "1"}, []string{string(r.Key), string(r.Value)}, "the SDK leaves the collection ID on this key")
}

func TestRandomKey(t *testing.T) {
	t.Parallel()
	a := start(t)
	conn := raw(t, a.Process, testbed.User, testbed.Password)
	random := &protocol.Packet{Opcode: protocol.OpRandomKey, Extras: binary.BigEndian.AppendUint32(nil, uint32(testbed.Carts))}
	put(t, a.bucket.DefaultCollection(), "elsewhere", "1")
	conn.Expect(protocol.StatusNotFound, random)
	unseen := map[string]bool{}
	for _, key := range fill(t, a.carts, 12) {
		unseen[key] = true
	}
	testbed.Eventually(t, "every key has been drawn", func() bool {
		r := conn.OK(random)
		require.Equal(t, body(t, a.carts, string(r.Key[1:])), string(r.Value))
		delete(unseen, string(r.Key[1:]))
		return len(unseen) == 0
	})
}
