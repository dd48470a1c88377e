package store

import (
	"fmt"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
)

// fixture is a store, and stands in for its vbucket 1: it gathers changes into
// checkpoints and keeps the ledger that the store must give back.
type fixture struct {
	*Store
	t        *testing.T
	disk     *vfs.MemFS
	manifest *collections.Manifest
	ledger   *collections.Ledger
	cp       Checkpoint
	usage    map[string]document.Usage // by Pebble key
}

func testOptions(disk vfs.FS) Options {
	return Options{FS: disk, Dir: "/bucket", VBuckets: 2, Memory: 8 << 20, Log: hclog.NewNullLogger(), Fatal: func(err error) { panic(err) }}
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{t: t, manifest: collections.Initial(), ledger: collections.NewLedger(), usage: map[string]document.Usage{}}
	f.cp.VBucket = VBucket{Partition: Partition{VBucket: 1}, State: document.Active}
	f.open(vfs.NewCrashableMem())
	t.Cleanup(func() { require.NoError(t, f.Close()) })
	return f
}

func (f *fixture) open(disk *vfs.MemFS) {
	var err error
	f.disk = disk
	f.Store, err = Open(testOptions(disk))
	require.NoError(f.t, err)
}

func (f *fixture) crash() {
	disk := f.disk.CrashClone(vfs.CrashCloneCfg{})
	require.NoError(f.t, f.Close())
	f.open(disk)
}

func (f *fixture) edit(edits ...collections.Edit) {
	for _, edit := range edits {
		u, err := collections.Plan(f.manifest, edit, collections.Limits{Scopes: 1000, Collections: 1000})
		require.NoError(f.t, err)
		require.NoError(f.t, f.SaveManifest(u, func() {}))
		f.manifest = u.To
		f.ledger.Follow(u, func(e collections.Event) {
			f.cp.High++
			e.Seqno = f.cp.High
			f.ledger.Apply(&e)
			f.cp.Writes = append(f.cp.Writes, EventWrite(&e, 100))
		})
	}
}

// put writes a document, or a tombstone if the value is empty.
func (f *fixture) put(id document.CollectionID, key, value string) {
	c := f.ledger.Open[id]
	f.cp.High++
	w := Write{Item: document.Item{Collection: id, Key: []byte(key), Value: []byte(value)}, Generation: c.Start}
	if w.Seqno, w.State = f.cp.High, document.Live; value == "" {
		w.State, w.Expiry = document.Deleted, 100
	}
	stored := string(Keyspace{f.cp.Partition, id, c.Start}.Key(w.Key))
	c.Usage, c.High, c.HighItem = c.Plus(w.Usage()).Minus(f.usage[stored]), w.Seqno, w.Seqno
	f.usage[stored], f.cp.Writes = w.Usage(), append(f.cp.Writes, w)
}

// commit stores the changes so far as one checkpoint, and returns that.
func (f *fixture) commit(d Durability) *Checkpoint {
	cp := f.cp
	for id, c := range f.ledger.Open {
		if c.High > c.Start {
			cp.Stats = append(cp.Stats, CollectionStats{id, c.Stats})
		}
	}
	f.store(&cp, d)
	f.cp = Checkpoint{VBucket: cp.VBucket, After: cp.High}
	return &cp
}

func (f *fixture) store(cp *Checkpoint, d Durability) {
	b := f.NewBatch()
	defer b.Close()
	b.AddCheckpoint(cp)
	require.NoError(f.t, b.Commit(d))
}

// checkLedger compares both stored manifests with those in memory.
func (f *fixture) checkLedger() {
	f.t.Helper()
	got, err := f.Ledger(f.cp.Partition)
	require.NoError(f.t, err)
	require.Equal(f.t, f.ledger.Scopes, got.Scopes)
	require.Equal(f.t, f.ledger.Open, got.Open)
	require.Equal(f.t, f.ledger.Dropped, got.Dropped)
	require.Equal(f.t, f.manifest, got.Manifest())
	dropped, err := f.Dropped(f.cp.Partition)
	require.NoError(f.t, err)
	require.Equal(f.t, f.ledger.Dropped, dropped)
	m, err := f.Manifest()
	require.NoError(f.t, err)
	require.Equal(f.t, f.manifest, m)
}

// dump returns the entries of a range, with skip bytes cut from each key.
func (f *fixture) dump(span Range, skip int) map[string][]byte {
	entries := map[string][]byte{}
	require.NoError(f.t, f.Scan(span, func(key, value []byte) bool {
		entries[string(key[skip:])] = append([]byte(nil), value...)
		return true
	}))
	return entries
}

func (f *fixture) locals() map[string][]byte {
	return f.dump(f.cp.all(kindLocal), partitionPrefixSize)
}

func (f *fixture) view() *View {
	v := f.NewView(f.cp.VBucket)
	f.t.Cleanup(v.Close)
	return v
}

// changes describes all that a view has after a seqno: in the given collection,
// or in all if there is none.
func (f *fixture) changes(v *View, after document.Seqno, only ...document.CollectionID) (list []string) {
	wanted := func(c *collections.Collection) bool { return len(only) == 0 || c.ID == only[0] }
	for after < v.High {
		writes, through, err := v.Changes(after, wanted)
		require.NoError(f.t, err)
		require.Greater(f.t, through, after)
		for _, w := range writes {
			text := fmt.Sprintf("%s=%s", w.Key, w.Value)
			if w.Collection == document.SystemCollection {
				e, err := collections.EventOf(&w.Item)
				require.NoError(f.t, err)
				text = [...]string{"begin", "end", 3: "create-scope", "drop-scope", "modify"}[e.Kind]
			}
			list = append(list, fmt.Sprint(w.Seqno, " ", text))
		}
		after = through
	}
	return list
}

func create(name string) collections.Edit {
	return collections.CreateCollection(collections.DefaultName, name, collections.TTL{})
}

func drop(name string) collections.Edit {
	return collections.DropCollection(collections.DefaultName, name)
}

func flush(name string) collections.Edit {
	return collections.FlushCollection(collections.DefaultName, name)
}

func modify(name string) collections.Edit {
	return collections.SetMaxTTL(collections.DefaultName, name, collections.TTL{Set: true, Seconds: 60})
}
