package disk

import (
	"bufio"
	"cmp"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const tableBuffer = 256 << 10

// BufferTables returns a file system that gathers the writes to a table. Pebble
// makes a system call for each block of 4 KiB, which is a quarter of the cost of
// a flush or a compaction. It never reads a table before it has synced it.
func BufferTables(fs vfs.FS) vfs.FS { return buffering{fs} }

type buffering struct{ vfs.FS }

func (fs buffering) Unwrap() vfs.FS { return fs.FS }

func (fs buffering) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := fs.FS.Create(name, category)
	if err != nil || (category != flushes && category != compactions && category != rewrites) {
		return f, err
	}
	return &buffered{f, bufio.NewWriterSize(f, tableBuffer)}, nil
}

// buffered is a file that is only appended to. Its first failed write sticks.
type buffered struct {
	vfs.File
	buffer *bufio.Writer
}

func (f *buffered) Write(b []byte) (int, error) { return f.buffer.Write(b) }

func (f *buffered) Sync() error     { return cmp.Or(f.buffer.Flush(), f.File.Sync()) }
func (f *buffered) SyncData() error { return cmp.Or(f.buffer.Flush(), f.File.SyncData()) }
func (f *buffered) Close() error    { return cmp.Or(f.buffer.Flush(), f.File.Close()) }

func (f *buffered) SyncTo(length int64) (bool, error) {
	if err := f.buffer.Flush(); err != nil {
		return false, err
	}
	return f.File.SyncTo(length)
}
