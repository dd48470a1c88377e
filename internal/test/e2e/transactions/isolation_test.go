package transactions

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/api/backup"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

const sharedRangeOfK = `{"collection":"8","start":"k","end":"l","mode":"shared"}`

func TestPlainCommandsWaitOnlyForWhatConflicts(t *testing.T) {
	bothSizes(t, func(t *testing.T, grow func(*testbed.Conn)) {
		n := testbed.Start(t)
		c, plain := connect(n), connect(n)
		put(c, "a", "old", "read", "old")
		c.OK(begin(keyLock("a"), keyLock("ballast"), rangeOfK, sharedLock("read")))
		put(c, "a", "draft", "k1", "draft")
		grow(c)

		put(plain, "l", "free")
		plain.OK(testbed.Durable(plain.Set(testbed.Orders, "a", "free")))
		require.Equal(t, []string{"old", "free"}, []string{value(t, plain, "read"), value(t, plain, "l")})
		require.Equal(t, 1, stat(t, plain, "lock_holders"), "plain commands take no locks")

		var waiters []*testbed.Conn
		for _, request := range []*protocol.Packet{
			c.Get(testbed.Carts, "a"), c.Get(testbed.Carts, "k1"), c.Keyed(protocol.OpGetMeta, testbed.Carts, "k2"), c.Set(testbed.Carts, "read", "later"),
		} {
			waiters = append(waiters, connect(n))
			waiters[len(waiters)-1].Post(request)
			awaitStat(t, plain, "parked_commands", len(waiters))
		}
		put(c, "a", "final")
		c.OK(c.Delete(testbed.Carts, "k1"))
		require.Equal(t, "old", value(t, c, "read"))
		c.OK(commit())

		require.Equal(t, "final", short(waiters[0].Next().Value))
		require.Equal(t, protocol.StatusNotFound, waiters[1].Next().Status)
		require.Equal(t, protocol.StatusNotFound, waiters[2].Next().Status)
		require.Equal(t, protocol.StatusOK, waiters[3].Next().Status)
		require.Equal(t, "later", value(t, plain, "read"))
	})
}

func TestPlainCommandGivesUpOnALongTransaction(t *testing.T) {
	n := testbed.Start(t)
	c, plain := connect(n), connect(n)
	c.OK(begin(keyLock("a")))
	plain.Post(plain.Set(testbed.Carts, "a", "late"))
	awaitStat(t, c, "parked_commands", 1)
	n.Advance(time.Minute)
	require.Equal(t, protocol.StatusTryAgain, plain.Next().Status)
	c.OK(commit())
	require.Equal(t, missing, value(t, plain, "a"))
}

func TestOverlappingReadersDoNotStarveAPlainWrite(t *testing.T) {
	n := testbed.Start(t)
	first, second, plain := connect(n), connect(n), connect(n)
	first.OK(begin(sharedLock("a")))
	plain.Post(plain.Set(testbed.Carts, "a", "new"))
	awaitStat(t, first, "parked_commands", 1)
	second.Post(begin(sharedLock("a")))
	awaitStat(t, first, "lock_holders", 2)
	first.OK(commit())
	require.Equal(t, protocol.StatusOK, plain.Next().Status)
	require.Equal(t, protocol.StatusOK, second.Next().Status)
	require.Equal(t, "new", value(t, second, "a"))
}

func TestRangeLockStopsPhantoms(t *testing.T) {
	n := testbed.Start(t)
	c, plain, other := connect(n), connect(n), connect(n)
	put(c, "k1", "old")
	const before = `k1=old {"count":1,"more":false}`
	c.OK(begin(sharedRangeOfK))
	require.Equal(t, before, scan(t, c, rangeOfK))

	plain.Post(plain.Set(testbed.Carts, "k2", "plain"))
	other.Post(begin(keyLock("k3")), other.Set(testbed.Carts, "k3", "other"), commit())
	awaitStat(t, c, "parked_commands", 1)
	awaitStat(t, c, "lock_waiters", 1)
	require.Equal(t, before, scan(t, c, rangeOfK))
	c.OK(commit())

	for _, waiter := range []*testbed.Conn{plain, other, other, other} {
		require.Equal(t, protocol.StatusOK, waiter.Next().Status)
	}
	require.Equal(t, map[string]string{"k1": "old", "k2": "plain", "k3": "other"}, contents(t, dial(t, n.KV), carts))
}

// Each guest takes a seat of its own if it counts fewer than three taken. No two
// write the same key, so snapshot isolation would seat them all.
func TestRangeLockStopsWriteSkew(t *testing.T) {
	const guests, seats = 16, 3
	n := testbed.Start(t)
	db, ctx := dial(t, n.KV), t.Context()
	gate := connect(n) // makes them all arrive before any has looked
	gate.OK(begin(allCarts))
	var group errgroup.Group
	for guest := range guests {
		key := fmt.Sprint("seat-", guest)
		group.Go(func() error {
			return db.Transact(ctx, []client.Lock{client.RangeLock(carts, "seat-", "seat.").Shared(), client.KeyLock(carts, key)}, func(tx *client.Tx) error {
				taken := 0
				for _, err := range tx.Scan(ctx, carts, "seat-", "seat.") {
					if taken++; err != nil {
						return err
					}
				}
				if taken >= seats {
					return nil
				}
				_, err := tx.Collection(carts).Insert(ctx, key, []byte("taken"))
				return err
			})
		})
	}
	awaitStat(t, gate, "lock_waiters", guests)
	gate.OK(commit())
	require.NoError(t, group.Wait())
	require.Len(t, contents(t, db, carts), seats)
}

// sdkScan reads the keys from start to end in one vbucket, as the SDKs do. It
// returns their values among the bytes of the reply.
func sdkScan(c *testbed.Conn, vbucket uint16, start, end string) (protocol.Status, string) {
	inBase64 := func(key string) string { return base64.StdEncoding.EncodeToString([]byte(key)) }
	create := testbed.Text(protocol.OpScanCreate, fmt.Sprintf(`{"collection":"8","range":{"start":%q,"excl_end":%q}}`, inBase64(start), inBase64(end)))
	create.VBucket = vbucket
	created := c.Do(create)
	if created.Status != protocol.StatusOK {
		return created.Status, ""
	}
	r := c.Do(&protocol.Packet{Opcode: protocol.OpScanContinue, VBucket: vbucket, Extras: append(created.Value, make([]byte, 12)...)})
	return r.Status, string(r.Value)
}

func TestScansAndCountsSeeNothingUncommitted(t *testing.T) {
	n := testbed.Start(t)
	c := connect(n)
	sdk := n.Dial(wire.Options{Agent: "test", Features: append([]protocol.Feature{protocol.FeatureUnordered}, testbed.Features...)})
	everywhere(c, map[string]string{}, "m", "unlocked")
	put(c, "k", "committed")
	vbucket := c.Get(testbed.Carts, "k").VBucket
	random := &protocol.Packet{Opcode: protocol.OpRandomKey, Extras: []byte{0, 0, 0, byte(testbed.Carts)}}
	counts := func() []string {
		all, collections := sdk.Stats(""), sdk.Stats("collections")
		return []string{all["curr_items"], all["tombstones"], collections["0x8:0x8:items"]}
	}
	requireUnchanged := func() {
		t.Helper()
		status, found := sdkScan(sdk, vbucket, "k", "l")
		require.Equal(t, protocol.StatusScanComplete, status)
		require.Contains(t, found, "committed")
		require.NotContains(t, found, "draft")
		require.NotEqual(t, "draft", string(sdk.OK(random).Value))
		require.Equal(t, []string{"41", "0", "41"}, counts())
	}

	c.OK(begin(rangeOfK))
	everywhere(c, map[string]string{}, "k", "draft")
	c.OK(c.Delete(testbed.Carts, "k"))
	requireUnchanged()

	put(c, "k-ballast", ballast)
	requireUnchanged()

	c.OK(revert())
	requireUnchanged()
}

func TestBackupRestoresNothingUncommitted(t *testing.T) {
	n := testbed.Start(t)
	db := dial(t, n.KV)
	require.NoError(t, db.Collection(carts).UpsertAll(t.Context(), documents(before.carts)))
	var file bytes.Buffer
	require.NoError(t, db.Transact(t.Context(), wholeShop, func(tx *client.Tx) error {
		require.NoError(t, change(t.Context(), tx, ballast))
		taken, err := backup.Take([]*actors.Bucket{n.Default()})
		require.NoError(t, err)
		defer taken.Close()
		return taken.Stream(&file)
	}))

	disk := vfs.NewCrashableMem()
	_, err := backup.Restore(&file, backup.Target{FS: disk, Config: testbed.Config(), Fatal: func(err error) { panic(err) }})
	require.NoError(t, err)
	crashed{disk: disk}.check(t)
}

func TestCompactorLeavesLockedKeysAlone(t *testing.T) {
	bothSizes(t, func(t *testing.T, grow func(*testbed.Conn)) {
		n := testbed.Start(t)
		c, observer := connect(n), connect(n)
		compact := func() { require.NoError(t, actorkit.Tell(n.Default().Compactor, &messages.Compact{Full: true})) }
		c.OK(testbed.Expiring(c.Set(testbed.Carts, "k-expiring", "old"), 1000))
		put(c, "k-deleted", "old", "k-changed", "old")
		c.OK(c.Delete(testbed.Carts, "k-deleted"))

		c.OK(begin(rangeOfK, keyLock("ballast")))
		put(c, "k-changed", "draft")
		grow(c)
		n.Advance(n.Options.Config.Buckets[0].TombstoneAge + time.Hour)
		compact()
		require.Equal(t, []int{2, 1}, []int{stat(t, observer, "curr_items"), stat(t, observer, "tombstones")})
		require.Equal(t, "old", value(t, c, "k-expiring"))
		c.OK(revert())

		compact()
		require.Equal(t, []int{1, 1}, []int{stat(t, observer, "expired"), stat(t, observer, "purged_tombstones")})
		require.Equal(t, map[string]string{"k-changed": "old"}, backfill(t, n), "the index still leads to the old version")
		requireExactCounts(t, n)
	})
}

func TestCommitIsHiddenUntilItIsSynced(t *testing.T) {
	bothSizes(t, func(t *testing.T, grow func(*testbed.Conn)) {
		n, disk := startGated(t)
		c, plain, observer := connect(n), connect(n), connect(n)
		c.OK(begin(allCarts))
		put(c, "a", "new")
		grow(c)
		disk.shut()
		c.Post(commit())
		disk.awaitWaiter(t)
		plain.Post(plain.Get(testbed.Carts, "a"))
		awaitStat(t, observer, "parked_commands", 1)
		require.Zero(t, stat(t, observer, "commits"))
		require.Zero(t, stat(t, observer, "curr_items"))
		disk.open()
		require.Equal(t, protocol.StatusOK, c.Next().Status)
		require.Equal(t, 2, stat(t, observer, "curr_items"))
		require.Equal(t, "new", short(plain.Next().Value))
	})
}
