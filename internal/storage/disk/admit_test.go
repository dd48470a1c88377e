package disk

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/record"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"
)

// manifestOf writes records of those sizes as Pebble does, and returns where the last starts.
func manifestOf(t testing.TB, sizes ...int) (b []byte, last int) {
	var buffer bytes.Buffer
	w := record.NewWriter(&buffer)
	for _, size := range sizes {
		last = buffer.Len()
		_, err := w.WriteRecord(bytes.Repeat([]byte{'x'}, size))
		require.NoError(t, err)
		require.NoError(t, w.Flush())
	}
	return buffer.Bytes(), last
}

func FuzzManifest(f *testing.F) {
	f.Add(uint16(30), uint16(100), uint16(9), uint32(0))
	f.Add(uint16(30), uint16(100), uint16(9), uint32(41))
	f.Add(uint16(30), uint16(100), uint16(9), uint32(150))
	f.Add(uint16(blockSize-10), uint16(40000), uint16(50000), uint32(blockSize+5))
	f.Add(uint16(blockSize-14), uint16(1), uint16(65535), uint32(2*blockSize+3))
	f.Fuzz(func(t *testing.T, first, second, third uint16, place uint32) {
		b, last := manifestOf(t, int(first), int(second), int(third))
		end, found := manifestHole(b)
		require.False(t, found)
		require.Equal(t, len(b), end)

		at := int(place) % len(b)
		if at >= last {
			_, found = manifestHole(b[:at])
			require.False(t, found, "a crash can cut the last record short")
		}
		b[at] ^= 0x10
		end, found = manifestHole(b)
		if padding := end == len(b); !padding {
			require.Equal(t, at < last, found, "only the last record can be torn")
			require.LessOrEqual(t, end, at)
		}
	})
}

// crashedWithLog returns a store that has crashed with synced batches of that size in its log.
func crashedWithLog(t *testing.T, batchSize int) (files *vfs.MemFS, path string, log []byte) {
	files = vfs.NewCrashableMem()
	db, err := pebble.Open("/store", &pebble.Options{FS: files, Logger: quiet{pebble.DefaultLogger}, FormatMajorVersion: pebble.FormatWALSyncChunks})
	require.NoError(t, err)
	for range 30 { // so that memtables grow to hold what follows
		require.NoError(t, db.Set([]byte("key"), make([]byte, batchSize), pebble.Sync))
	}
	require.NoError(t, db.Flush())
	for i := range byte(10) {
		require.NoError(t, db.Set([]byte{i}, make([]byte, batchSize), pebble.Sync))
	}
	files = files.CrashClone(vfs.CrashCloneCfg{})
	require.NoError(t, db.Close())
	names, err := files.List("/store")
	require.NoError(t, err)
	path = "/store/" + newestLog(names)
	log, err = ReadFile(files, path)
	require.NoError(t, err)
	return files, path, log
}

func TestDamageThatPebbleTakesForTheEndOfItsLog(t *testing.T) {
	for _, batchSize := range []int{1 << 10, 100 << 10} {
		files, path, log := crashedWithLog(t, batchSize)
		require.NoError(t, Admit(files, "/store"))
		replace := func(b []byte) {
			f, err := files.Create(path, vfs.WriteCategoryUnspecified)
			require.NoError(t, err)
			_, err = f.Write(bytes.Clone(b))
			require.NoError(t, errors.Join(err, f.Close()))
		}
		torn := bytes.Clone(log)
		torn[19*batchSize/2+300] ^= 0x10
		replace(torn)
		require.NoError(t, Admit(files, "/store"), "a crash can tear the last batch")

		log[5*batchSize] ^= 0x10
		replace(log)
		require.ErrorContains(t, Admit(files, "/store"), "has a bad record at byte", batchSize)

		db, err := open(files)
		require.NoError(t, err, "Pebble now sees this itself, so logHole can go")
		_, _, err = db.Get([]byte{9})
		require.ErrorIs(t, err, pebble.ErrNotFound)
		require.NoError(t, db.Close())
	}
}

func TestCrashInAStartIsNoDamage(t *testing.T) {
	files, _, _ := crashedWithLog(t, 100)
	var mu sync.Mutex
	var left []*vfs.MemFS
	db, err := open(Guard(errorfs.Wrap(files, errorfs.InjectorFunc(func(op errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		for seed := uint64(0); seed < 16 && op.Kind.ReadOrWrite() == errorfs.OpIsWrite; seed++ {
			left = append(left, files.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50, RNG: rand.New(rand.NewPCG(seed, 0))}))
		}
		return nil
	})), "/store", func(err error) { panic(err) }))
	require.NoError(t, err)
	require.NoError(t, db.Close())
	for _, disk := range left {
		require.NoError(t, Admit(disk, "/store"))
	}
}

func TestSealLastsOneStart(t *testing.T) {
	files := vfs.NewCrashableMem()
	require.NoError(t, Admit(files, "/store"), "there is none yet")
	db, err := open(files)
	require.NoError(t, err)
	require.NoError(t, db.Set([]byte("key"), []byte("value"), pebble.Sync))
	require.NoError(t, db.Close())
	require.NoError(t, Seal(files, "/store"))

	names, err := files.List("/store")
	require.NoError(t, err)
	emptied := files.CrashClone(vfs.CrashCloneCfg{})
	log, err := emptied.Create("/store/"+newestLog(names), vfs.WriteCategoryUnspecified)
	require.NoError(t, err)
	require.NoError(t, log.Close())
	for range 2 {
		require.ErrorContains(t, Admit(emptied, "/store"), "remove /store/SEAL")
	}
	require.NoError(t, emptied.Remove("/store/SEAL"))
	require.NoError(t, Admit(emptied, "/store"))

	require.NoError(t, Admit(files, "/store"))
	names, err = files.CrashClone(vfs.CrashCloneCfg{}).List("/store")
	require.NoError(t, err)
	require.False(t, slices.Contains(names, sealFile), "it would condemn the store after a crash")
}

func TestNewestLogOutgrowsItsPadding(t *testing.T) {
	require.Equal(t, "1000001.log", newestLog([]string{"999999.log", "1000001.log", "1000002.sst", "1000000.log"}))
}

func TestOutdatedSealIsSetAside(t *testing.T) {
	files := vfs.NewCrashableMem()
	db, err := open(files)
	require.NoError(t, err)
	require.NoError(t, db.Set([]byte("old"), nil, pebble.Sync))
	require.NoError(t, db.Close())
	require.NoError(t, Seal(files, "/store"))
	mirror := files.CrashClone(vfs.CrashCloneCfg{})

	require.NoError(t, Admit(files, "/store"))
	db, err = open(files)
	require.NoError(t, err)
	require.NoError(t, db.Set([]byte("new"), nil, pebble.Sync))
	crashed := files.CrashClone(vfs.CrashCloneCfg{})
	require.NoError(t, db.Close())
	names, err := crashed.List("/store")
	require.NoError(t, err)
	for _, name := range names {
		require.NoError(t, vfs.CopyAcrossFS(crashed, "/store/"+name, mirror, "/store/"+name))
	}

	require.NoError(t, Admit(mirror, "/store"))
	names, err = mirror.List("/store")
	require.NoError(t, err)
	require.NotContains(t, names, sealFile)
	db, err = open(mirror)
	require.NoError(t, err)
	for _, key := range []string{"old", "new"} {
		_, value, err := db.Get([]byte(key))
		require.NoError(t, err)
		require.NoError(t, value.Close())
	}
	require.NoError(t, db.Close())
}
