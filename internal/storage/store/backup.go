package store

import (
	"context"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Snapshot is the whole store between two batches, which is what a crash could
// have left. It keeps old versions on disk until it is closed, and must be
// closed before the store.
type Snapshot struct {
	reader
	snapshot *pebble.Snapshot
}

// NewSnapshot returns the store as it is now.
func (s *DB) NewSnapshot() *Snapshot {
	snapshot := s.db.NewSnapshot()
	return &Snapshot{newReader(snapshot, s.fatal), snapshot}
}

// Close releases the snapshot.
func (s *Snapshot) Close() { _ = s.snapshot.Close() } // never fails

// Committed is Scan less what open transactions have written in place. It gives
// a nil value for a key that only such a transaction has.
func (s *Snapshot) Committed(span Range, visit func(key, value []byte) bool) error {
	var failed error
	err := s.Scan(span, func(key, value []byte) bool {
		switch key[0] {
		case kindDocument:
			value, _, failed = s.committed(key, value)
		case kindPiece:
			var block Block
			if block, failed = s.block(PartitionOf(key), txnOf(key)); block.Size == 0 {
				value = nil
			}
		}
		return failed == nil && visit(key, value)
	})
	return errors.Join(err, failed)
}

// Loader makes a new store from the entries of a [Snapshot]. They come in key
// order, so it writes them straight into tables of the last level: no log, no
// compaction, and a full disk is an error rather than a retry in the background.
type Loader struct {
	db   *pebble.DB
	opts *pebble.Options
	path string          // of the table being written
	open *sstable.Writer // nil between two tables
}

const (
	loaderMemory     = 16 << 20
	loadedTableBytes = 32 << 20
	lastLevel        = len(pebble.Options{}.Levels) - 1
)

// NewLoader starts a store in opts.Dir, which must not hold one. Of the options
// it uses FS, Dir, Log and Fatal.
func NewLoader(opts Options) (*Loader, error) {
	opts.Memory = loaderMemory
	l := &Loader{opts: pebbleOptions(opts, opts.FS, &blobPolicy{}), path: opts.FS.PathJoin(opts.Dir, "loading")}
	l.opts.CacheSize, l.opts.ErrorIfExists = loaderMemory, true
	l.opts.EnsureDefaults()
	var err error
	if l.db, err = pebble.Open(opts.Dir, l.opts); err != nil {
		return nil, fmt.Errorf("cannot create a store in %s: %w", opts.Dir, err)
	}
	return l, nil
}

// Add stores an entry, whose key must be above all before it.
func (l *Loader) Add(key, value []byte) error {
	if l.open == nil {
		f, err := l.opts.FS.Create(l.path, vfs.WriteCategoryUnspecified)
		if err != nil {
			return err
		}
		l.open = sstable.NewWriter(objstorageprovider.NewFileWritable(f), l.opts.MakeWriterOptions(lastLevel, l.db.TableFormat()))
	}
	if err := l.open.Set(key, value); err != nil || l.open.Raw().EstimatedSize() < loadedTableBytes {
		return err
	}
	return l.ingest()
}

// ingest syncs the open table, and moves it into the store.
func (l *Loader) ingest() error {
	table := l.open
	if l.open = nil; table == nil {
		return nil
	}
	if err := table.Close(); err != nil {
		return err
	}
	return l.db.Ingest(context.Background(), []string{l.path})
}

// Close ends the load. If it succeeds, all that was added is durable.
func (l *Loader) Close() error { return errors.Join(l.ingest(), l.db.Close()) }
