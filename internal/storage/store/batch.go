package store

import (
	"cmp"
	"fmt"

	"github.com/cockroachdb/pebble/v2"

	"github.com/settee/settee/internal/model/schema"
)

// Durability says whether a commit waits for fsync.
type Durability bool

// An Unsynced commit is visible at once, and durable after the next Synced one.
const (
	Unsynced Durability = false
	Synced   Durability = true
)

// ChangeKind says what a [Change] does.
type ChangeKind uint8

// The kinds of change.
const (
	Put ChangeKind = iota
	Delete
	DeleteRange
)

// Change is one write to Pebble.
type Change struct {
	Kind ChangeKind
	Key  []byte
	// Value is what a Put stores, or the excluded end of a DeleteRange.
	Value []byte
}

// Batch gathers writes that take effect together or not at all. The first error
// sticks, and Commit returns it without writing.
type Batch struct {
	store *Store
	batch *pebble.Batch
	err   error
	order []int32 // scratch space
	// entries go to the journal, and filed are the vbuckets that will have none left.
	entries []*schema.JournalEntryT
	filed   []tail
	// edits are kept once the batch is stored.
	edits []*keptEdit
}

// NewBatch returns an empty batch, which the caller must close.
func (s *Store) NewBatch() *Batch { return &Batch{store: s, batch: s.db.NewBatch()} }

// NewBatchOfSize returns a batch that can grow to size bytes without copying,
// and keeps that memory when it is reset.
func (s *Store) NewBatchOfSize(size int) *Batch {
	return &Batch{store: s, batch: s.db.NewBatch(pebble.WithMaxRetainedSizeBytes(size))}
}

func (b *Batch) fail(err error)        { b.err = cmp.Or(b.err, err) }
func (b *Batch) set(key, value []byte) { b.fail(b.batch.Set(key, value, nil)) }
func (b *Batch) delete(key []byte)     { b.fail(b.batch.Delete(key, nil)) }

// Add adds changes, in order.
func (b *Batch) Add(changes ...Change) {
	for _, c := range changes {
		switch c.Kind {
		case Put:
			b.set(c.Key, c.Value)
		case Delete:
			b.delete(c.Key)
		case DeleteRange:
			b.fail(b.batch.DeleteRange(c.Key, c.Value, nil))
		}
	}
}

// Size returns the bytes gathered so far.
func (b *Batch) Size() int { return b.batch.Len() }

// Empty reports whether there is nothing to commit.
func (b *Batch) Empty() bool { return b.batch.Empty() && len(b.entries) == 0 }

// Commit writes the batch. An empty one syncs nothing. In a cluster it goes through
// the [Log], and so is durable whatever was asked.
func (b *Batch) Commit(d Durability) error {
	var used slot
	if len(b.entries) > 0 {
		used = b.store.journal.claim(len(b.entries))
		b.set(journalKey(used), schema.Encode(&schema.JournalT{Entries: b.entries}))
	}
	if b.err == nil {
		b.err = b.write(d)
	}
	if b.err != nil {
		return fmt.Errorf("cannot write to the store: %w", b.err)
	}
	b.store.journal.committed(b, used)
	for _, e := range b.edits {
		b.store.lastEdits[e.partition.VBucket].Store(e)
	}
	return nil
}

func (b *Batch) write(d Durability) error {
	switch log := b.store.log; {
	case log == nil:
		return b.batch.Commit(&pebble.WriteOptions{Sync: bool(d)})
	case b.batch.Empty():
		return nil
	default:
		return log.Append(b.batch.Repr())
	}
}

// Reset empties the batch for another use.
func (b *Batch) Reset() {
	b.batch.Reset()
	b.err, b.entries, b.filed, b.edits = nil, b.entries[:0], b.filed[:0], nil
}

// Close releases the batch.
func (b *Batch) Close() { _ = b.batch.Close() } // fails only if closed twice

// Write commits changes as one batch.
func (s *Store) Write(changes []Change, d Durability) error {
	b := s.NewBatch()
	defer b.Close()
	b.Add(changes...)
	return b.Commit(d)
}
