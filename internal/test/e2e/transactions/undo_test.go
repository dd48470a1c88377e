package transactions

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/schema"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/internal/test/testbed"
)

// undoEntries counts the undo entries of documents by their kind.
func undoEntries(t *testing.T, n *testbed.Node) map[schema.TaskKind]int {
	t.Helper()
	kinds := map[schema.TaskKind]int{}
	require.NoError(t, n.Default().Store.Scan(store.PrefixRange([]byte(store.UndoPrefix+"\x02\x00")), func(_, value []byte) bool {
		if task := schema.GetRootAsTask(value, 0); !bytes.HasPrefix(task.KeyBytes(), []byte(pieces)) {
			kinds[task.Kind()]++
		}
		return true
	}))
	return kinds
}

func TestWhatCommandsPutInTheUndoLog(t *testing.T) {
	n := testbed.Start(t)
	c := connect(n)
	put(c, "changed", "old", "deleted", "old", "k-old", "old")
	c.OK(begin(rangeOfK, keyLock("changed"), keyLock("deleted"), keyLock("ballast")))
	put(c, "changed", "new", "k-new", "new", "k-fleeting", "new")
	c.OK(c.Delete(testbed.Carts, "deleted"))
	c.OK(c.Delete(testbed.Carts, "k-fleeting"))
	require.Zero(t, logEntries(t, n), "nothing is logged under the threshold")

	put(c, "ballast", ballast)
	require.Equal(t, map[schema.TaskKind]int{schema.TaskKindPut: 2, schema.TaskKindDelete: 2}, undoEntries(t, n))
	c.OK(deleteRange(rangeOfK))
	put(c, "ballast", ballast+"y")
	require.Equal(t, map[schema.TaskKind]int{schema.TaskKindPut: 3, schema.TaskKindDelete: 2}, undoEntries(t, n), "a key needs one entry")

	c.OK(revert())
	require.Equal(t, map[string]string{"changed": "old", "deleted": "old", "k-old": "old"}, contents(t, dial(t, n.KV), carts))
	awaitQuiet(t, n)
	requireExactCounts(t, n)
}

func TestLoadIntoAnEmptyCollectionHasOneUndoEntryForEachVBucket(t *testing.T) {
	n := testbed.Start(t, func(cfg *config.Config) { cfg.Buckets[0].VBuckets = 2 })
	c := connect(n)
	c.OK(begin(allCarts))
	// A range deletion slows every read until it is compacted, so a few keys get none.
	put(c, "ballast", ballast)
	require.Equal(t, map[schema.TaskKind]int{schema.TaskKindDelete: 1}, undoEntries(t, n))
	for _, count := range []int{1500, 2000} {
		load(c, count, 1)
		put(c, "ballast", ballast)
		require.Equal(t, map[schema.TaskKind]int{schema.TaskKindDelete: 1, schema.TaskKindDeleteRange: 2}, undoEntries(t, n))
	}
	c.OK(revert())

	// The range is used again, and a later start must not delete it again.
	model := map[string]string{}
	everywhere(c, model, "k", "plain")
	require.NoError(t, n.Default().VBuckets.Sync())
	n.Crash()
	require.Equal(t, model, contents(t, dial(t, n.KV), carts))
	awaitQuiet(t, n)
	requireExactCounts(t, n)
}
