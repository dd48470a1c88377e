package transactions

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster/group"
	"github.com/settee/settee/internal/cluster/raftlog"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/internal/test/testbed"
)

// A cluster's next leader may have any prefix of the log, and recovers from it as from a crash.
func TestEveryPrefixOfAClustersLogHasWholeTransactions(t *testing.T) {
	leader := testbed.Start(t, func(cfg *config.Config) {
		cfg.Cluster = &config.Cluster{Node: "a", Listen: testbed.FreeAddress(t), Secret: testbed.Secret}
	})
	testbed.Eventually(t, "the node leads", func() bool { b := leader.Default(); return b != nil && b.Standby.Led() != nil })
	db := dial(t, leader.KV)
	ctx, cancel := context.WithTimeout(t.Context(), 10*testbed.Timeout)
	defer cancel()

	// shops are what the commits leave, and promised how many entries were synced when each was acknowledged.
	shops, promised := []shop{{map[string]string{}, map[string]string{}}, before, after}, []int{0}
	require.NoError(t, db.Transact(ctx, wholeShop, func(tx *client.Tx) error {
		return tx.Collection(carts).UpsertAll(ctx, documents(before.carts))
	}))
	promised = append(promised, len(syncedLog(t, leader)))
	require.ErrorIs(t, db.Transact(ctx, wholeShop, func(tx *client.Tx) error { return cmp.Or(change(ctx, tx, ballast), errChangedMind) }), errChangedMind)
	reverted := len(syncedLog(t, leader))
	require.NoError(t, db.Transact(ctx, wholeShop, func(tx *client.Tx) error { return change(ctx, tx, ballast) }))
	promised = append(promised, len(syncedLog(t, leader)))
	require.NoError(t, db.Close())
	leader.Stop()

	follower, commits, spilled := newFollower(t), 0, 0
	for i, entry := range syncedLog(t, leader) {
		disk, changed := follower.apply(t, entry)
		if !changed {
			continue
		}
		t.Run(fmt.Sprint("entry ", entry.GetIndex()), func(t *testing.T) {
			if follower.hasSpills(t) {
				spilled++
			}
			n := crashed{disk: disk}.start(t)
			c := dial(t, n.KV)
			got := shop{contents(t, c, carts), contents(t, c, orders)}
			if commits == 0 && len(got.carts) > 0 || commits == 1 && i >= reverted && len(got.orders) > 0 {
				commits++
			}
			require.Equal(t, shops[commits], got)
			require.True(t, commits == 2 || i+1 < promised[commits+1], "an acknowledged commit is missing")
			require.Equal(t, got.carts, backfill(t, n))
			awaitQuiet(t, n)
			requireExactCounts(t, n)
		})
	}
	require.Equal(t, 2, commits)
	require.Greater(t, spilled, 3, "too few prefixes end within a transaction")
}

// syncedLog returns the entries that a node of a new cluster has synced for its bucket.
func syncedLog(t *testing.T, n *testbed.Node) []*raftpb.Entry {
	log, err := raftlog.Open(raftlog.Options{FS: n.PowerLoss(0, 0), Dir: "/data/cluster/1-0-" + testbed.Bucket}, nil)
	require.NoError(t, err)
	entries, err := log.Entries(2, log.Last().Index+1, math.MaxUint64)
	require.NoError(t, errors.Join(err, log.Close()))
	return entries
}

// follower applies a log to the bucket of a single node's data directory.
type follower struct {
	disk    *vfs.MemFS
	storage *group.Storage
	db      *store.DB
}

func newFollower(t *testing.T) *follower {
	f := &follower{disk: vfs.NewCrashableMem()}
	dir, err := store.OpenDataDir(f.disk, "/data")
	require.NoError(t, err)
	opts := store.Options{FS: f.disk, Dir: dir.BucketDir(testbed.Bucket), VBuckets: testbed.Config().Buckets[0].VBuckets, Memory: 32 << 20, Log: hclog.NewNullLogger()}
	f.storage, err = group.OpenStorage(group.Files{
		Log: raftlog.Options{FS: f.disk, Dir: "/log"}, StateDir: opts.Dir, NewID: func() group.MemberID { return 1 },
		OpenState: func() (_ group.State, err error) {
			f.db, err = store.OpenDB(opts)
			return f.db, err
		},
	})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, errors.Join(f.storage.Close(), dir.Close())) })
	require.NoError(t, f.storage.Found(group.Peers{{ID: 1, Node: "a", Voter: true}}))
	return f
}

// apply returns the disk after one more entry, and whether the store has taken that.
func (f *follower) apply(t *testing.T, entry *raftpb.Entry) (*vfs.MemFS, bool) {
	_, err := f.storage.Apply([]*raftpb.Message{{Entries: []*raftpb.Entry{entry}}})
	require.NoError(t, cmp.Or(err, f.db.Sync()))
	return f.disk.CrashClone(vfs.CrashCloneCfg{}), f.storage.Applied().Index == group.Index(entry.GetIndex())
}

// hasSpills reports whether the undo log has more than the record of its version.
func (f *follower) hasSpills(t *testing.T) bool {
	records := 0
	require.NoError(t, f.db.Scan(store.PrefixRange([]byte(store.UndoPrefix)), func(_, _ []byte) bool {
		records++
		return records < 2
	}))
	return records > 1
}
