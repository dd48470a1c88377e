// Package disk stands between Pebble and the file system, to change some
// things that Pebble does when the disk or the power fails.
//
// Pebble panics if it cannot write its log or sync its directory, on the
// goroutine of whichever actor was committing and with its own locks held. A
// supervisor would restart that actor, to wait for those locks for ever. Here
// such a failure ends the process before Pebble sees it.
//
// Pebble retries a table that it could not write at once and without end, which
// on a full disk takes a core and floods the log. Here each failure takes a while.
//
// Pebble switches to a new MANIFEST by creating it, creating a marker file that
// names it and removing the old marker, and syncs the directory only then. A file
// system may keep any of the three without the others, and the store would not
// open. Here the directory is synced between them.
//
// Pebble takes some damage for the traces of a crash, and opens what is left.
// Here [Admit] refuses such a store first.
package disk

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// The names that Pebble gives to its files and to its kinds of writing.
const (
	markerPrefix   = "marker."
	manifestPrefix = "MANIFEST-"
	logSuffix      = ".log"

	logs        vfs.DiskWriteCategory = "pebble-wal"
	flushes     vfs.DiskWriteCategory = "pebble-memtable-flush"
	compactions vfs.DiskWriteCategory = "pebble-compaction"
	rewrites    vfs.DiskWriteCategory = "pebble-blob-file-rewrite"
)

// retryPause is the least time between two tries at a table.
const retryPause = 500 * time.Millisecond

// Guard returns the file system for the store in dir. fatal must not return.
func Guard(fs vfs.FS, dir string, fatal func(error)) vfs.FS {
	return &guard{FS: fs, dir: dir, fatal: fatal}
}

type guard struct {
	vfs.FS
	dir   string
	fatal func(error)
	// blobFailure is the last failure to write a blob file.
	blobFailure atomic.Pointer[error]
}

func (g *guard) Unwrap() vfs.FS { return g.FS }

func (g *guard) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	switch {
	case strings.HasPrefix(g.PathBase(name), markerPrefix):
		return g.createInOrder(name, category)
	case category == flushes || category == compactions:
		return g.createOutput(name, category)
	case category == rewrites:
		return g.createRewrite(name)
	}
	f, err := g.FS.Create(name, category)
	return watch(f, err, g.onFailure(name, category))
}

func (g *guard) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := g.FS.ReuseForWrite(old, name, category)
	return watch(f, err, g.onFailure(name, category))
}

func (g *guard) OpenDir(name string) (vfs.File, error) {
	f, err := g.FS.OpenDir(name)
	if err != nil || name != g.dir {
		return f, err
	}
	return &watched{f, g.stop(name)}, nil
}

// createInOrder creates a file whose name is durable after every earlier change
// to its directory, and before every later one.
func (g *guard) createInOrder(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	dir, err := g.OpenDir(g.PathDir(name))
	if err != nil {
		return nil, err
	}
	defer func() { _ = dir.Close() }() // nothing was written through it
	if err := dir.Sync(); err != nil {
		return nil, err
	}
	f, err := g.FS.Create(name, category)
	if err != nil {
		return nil, err
	}
	if err := dir.Sync(); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// onFailure returns what to do when a file cannot be written, or nil for nothing.
func (g *guard) onFailure(name string, category vfs.DiskWriteCategory) func(error) {
	if category == logs {
		return g.stop(name)
	}
	return nil
}

func pause(error) { time.Sleep(retryPause) }

func (g *guard) stop(name string) func(error) {
	return func(err error) {
		g.fatal(fmt.Errorf("cannot write or sync %s, so check the disk and its free space, and start again: %w", name, err))
	}
}
