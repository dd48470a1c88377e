package store

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
)

// DB is a bucket's Pebble database, with the work on it that changes no data. A
// [Store] gives the bytes their meaning. In a cluster every member has a DB, and
// only the leader a Store.
type DB struct {
	reader
	db        *pebble.DB
	fs        *logFS
	opts      Options
	memory    memory
	blobs     blobPolicy
	leftovers leftovers
	// loggedAtSettle is how much had been written at the last call of Settle.
	loggedAtSettle atomic.Uint64

	// advised is the garbage that a leader has told of, until Tidy sees to it.
	advised    leftovers
	advisedAll atomic.Bool
	// applying is reused by Apply.
	applying *pebble.Batch
}

// OpenDB opens a database, and creates it if the directory has none. It writes no record.
func OpenDB(opts Options) (*DB, error) {
	s := &DB{fs: &logFS{FS: opts.FS}, opts: opts}
	s.memory.init(opts.Memory, opts.MostMemory)
	defer s.memory.cache.Unref() // Pebble holds it from here on
	settings := pebbleOptions(opts, s.fs, &s.blobs)
	settings.Cache = s.memory.cache
	db, err := pebble.Open(opts.Dir, settings)
	if err != nil {
		return nil, fmt.Errorf("cannot open the store in %s: %w", opts.Dir, err)
	}
	s.db, s.reader = db, newReader(db, opts.Fatal)
	if err := s.checkBlobs(); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return s, nil
}

// Sync makes every batch so far durable.
func (s *DB) Sync() error { return s.db.LogData(nil, pebble.Sync) }

// Close closes the database. Nothing may be using it.
func (s *DB) Close() error { return s.db.Close() }

// DiskUsage returns the bytes that the store's files take.
func (s *DB) DiskUsage() int64 { return int64(s.db.Metrics().DiskSpaceUsage()) }

// FreeSpace returns the bytes that the store's file system has left, and false
// if it cannot tell.
func (s *DB) FreeSpace() (int64, bool) {
	usage, err := s.opts.FS.GetDiskUsage(s.opts.Dir)
	return int64(usage.AvailBytes), err == nil
}
