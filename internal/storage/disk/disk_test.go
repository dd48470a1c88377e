package disk

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"
)

type quiet struct{ pebble.Logger }

func (quiet) Infof(string, ...any) {}

func open(fs vfs.FS) (*pebble.DB, error) {
	return pebble.Open("/store", &pebble.Options{FS: fs, Logger: quiet{pebble.DefaultLogger}})
}

// unreadable reopens a store, which switches its MANIFEST, and loses power at
// each write and sync. It returns how many of those disks lose the store's key.
func unreadable(t *testing.T, wrap func(vfs.FS) vfs.FS) (count int) {
	memory := vfs.NewCrashableMem()
	db, err := open(memory)
	require.NoError(t, err)
	require.NoError(t, db.Set([]byte("key"), []byte("value"), pebble.Sync))
	require.NoError(t, db.Close())

	var mu sync.Mutex
	var left []*vfs.MemFS
	loss := vfs.CrashCloneCfg{UnsyncedDataPercent: 50, RNG: rand.New(rand.NewPCG(1, 0))}
	db, err = open(wrap(errorfs.Wrap(memory, errorfs.InjectorFunc(func(op errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		for i := 0; i < 24 && op.Kind.ReadOrWrite() == errorfs.OpIsWrite; i++ {
			left = append(left, memory.CrashClone(loss))
		}
		return nil
	}))))
	require.NoError(t, err)
	require.NoError(t, db.Close())

	for _, fs := range left {
		db, err := open(fs)
		if err != nil {
			count++
			continue
		}
		value, closer, err := db.Get([]byte("key"))
		require.NoError(t, err)
		require.Equal(t, "value", string(value))
		require.NoError(t, closer.Close())
		require.NoError(t, db.Close())
	}
	return count
}

// If the first check fails, Pebble orders its marker itself, and the guard need not.
func TestSwitchOfManifestSurvivesPowerLoss(t *testing.T) {
	require.Positive(t, unreadable(t, func(fs vfs.FS) vfs.FS { return fs }))
	require.Zero(t, unreadable(t, func(fs vfs.FS) vfs.FS { return Guard(fs, "/store", func(err error) { panic(err) }) }))
}

// A backup that fills its own disk must not end the daemon.
func TestOnlyLogsAndTheStoresDirectoryAreFatal(t *testing.T) {
	memory := vfs.NewMem()
	require.NoError(t, memory.MkdirAll("/store", 0o700))
	require.NoError(t, memory.MkdirAll("/copy", 0o700))
	var fatal []string
	fs := Guard(errorfs.Wrap(memory, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileSync {
			return errorfs.ErrInjected
		}
		return nil
	})), "/store", func(err error) { fatal = append(fatal, err.Error()) })
	failSync := func(f vfs.File, err error) {
		require.NoError(t, err)
		require.ErrorIs(t, f.Sync(), errorfs.ErrInjected)
		require.NoError(t, f.Close())
	}
	failSync(fs.OpenDir("/copy"))
	failSync(fs.Create("/copy/1.log", vfs.WriteCategoryUnspecified))
	failSync(fs.OpenDir("/store"))
	failSync(fs.Create("/store/1.log", logs))
	const message = "cannot write or sync %s, so check the disk and its free space, and start again: injected error"
	require.Equal(t, []string{fmt.Sprintf(message, "/store"), fmt.Sprintf(message, "/store/1.log")}, fatal)
}
