package disk

import (
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"
)

var tableEndings = map[string]func(vfs.File) error{
	"Sync": vfs.File.Sync, "SyncData": vfs.File.SyncData, "Close": vfs.File.Close,
	"SyncTo": func(f vfs.File) error {
		_, err := f.SyncTo(5)
		return err
	},
}

func TestBufferedTableIsWrittenBeforeItIsSynced(t *testing.T) {
	for name, end := range tableEndings {
		mem := vfs.NewMem()
		f, err := BufferTables(mem).Create("1.sst", flushes)
		require.NoError(t, err)
		_, err = f.Write([]byte("block"))
		require.NoError(t, err)
		held, err := ReadFile(mem, "1.sst")
		require.NoError(t, err)
		require.Empty(t, held)

		require.NoError(t, end(f))
		held, err = ReadFile(mem, "1.sst")
		require.NoError(t, err)
		require.Equal(t, "block", string(held), name)
	}
}

func TestFailedWriteOfABufferedTableFailsItsSync(t *testing.T) {
	for name, end := range tableEndings {
		full := errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind == errorfs.OpFileWrite {
				return errorfs.ErrInjected
			}
			return nil
		}))
		f, err := BufferTables(full).Create("1.sst", compactions)
		require.NoError(t, err)
		_, err = f.Write([]byte("block"))
		require.NoError(t, err)
		require.ErrorIs(t, end(f), errorfs.ErrInjected, name)
	}
}
