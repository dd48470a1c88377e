package store

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
)

func TestHeadIsBelievedOnlyBesideItsRecord(t *testing.T) {
	f := newFixture(t)
	space, key := Keyspace{Partition: f.cp.Partition}, []byte("k")
	large := strings.Repeat("v", headedSize)
	check := func(name string, wantOmitted int) {
		require.NoError(t, f.db.Flush())
		want, err := f.Item(space, key)
		require.NoError(t, err)
		got, omitted, err := f.Head(space, key)
		require.NoError(t, err)
		require.Equal(t, wantOmitted, omitted, name)
		require.Equal(t, want.Meta, got.Meta, name)
		require.Equal(t, string(want.Xattrs), string(got.Xattrs), name)
		require.Equal(t, string(want.Value[omitted:]), string(got.Value), name)
	}
	put := func(xattrs, value string) {
		f.put(0, string(key), value)
		f.cp.Writes[0].Xattrs = document.Xattrs(xattrs)
		f.commit(Synced)
	}
	raw := func(value []byte) { require.NoError(t, f.Write([]Change{{Put, space.Key(key), value}}, Synced)) }
	check("no record", 0)
	put("", large)
	check("a large one", len(large))
	put("", large[:500])
	check("a small one, with the old head", 0)
	put("xattrs", large)
	check("with xattrs", len(large))
	put(large, "xattrs")
	check("of the same size, but mostly xattrs", 0)

	put("", large)
	plain, err := f.Get(space.Key(key))
	require.NoError(t, err)
	other := document.Item{Meta: document.Meta{State: document.Live, CAS: 7}, Value: []byte(large[3:])}
	intent := Intent{Txn: 1}.Wrap(other.Record())
	require.Len(t, intent, len(plain))
	raw(intent)
	check("an intent of the same size", 0)
	raw(plain)
	check("reverted", len(large))

	f.store(&Checkpoint{VBucket: f.cp.VBucket, After: f.cp.High, Writes: []Write{{Item: document.Item{Key: key}}}}, Synced)
	require.Empty(t, f.dump(f.cp.all(kindHead), 0), "the head goes with its key")
	raw(plain)
	check("as format 1 stored it", 0)
}
