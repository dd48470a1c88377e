package transactions

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

// shop is what both collections hold.
type shop struct{ carts, orders map[string]string }

// The transaction under test takes the shop from before to after.
var before, after = func() (before, after shop) {
	before = shop{map[string]string{}, map[string]string{}}
	after = shop{map[string]string{"ballast": "light"}, map[string]string{}}
	for i := range 16 {
		n := fmt.Sprint(i)
		before.carts["changed"+n], before.carts["gone"+n], before.carts["kept"+n] = "old", "old", "old"
		after.carts["changed"+n], after.carts["added"+n], after.carts["kept"+n], after.orders["o"+n] = "new", "new", "old", "new"
	}
	return before, after
}()

func documents(docs map[string]string) (list []client.Document) {
	for key, value := range docs {
		list = append(list, client.Document{Key: key, Value: []byte(value)})
	}
	return list
}

var wholeShop = []client.Lock{client.RangeLock(carts, "", ""), client.RangeLock(orders, "", "")}

// change makes the shop's changes, in two spills and a rest if padding is large.
// shop.orders is empty, and so has one undo entry for each vbucket. The scratch
// documents have enough of them that a revert takes several steps.
func change(ctx context.Context, tx *client.Tx, padding string) error {
	draft := maps.Clone(after.carts)
	for key := range draft {
		draft[key] = "draft"
	}
	for i := range 700 {
		draft[fmt.Sprint("added-scratch", i)] = "draft"
	}
	pad := func(key string) error {
		return tx.Collection(carts).UpsertAll(ctx, []client.Document{{Key: key, Value: []byte(padding)}})
	}
	deleteRange := func(start, end string) error {
		_, err := tx.DeleteRange(ctx, carts, start, end)
		return err
	}
	return errors.Join(
		tx.Collection(carts).UpsertAll(ctx, documents(draft)), tx.Collection(orders).UpsertAll(ctx, documents(after.orders)), pad("ballast"),
		deleteRange("added", "ballast"), deleteRange("gone", "h"), pad("padding"),
		tx.Collection(carts).Remove(ctx, "padding"), tx.Collection(carts).UpsertAll(ctx, documents(after.carts)),
	)
}

// crashes loses a node's power before every write and fsync of some work.
type crashes struct {
	*testbed.Node
	armed atomic.Bool
	disks chan crashed
	// committing is set before the commit is sent, and committed after its reply.
	committing, committed atomic.Bool
}

type crashed struct {
	disk      *vfs.MemFS
	name      string
	may, must bool // have the transaction
}

func newCrashes(t *testing.T) *crashes {
	c := &crashes{Node: testbed.New(t), disks: make(chan crashed)}
	var count atomic.Uint64
	watch(c.Node, func(op errorfs.Op) {
		if !c.armed.Load() {
			return
		}
		switch n := count.Add(1); {
		case isSync(op):
			c.crash("sync", 0, n)
			c.crash("sync", 50, n)
			c.crash("sync", 100, n)
		case !testing.Short() || n%32 == 0:
			c.crash("write", 50+50*int(n%2), n)
		}
	})
	c.Start()
	require.NoError(t, dial(t, c.KV).Collection(carts).UpsertAll(t.Context(), documents(before.carts), client.Durable()))
	return c
}

func (c *crashes) crash(what string, unsyncedPercent int, seed uint64) {
	must := c.committed.Load()
	disk := c.Disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: unsyncedPercent, RNG: rand.New(rand.NewPCG(seed, 0))})
	c.disks <- crashed{disk, fmt.Sprintf("%s %d keeping %d%%", what, seed, unsyncedPercent), c.committing.Load(), must}
}

// during checks every crash of the work, and of the cleanup that follows it.
func (c *crashes) during(t *testing.T, check func(crashed, *testing.T), work func() error) {
	done := make(chan error)
	c.armed.Store(true)
	go func() {
		err := work()
		if err == nil {
			err = actorkit.Tell(c.Default().Workers.Cleanup, &messages.CleanUp{})
		}
		c.crash("end", 0, 0)
		c.armed.Store(false)
		done <- err
	}()
	for count := 0; ; count++ {
		select {
		case crash := <-c.disks:
			t.Run(crash.name, func(t *testing.T) { check(crash, t) })
		case err := <-done:
			go func() { // for background writes that were already on their way
				for range c.disks {
				}
			}()
			c.Stop()
			close(c.disks)
			require.NoError(t, err)
			require.Greater(t, count, 3)
			return
		}
	}
}

func (crash crashed) start(t *testing.T) *testbed.Node {
	n := testbed.New(t)
	n.Options.Config.Users = nil // whose passwords are slow to hash
	n.StartOn(crash.disk)
	return n
}

func (crash crashed) check(t *testing.T) {
	n := crash.start(t)
	c := dial(t, n.KV)
	got, want := shop{contents(t, c, carts), contents(t, c, orders)}, before
	if crash.must || (crash.may && len(got.orders) > 0) {
		want = after
	}
	require.Equal(t, want, got)
	require.Equal(t, want.carts, backfill(t, n))
	awaitQuiet(t, n)
	requireExactCounts(t, n)
}

func TestCrashAtEveryWrite(t *testing.T) {
	for name, scenario := range map[string]struct {
		padding string
		outcome error
	}{
		"small commit":                     {"", nil},
		"spills, large commit and cleanup": {ballast, nil},
		"spills, revert and cleanup":       {ballast, errChangedMind},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCrashes(t)
			db := dial(t, c.KV)
			ctx, cancel := context.WithTimeout(t.Context(), 10*testbed.Timeout)
			defer cancel()
			c.during(t, crashed.check, func() error {
				err := db.Transact(ctx, wholeShop, func(tx *client.Tx) error {
					if err := change(ctx, tx, scenario.padding); err != nil {
						return err
					}
					c.committing.Store(scenario.outcome == nil)
					return scenario.outcome
				})
				if c.committed.Store(err == nil); !errors.Is(err, scenario.outcome) {
					return fmt.Errorf("the transaction ended with: %w", err)
				}
				return nil
			})
		})
	}
}

// Deleting a vbucket leaves its ranges to cleanup tasks.
func TestCrashAtEveryWriteOfADeferredDeletion(t *testing.T) {
	c := newCrashes(t)
	doomed, inDoomed := c.Default().VBuckets.Of([]byte("kept0")), 0
	for key := range before.carts {
		if c.Default().VBuckets.Of([]byte(key)) == doomed {
			inDoomed++
		}
	}
	c.during(t, func(crash crashed, t *testing.T) {
		n := crash.start(t)
		observer, want := connect(n), len(before.carts)
		if gone := observer.Do(observer.Get(testbed.Carts, "kept0")).Status == protocol.StatusNotMyVBucket; gone || crash.must {
			require.True(t, gone)
			want -= inDoomed
		}
		awaitQuiet(t, n)
		require.Equal(t, want, stat(t, observer, "curr_items"))
		requireExactCounts(t, n)
	}, func() error {
		err := actorkit.Tell(c.Default().Steward, &messages.SetState{VBucket: doomed, State: document.Missing})
		c.committed.Store(err == nil)
		return err
	})
}

// spilledDisk returns the node's disk as a crash in mid-transaction leaves it.
func spilledDisk(t *testing.T, n *testbed.Node) (disk *vfs.MemFS) {
	require.ErrorIs(t, dial(t, n.KV).Transact(t.Context(), wholeShop, func(tx *client.Tx) error {
		require.NoError(t, change(t.Context(), tx, ballast))
		disk = n.PowerLoss(0, 0)
		return errChangedMind
	}), errChangedMind)
	return disk
}

func TestCrashAtEveryWriteOfARecovery(t *testing.T) {
	c := newCrashes(t)
	disk := spilledDisk(t, c.Node)
	c.Stop()
	c.Disk = disk
	c.during(t, crashed.check, func() error {
		if err := c.TryStart(); err != nil {
			return err
		}
		db, err := client.Dial(t.Context(), client.Options{Address: c.KV})
		if err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(t.Context(), 10*testbed.Timeout)
		defer cancel()
		return errors.Join(db.Transact(ctx, wholeShop, func(*client.Tx) error { return nil }), db.Close())
	})
}
