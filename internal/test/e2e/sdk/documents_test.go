package sdk

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

func TestStoreAndRemove(t *testing.T) {
	t.Parallel()
	a := start(t)
	c := a.carts
	require.ErrorIs(t, failure(c.Get("k", nil)), gocb.ErrDocumentNotFound)
	require.ErrorIs(t, failure(c.Replace("k", 1, nil)), gocb.ErrDocumentNotFound)
	require.ErrorIs(t, failure(c.Remove("k", nil)), gocb.ErrDocumentNotFound)
	require.False(t, must(c.Exists("k", nil))(t).Exists())

	first := must(c.Insert("k", object{"n": 1}, nil))(t)
	require.ErrorIs(t, failure(c.Insert("k", 2, nil)), gocb.ErrDocumentExists)
	require.Equal(t, `{"n":1}`, body(t, c, "k"))
	require.Equal(t, first.Cas(), must(c.Get("k", nil))(t).Cas())
	require.Equal(t, first.Cas(), must(c.Exists("k", nil))(t).Cas())
	require.ErrorIs(t, failure(a.bucket.Scope("shop").Collection("orders").Get("k", nil)), gocb.ErrDocumentNotFound)

	second := must(c.Replace("k", 2, &gocb.ReplaceOptions{Cas: first.Cas()}))(t)
	require.Greater(t, second.Cas(), first.Cas())
	require.Equal(t, first.MutationToken().SequenceNumber()+1, second.MutationToken().SequenceNumber())
	require.Equal(t, first.MutationToken().PartitionUUID(), second.MutationToken().PartitionUUID())
	require.ErrorIs(t, failure(c.Replace("k", 3, &gocb.ReplaceOptions{Cas: first.Cas()})), gocb.ErrCasMismatch)
	require.ErrorIs(t, failure(c.Remove("k", &gocb.RemoveOptions{Cas: first.Cas()})), gocb.ErrCasMismatch)
	require.Equal(t, "2", body(t, c, "k"))

	removed := must(c.Remove("k", &gocb.RemoveOptions{Cas: second.Cas()}))(t)
	require.Greater(t, removed.Cas(), second.Cas())
	require.False(t, must(c.Exists("k", nil))(t).Exists())
	must(c.Insert("k", 4, nil))(t)
	require.Equal(t, "4", body(t, c, "k"))
}

func TestTranscodersAndCompression(t *testing.T) {
	t.Parallel()
	c := start(t).carts
	binary, text := gocb.NewRawBinaryTranscoder(), gocb.NewRawStringTranscoder()
	must(c.Upsert("bytes", []byte{0, 0xff}, &gocb.UpsertOptions{Transcoder: binary}))(t)
	var b []byte
	require.NoError(t, must(c.Get("bytes", &gocb.GetOptions{Transcoder: binary}))(t).Content(&b))
	require.Equal(t, []byte{0, 0xff}, b)
	require.ErrorContains(t, must(c.Get("bytes", nil))(t).Content(&b), "binary datatype", "the flags say that it is not JSON")

	for _, want := range []string{"", strings.Repeat("the SDK compresses this ", 1000)} {
		must(c.Upsert("text", want, &gocb.UpsertOptions{Transcoder: text}))(t)
		must(c.Binary().Append("text", []byte(want+"!"), nil))(t)
		var got string
		require.NoError(t, must(c.Get("text", &gocb.GetOptions{Transcoder: text}))(t).Content(&got))
		require.Equal(t, want+want+"!", got)
	}
}

func TestSizeLimits(t *testing.T) {
	t.Parallel()
	a := start(t)
	for c, longest := range map[*gocb.Collection]int{a.bucket.DefaultCollection(): 250, a.carts: 246} {
		key := strings.Repeat("k", longest)
		put(t, c, key, "1")
		require.Equal(t, "1", body(t, c, key))
		require.ErrorIs(t, failure(c.Upsert(key+"k", 1, nil)), gocb.ErrInvalidArgument)
	}
	largest := `"` + strings.Repeat("v", 20<<20-2) + `"`
	put(t, a.carts, "large", largest)
	require.ErrorIs(t, failure(a.carts.Upsert("large", largest, nil)), gocb.ErrValueTooLarge)
	require.ErrorIs(t, failure(a.carts.Binary().Append("large", []byte(" "), nil)), gocb.ErrValueTooLarge)
	require.True(t, body(t, a.carts, "large") == largest)
}

func TestCountersAppendAndPrepend(t *testing.T) {
	t.Parallel()
	c := start(t).carts
	b := c.Binary()
	require.ErrorIs(t, failure(b.Increment("n", &gocb.IncrementOptions{Initial: -1, Delta: 1})), gocb.ErrDocumentNotFound)
	require.EqualValues(t, 10, must(b.Increment("n", &gocb.IncrementOptions{Initial: 10, Delta: 5}))(t).Content())
	require.EqualValues(t, 15, must(b.Increment("n", &gocb.IncrementOptions{Initial: 10, Delta: 5}))(t).Content())
	require.EqualValues(t, 0, must(b.Decrement("n", &gocb.DecrementOptions{Delta: 99}))(t).Content())
	put(t, c, "n", fmt.Sprint(uint64(math.MaxUint64)))
	require.EqualValues(t, 1, must(b.Increment("n", &gocb.IncrementOptions{Delta: 2}))(t).Content())

	require.ErrorIs(t, failure(b.Append("s", []byte("x"), nil)), gocb.ErrDocumentNotFound)
	require.ErrorIs(t, failure(b.Prepend("s", []byte("x"), nil)), gocb.ErrDocumentNotFound)
	stale := put(t, c, "s", "b").Cas()
	must(b.Append("s", []byte("c"), &gocb.AppendOptions{Cas: stale}))(t)
	require.ErrorIs(t, failure(b.Prepend("s", []byte("x"), &gocb.PrependOptions{Cas: stale})), gocb.ErrCasMismatch)
	must(b.Prepend("s", []byte("a"), nil))(t)
	require.ErrorIs(t, failure(b.Increment("s", &gocb.IncrementOptions{Delta: 1})), gocb.ErrDeltaInvalid)
	require.Equal(t, "abc", body(t, c, "s"))
}

func TestExpiry(t *testing.T) {
	t.Parallel()
	c := start(t).carts
	const hour, year = time.Hour, 365 * 24 * time.Hour
	require.ErrorIs(t, failure(c.Touch("k", hour, nil)), gocb.ErrDocumentNotFound)
	require.ErrorIs(t, failure(c.GetAndTouch("k", hour, nil)), gocb.ErrDocumentNotFound)
	expiresIn(t, c, "k", hour, func() { must(c.Upsert("k", 1, &gocb.UpsertOptions{Expiry: hour}))(t) })
	expiresIn(t, c, "k", year, func() { must(c.Touch("k", year, nil))(t) })
	expiresIn(t, c, "k", 2*hour, func() {
		var n int
		require.NoError(t, must(c.GetAndTouch("k", 2*hour, nil))(t).Content(&n))
		require.Equal(t, 1, n)
	})
	at := expiry(t, c, "k")
	must(c.Upsert("k", 2, &gocb.UpsertOptions{PreserveExpiry: true}))(t)
	must(c.Replace("k", object{}, &gocb.ReplaceOptions{PreserveExpiry: true}))(t)
	must(c.MutateIn("k", edits{gocb.UpsertSpec("a", 1, nil)}, &gocb.MutateInOptions{PreserveExpiry: true}))(t)
	require.Equal(t, at, expiry(t, c, "k"))
	put(t, c, "k", "3")
	require.Zero(t, expiry(t, c, "k"))

	must(c.Touch("k", time.Second, nil))(t)
	testbed.Eventually(t, "the document expires", func() bool { return !must(c.Exists("k", nil))(t).Exists() })
	require.ErrorIs(t, failure(c.Get("k", nil)), gocb.ErrDocumentNotFound)
}

func TestLocks(t *testing.T) {
	t.Parallel()
	c := start(t).carts
	const longest = 30 * time.Second
	require.ErrorIs(t, failure(c.GetAndLock("k", longest, nil)), gocb.ErrDocumentNotFound)
	stored := put(t, c, "k", "1").Cas()
	require.ErrorIs(t, c.Unlock("k", stored, nil), gocb.ErrDocumentNotLocked)

	lock := must(c.GetAndLock("k", longest, nil))(t).Cas()
	require.EqualValues(t, uint64(math.MaxUint64), must(c.Get("k", nil))(t).Cas())
	require.ErrorIs(t, failure(c.Upsert("k", 2, &gocb.UpsertOptions{RetryStrategy: noRetry{}})), gocb.ErrDocumentLocked)
	require.ErrorIs(t, failure(c.GetAndLock("k", longest, &gocb.GetAndLockOptions{RetryStrategy: noRetry{}})), gocb.ErrDocumentLocked)
	require.ErrorIs(t, c.Unlock("k", stored, nil), gocb.ErrCasMismatch)
	require.NoError(t, c.Unlock("k", lock, nil))

	lock = must(c.GetAndLock("k", longest, nil))(t).Cas()
	must(c.Replace("k", 3, &gocb.ReplaceOptions{Cas: lock}))(t)
	must(c.GetAndLock("k", time.Second, nil))(t)
	put(t, c, "k", "4") // retried until the lock lapses
	require.Equal(t, "4", body(t, c, "k"))
}

func TestBulk(t *testing.T) {
	t.Parallel()
	c := start(t).carts
	var writes, reads []gocb.BulkOp
	for i := range 1000 {
		writes = append(writes, &gocb.UpsertOp{ID: fmt.Sprint(i), Value: i})
		reads = append(reads, &gocb.GetOp{ID: fmt.Sprint(i)})
	}
	require.NoError(t, c.Do(writes, nil))
	require.NoError(t, c.Do(reads, nil))
	for i, op := range reads {
		var n int
		require.NoError(t, op.(*gocb.GetOp).Err)
		require.NoError(t, op.(*gocb.GetOp).Result.Content(&n))
		require.Equal(t, i, n)
	}
}

func TestReplicaReadsGiveTheOneCopy(t *testing.T) {
	t.Parallel()
	c := start(t).carts
	cas := put(t, c, "k", `{"a":1}`).Cas()
	require.Equal(t, cas, must(c.GetAnyReplica("k", nil))(t).Cas())
	all := must(c.GetAllReplicas("k", nil))(t)
	require.False(t, all.Next().IsReplica())
	require.Nil(t, all.Next())
	require.Equal(t, "1", field(t, must(c.LookupInAnyReplica("k", lookups{gocb.GetSpec("a", nil)}, nil))(t).LookupInResult, 0))
	copies := must(c.LookupInAllReplicas("k", lookups{gocb.GetSpec("a", nil)}, nil))(t)
	require.Equal(t, "1", field(t, copies.Next().LookupInResult, 0))
	require.Nil(t, copies.Next())
	brief := &gocb.GetAnyReplicaOptions{Timeout: 300 * time.Millisecond} // which the SDK waits out after a miss
	require.ErrorIs(t, failure(c.GetAnyReplica("absent", brief)), gocb.ErrDocumentUnretrievable)
	require.ErrorIs(t, failure(c.Upsert("k", 1, &gocb.UpsertOptions{ReplicateTo: 1})), gocb.ErrDurabilityImpossible)
}

func TestDocumentsSurviveRestart(t *testing.T) {
	t.Parallel()
	a := start(t)
	versions := map[string]gocb.Cas{}
	for i := range 200 {
		versions[fmt.Sprint(i)] = put(t, a.carts, fmt.Sprint(i), fmt.Sprint(i)).Cas()
	}
	put(t, a.carts, "removed", "1")
	must(a.carts.Remove("removed", nil))(t)
	must(a.carts.Upsert("expiring", 1, &gocb.UpsertOptions{Expiry: time.Hour}))(t)
	at := expiry(t, a.carts, "expiring")

	a.Stop()
	a.Start()
	for _, c := range []*gocb.Collection{a.carts, attach(t, a.Process).carts} { // the first reconnects by itself
		for key, cas := range versions {
			require.Equal(t, key, body(t, c, key))
			require.Equal(t, cas, must(c.Get(key, nil))(t).Cas())
		}
		require.Equal(t, at, expiry(t, c, "expiring"))
		require.ErrorIs(t, failure(c.Get("removed", nil)), gocb.ErrDocumentNotFound)
	}
}

func TestDurableWritesSurviveKill(t *testing.T) {
	t.Parallel()
	a := start(t)
	require.NoError(t, a.bucket.CollectionsV2().CreateCollection("shop", "new", nil, nil))
	c := a.bucket.Scope("shop").Collection("new")
	for key, opts := range map[string]*gocb.UpsertOptions{
		"majority":        {DurabilityLevel: gocb.DurabilityLevelMajority},
		"persist active":  {DurabilityLevel: gocb.DurabilityLevelMajorityAndPersistOnMaster},
		"persist all":     {DurabilityLevel: gocb.DurabilityLevelPersistToMajority},
		"by observe poll": {PersistTo: 1},
	} {
		cas := must(c.Upsert(key, key, opts))(t).Cas()
		a = a.crash(t)
		c = a.bucket.Scope("shop").Collection("new")
		require.Equal(t, `"`+key+`"`, body(t, c, key))
		require.Equal(t, cas, must(c.Get(key, nil))(t).Cas())
	}
	const level = gocb.DurabilityLevelMajority
	must(c.Remove("majority", &gocb.RemoveOptions{DurabilityLevel: level}))(t)
	must(c.Binary().Increment("n", &gocb.IncrementOptions{Initial: 7, DurabilityLevel: level}))(t)
	must(c.Binary().Append("n", []byte("0"), &gocb.AppendOptions{DurabilityLevel: level}))(t)
	must(c.MutateIn("n", edits{gocb.UpsertSpec("meta", 1, &gocb.UpsertSpecOptions{IsXattr: true})}, &gocb.MutateInOptions{DurabilityLevel: level}))(t)
	c = a.crash(t).bucket.Scope("shop").Collection("new")
	require.Equal(t, "70", body(t, c, "n"))
	require.Equal(t, "1", xattr(t, c, "n", "meta"))
	require.ErrorIs(t, failure(c.Get("majority", nil)), gocb.ErrDocumentNotFound)
}
