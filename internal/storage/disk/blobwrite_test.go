package disk

import (
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"
)

// cramped is a disk with so many bytes free.
type cramped struct {
	vfs.FS
	free uint64
}

func (c *cramped) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: c.free}, nil
}

func TestRewriteDoesNotBeginWithoutRoom(t *testing.T) {
	files := &cramped{vfs.NewMem(), 1500}
	guarded := Guard(files, "/", func(err error) { panic(err) })
	f, err := guarded.Create("/1.blob", flushes)
	require.NoError(t, err)
	_, err = f.Write(make([]byte, 1000))
	require.NoError(t, err)
	require.NoError(t, f.Close())

	_, err = guarded.Create("/2.blob", rewrites)
	require.ErrorIs(t, err, syscall.ENOSPC)
	files.free = 2000
	f, err = guarded.Create("/2.blob", rewrites)
	require.NoError(t, err)
	require.NoError(t, f.Close())
}
