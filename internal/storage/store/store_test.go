package store

import (
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/schema"
)

func TestCrashKeepsWholeCheckpointsAndStartsABranch(t *testing.T) {
	f := newFixture(t)
	require.False(t, f.Crashed())
	f.put(0, "kept", "1")
	kept := f.commit(Synced)
	f.put(0, "lost", "2")
	f.commit(Unsynced)
	f.crash()

	require.True(t, f.Crashed())
	loaded, err := f.Load(1)
	require.NoError(t, err)
	require.Equal(t, kept.VBucket, loaded.VBucket)
	require.Equal(t, document.Usage{Items: 1, Bytes: 5}, loaded.Ledger.Open[0].Usage)
	require.Len(t, loaded.Failover, 2)
	require.EqualValues(t, 1, loaded.Failover[0].Seqno)
	it, err := f.Item(Keyspace{Partition: loaded.Partition}, []byte("lost"))
	require.NoError(t, err)
	require.Equal(t, document.Absent, it.State)

	uuid := f.UUID()
	require.NoError(t, f.MarkClean())
	f.crash()
	require.False(t, f.Crashed())
	require.Equal(t, uuid, f.UUID())
	again, err := f.Load(1)
	require.NoError(t, err)
	require.Equal(t, loaded.Failover, again.Failover[1:], "a clean start branches too")
}

func TestStoreOfAnotherFormatIsRefused(t *testing.T) {
	opts := testOptions(vfs.NewMem())
	s, err := Open(opts)
	require.NoError(t, err)
	require.NoError(t, s.updateRecord(func(r *schema.BucketRecordT) { r.Format = 99 }))
	require.NoError(t, s.Close())
	_, err = Open(opts)
	require.ErrorContains(t, err, "format version 99")
}

func TestSenselessRecordIsFatal(t *testing.T) {
	f := newFixture(t)
	require.NoError(t, f.Write([]Change{{Put, f.cp.localKey(localOpen), []byte{0xff}}}, Unsynced))
	var fatal error
	f.fatal = func(err error) { fatal = err }
	_, err := f.Load(1)
	require.Error(t, err)
	require.ErrorContains(t, fatal, "the store is corrupt")
}

func TestCatalogSurvivesACrashAndNoticesDamage(t *testing.T) {
	disk := vfs.NewCrashableMem()
	d, err := OpenDataDir(disk, "/data")
	require.NoError(t, err)
	entries := []*schema.CatalogEntryT{{Name: "made", Vbuckets: 4, Memory: 1 << 30}}
	require.NoError(t, d.SetCatalog(entries))
	require.NoError(t, d.Close())

	d, err = OpenDataDir(disk.CrashClone(vfs.CrashCloneCfg{}), "/data")
	require.NoError(t, err)
	got, err := d.Catalog()
	require.NoError(t, err)
	require.Equal(t, entries, got)
	require.NoError(t, d.write(catalogFile, []byte("something else")))
	_, err = d.Catalog()
	require.ErrorContains(t, err, "is damaged")
	require.NoError(t, d.Close())
}
