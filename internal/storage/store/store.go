// Package store keeps one bucket in one Pebble database, and alone knows how
// its keys are laid out.
//
// A vbucket's changes arrive as a [Checkpoint]: its items, with the counts and the
// collection records that match them, committed in one batch. Pebble recovers a
// prefix of its batches, so after any crash each vbucket holds a prefix of its
// history and exact counts, and opening it reads no document.
//
// Documents are stored by key alone. An index entry for each would double the
// writes, and deleting the one it replaces would triple them, so seqno order comes
// from one packed index record per checkpoint. Its entries go stale as keys are
// rewritten; readers check each against the document, and the compactor trims the
// rest. The records of a short checkpoint wait in a journal; see
// [Batch.AddCheckpointLazily]. What a large transaction writes before its commit
// is an [Intent].
//
// A Store is safe for concurrent use, but the checkpoints of one vbucket must be
// committed one at a time, in order.
package store

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/schema"
)

// Format is the version of the stored format that this code writes. It reads
// every earlier one too.
const Format = 2

// Options say which bucket to open, and how.
type Options struct {
	FS       vfs.FS
	Dir      string
	VBuckets int
	// Replica makes a new bucket start with replica vbuckets.
	Replica bool
	// Memory is for Pebble's memtables and block cache together, in bytes.
	// MostMemory is what [DB.SetMemory] may raise that to.
	Memory, MostMemory int64
	Log                hclog.Logger
	// Fatal is called when a write or an fsync fails or the store is corrupt. It
	// must not return: Pebble would take that for success.
	Fatal func(error)
}

// Store is an open bucket.
type Store struct {
	*DB
	// reader is the store's own, as the blocks that it remembers hold only for one
	// series of transactions.
	reader
	// log is nil unless the bucket is a cluster's.
	log     Log
	uuid    string
	crashed bool
	journal journal
	// lastEdits has one for each vbucket, or nil.
	lastEdits []atomic.Pointer[keptEdit]

	mu     sync.Mutex // guards what follows
	record schema.BucketRecordT
	views  map[*View]struct{}
}

// Open opens a bucket, and creates it if the directory has none.
func Open(opts Options) (*Store, error) {
	db, err := OpenDB(opts)
	if err != nil {
		return nil, err
	}
	s := newStore(db, nil)
	if err := s.start(opts.Replica, true); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return s, nil
}

func newStore(db *DB, log Log) *Store {
	s := &Store{DB: db, reader: newReader(db.db, db.opts.Fatal), log: log, views: map[*View]struct{}{}}
	s.journal.tails, s.lastEdits = make([]tail, db.opts.VBuckets), make([]atomic.Pointer[keptEdit], db.opts.VBuckets)
	return s
}

// start recovers the bucket, or creates it. It branches unless no seqno can have been lost.
func (s *Store) start(replica, branch bool) error {
	b := s.NewBatch()
	defer b.Close()
	record, err := getTable(s.reader, []byte{kindBucket}, schema.GetRootAsBucketRecord)
	created := record == nil
	switch {
	case err != nil:
		return err
	case created:
		// Pebble opens a new store's first log before it raises the format, so that
		// one has no marks to tell damage from a crash by. This leaves it empty.
		if err := s.db.Flush(); err != nil {
			return err
		}
		record = s.create(b, replica)
	case record.Format < 1 || record.Format > Format:
		return fmt.Errorf("the store in %s has format version %d, and this settee reads up to version %d: run the release that wrote it, or a later one",
			s.opts.Dir, record.Format, Format)
	case int(record.Vbuckets) != s.opts.VBuckets:
		return fmt.Errorf("the bucket was created with %d vbuckets and the configuration says %d: the count is fixed, so set vbuckets = %d, or move the data to a new bucket",
			record.Vbuckets, s.opts.VBuckets, record.Vbuckets)
	}
	if err := s.replayJournal(); err != nil {
		return err
	}
	if record.Format == 1 {
		if err := s.remindAll(b); err != nil {
			return err
		}
	}
	s.uuid, s.crashed, s.record = record.Uuid, !record.Clean, *record
	s.record.Format, s.record.Clean = Format, false
	b.set([]byte{kindBucket}, schema.Encode(&s.record))
	if branch && !created && (!replica || s.record.Promoted) {
		if err := s.branchAll(b); err != nil {
			return err
		}
	}
	return b.Commit(Synced)
}

func (s *Store) create(b *Batch, replica bool) *schema.BucketRecordT {
	state := VBucket{State: document.Active}
	if replica {
		state.State = document.Replica
	}
	for id := range s.opts.VBuckets {
		state.VBucket = document.VBucketID(id)
		b.setVBucket(&state)
		b.setFailover(state.Partition, document.FailoverLog{NewBranch(0)})
	}
	var uuid [16]byte
	_, _ = rand.Read(uuid[:]) // never fails
	return &schema.BucketRecordT{Format: Format, Vbuckets: uint32(s.opts.VBuckets), Uuid: hex.EncodeToString(uuid[:]), Clean: true}
}

// branchAll starts a new branch in each active vbucket, because the seqnos that
// follow may have been issued before: to writes that a crash lost or, however
// clean the last stop, by the directory of which this one is a copy.
func (s *Store) branchAll(b *Batch) error {
	for id := range s.opts.VBuckets {
		vb, err := s.vbucket(document.VBucketID(id))
		if err != nil {
			return err
		}
		if vb.State != document.Active {
			continue
		}
		log, err := s.failover(vb.Partition)
		if err != nil {
			return err
		}
		b.setFailover(vb.Partition, log.With(NewBranch(vb.High)))
	}
	return nil
}

// UUID tells this bucket from any other that has had its name.
func (s *Store) UUID() string { return s.uuid }

// Crashed reports whether the daemon's last run ended without flushing everything.
func (s *Store) Crashed() bool { return s.crashed }

// Promoted reports whether the bucket was promoted while configured as a replica.
func (s *Store) Promoted() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.record.Promoted
}

// SetPromoted records, durably, what [Store.Promoted] reports.
func (s *Store) SetPromoted(promoted bool) error {
	return s.updateRecord(func(r *schema.BucketRecordT) { r.Promoted = promoted })
}

// HighestManifestUID returns the highest uid that the bucket, as a replica, has
// had or has seen its source have.
func (s *Store) HighestManifestUID() document.ManifestUID {
	s.mu.Lock()
	defer s.mu.Unlock()
	return document.ManifestUID(s.record.HighestManifestUid)
}

// RaiseManifestUID records, durably, what [Store.HighestManifestUID] reports.
func (s *Store) RaiseManifestUID(uid document.ManifestUID) error {
	if uid <= s.HighestManifestUID() {
		return nil
	}
	return s.updateRecord(func(r *schema.BucketRecordT) { r.HighestManifestUid = uint64(uid) })
}

// MarkClean records that every acknowledged write is stored. Only Close may follow.
func (s *Store) MarkClean() error {
	return s.updateRecord(func(r *schema.BucketRecordT) { r.Clean = true })
}

func (s *Store) updateRecord(change func(*schema.BucketRecordT)) error {
	s.mu.Lock()
	change(&s.record)
	value := schema.Encode(&s.record)
	s.mu.Unlock()
	return s.Write([]Change{{Put, []byte{kindBucket}, value}}, Synced)
}

// Close closes the store and any views of it. Nothing may be using them. In a
// cluster the database stays open.
func (s *Store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for v := range s.views {
		_ = v.snapshot.Close() // never fails
	}
	s.views = nil
	if s.log != nil {
		return nil
	}
	return s.DB.Close()
}
