package disk

import (
	"fmt"
	"slices"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Pebble panics if it cannot finish a blob file, and forgets to delete one that it
// could not write. So it is never told of either.
//
// A flush or a compaction creates a table, then the blob file for its values, and
// finishes them in the opposite order. The failure is reported as the table's, and
// Pebble deletes both and tries again. As nothing says which table that is, all
// that are being written fail.

// hushed is a blob file whose failures go to a function and no further.
type hushed struct{ watched }

func (f *hushed) Write(b []byte) (int, error) {
	_, _ = f.watched.Write(b)
	return len(b), nil
}

func (f *hushed) SyncTo(length int64) (bool, error) {
	full, _ := f.watched.SyncTo(length)
	return full, nil
}

func (f *hushed) Sync() error     { return hush(f.watched.Sync()) }
func (f *hushed) SyncData() error { return hush(f.watched.SyncData()) }
func (f *hushed) Close() error    { return hush(f.watched.Close()) }

func hush(error) error { return nil }

// answerable is a table that cannot be synced if a blob file has failed since it was created.
type answerable struct {
	vfs.File
	guard  *guard
	before *error
}

func (f *answerable) Sync() error     { return f.unlessFailed(f.File.Sync) }
func (f *answerable) SyncData() error { return f.unlessFailed(f.File.SyncData) }

func (f *answerable) unlessFailed(sync func() error) error {
	if last := f.guard.blobFailure.Load(); last != f.before {
		return *last
	}
	return sync()
}

// createOutput creates a table or a blob file for a flush or a compaction.
func (g *guard) createOutput(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := g.FS.Create(name, category)
	if err == nil && isBlob(name) {
		return &hushed{watched{f, func(err error) { g.blobFailure.Store(&err) }}}, nil
	}
	return watch(&answerable{f, g, g.blobFailure.Load()}, err, pause)
}

// createRewrite creates the file that is to replace a blob file. It has no table, so
// a failure to write it has to end the process. So that a full disk does not end it
// at every start, a rewrite does not begin without room for the largest blob file.
func (g *guard) createRewrite(name string) (vfs.File, error) {
	err := g.roomForBlob()
	var f vfs.File
	if err == nil {
		f, err = g.FS.Create(name, rewrites)
	}
	if err != nil {
		pause(err)
		return nil, err
	}
	return &watched{f, g.stop(name)}, nil
}

func (g *guard) roomForBlob() error {
	const plenty = 4 << 30
	if usage, err := g.GetDiskUsage(g.dir); err == nil && usage.AvailBytes < plenty {
		sizes, err := blobSizes(g.FS, g.dir)
		if err != nil {
			return err
		}
		if need := 2 * slices.Max(append(sizes, 0)); usage.AvailBytes < need {
			return fmt.Errorf("rewriting a blob file needs %d free bytes: %w", need, syscall.ENOSPC)
		}
	}
	return nil
}
