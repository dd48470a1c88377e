package store

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
)

func (f *fixture) snapshot() *Snapshot {
	s, err := f.NewDurableSnapshot()
	require.NoError(f.t, err)
	f.t.Cleanup(s.Close)
	return s
}

func TestListingMergesInBoundedMemory(t *testing.T) {
	const vbuckets, now = 64, 1000
	f, chance := newFixture(t), rand.New(rand.NewPCG(1, 2))
	var spaces []Keyspace
	for id := range document.VBucketID(vbuckets) {
		spaces = append(spaces, Keyspace{Partition: Partition{VBucket: id}})
	}
	var live []string
	b := f.NewBatch()
	defer b.Close()
	for i := range 3000 {
		it := document.Item{Key: fmt.Appendf(nil, "%04d", i), Value: make([]byte, []int{10, 1000, 100_000}[chance.IntN(41)/20])}
		switch it.State = document.Live; chance.IntN(8) {
		case 0:
			it.State = document.Deleted
		case 1:
			it.Expiry = now - 1
		default:
			live = append(live, string(it.Key))
		}
		b.addItem(spaces[chance.IntN(vbuckets-1)], &it)
	}
	require.NoError(t, b.Commit(Unsynced))

	for _, bounds := range [][2]string{{"", ""}, {"0100", "2000"}, {"2999\x00", ""}, {"2", "1"}} {
		l, err := f.snapshot().List(spaces, bounds[0], bounds[1], now)
		require.NoError(t, err)
		got := []string{}
		for l.More() {
			it, _, err := l.Next()
			require.NoError(t, err)
			got = append(got, string(it.Key))
			for _, input := range l.inputs {
				held := 0
				for _, ahead := range input.items {
					held += ahead.Size()
				}
				if held > readAheadBytes/vbuckets {
					t.Fatalf("one vbucket holds %d bytes after %s", held, it.Key)
				}
			}
		}
		require.Equal(t, slices.DeleteFunc(slices.Clone(live), func(key string) bool {
			return key < bounds[0] || (bounds[1] != "" && key >= bounds[1])
		}), got)
	}
}

func TestKeyspacesShowAManifestChangeWhole(t *testing.T) {
	f := newFixture(t)
	partitions := []Partition{{VBucket: 0}, f.cp.Partition}
	vbuckets := func(id document.CollectionID) (list []document.VBucketID) {
		spaces, err := f.snapshot().Keyspaces(partitions, id)
		require.NoError(t, err)
		for _, space := range spaces {
			list = append(list, space.VBucket)
		}
		return list
	}
	require.Equal(t, []document.VBucketID{0, 1}, vbuckets(document.DefaultCollection))
	f.edit(flush(collections.DefaultName), create("carts"))
	require.Empty(t, vbuckets(document.DefaultCollection))
	f.commit(Synced) // in vbucket 1 alone
	require.Equal(t, []document.VBucketID{1}, vbuckets(document.DefaultCollection))
	require.Equal(t, []document.VBucketID{1}, vbuckets(8))
	f.edit(drop("carts"))
	_, err := f.snapshot().Keyspaces(partitions, 8)
	require.ErrorContains(t, err, "there is no collection")
}

func TestDurableSnapshotSurvivesACrash(t *testing.T) {
	f := newFixture(t)
	f.put(0, "a", "v")
	f.commit(Unsynced)
	s, err := f.NewDurableSnapshot()
	require.NoError(t, err)
	s.Close()
	f.crash()
	require.Len(t, f.dump(f.cp.all(kindDocument), 0), 1)
}
