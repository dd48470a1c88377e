package undo

import (
	"slices"

	"github.com/tidwall/btree"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
)

// Threshold is the size at which a scope's buffer is spilled.
const Threshold = 1 << 20

// entryOverhead is about what a buffered change costs beside its bytes.
const entryOverhead = 64

// Cost returns what a new change adds to [Scope.Size].
func Cost(key, value []byte) int { return len(key) + len(value) + entryOverhead }

// Sink takes a scope's writes to the store.
type Sink interface {
	// Prepare is called before each spill reads the values that it replaces.
	Prepare() error
	// Index is shown each batch of a spill, and may amend its values in place. It
	// returns puts of new keys, which are stored and reverted with the batch.
	Index(data []store.Change) ([]store.Change, error)
	// Spill stores one batch.
	Spill(batch []store.Change) error
	// Commit stores, durably and as one batch, the puts and deletes that were not
	// spilled and the changes of the logs.
	Commit(data, log []store.Change) error
}

// Scope is a group of changes that commits whole or is reverted. It keeps the
// slices that it is given. After an error it accepts nothing more, and if it
// has [Scope.Spilled] it must be reverted.
type Scope struct {
	id    document.TxnID
	locks []document.Lock
	db    Store
	sink  Sink

	buffer btree.Map[string, buffered]
	size   int
	// empty holds the claimed ranges: their ends, by their starts.
	empty btree.Map[string, string]
	// claims are those of them that have no undo entry yet.
	claims []store.Range
	// log holds the entries that go with the next flush.
	log []store.Change

	lastUndo    store.UndoEntry
	nextCleanup uint64
	spilled     bool
	err         error
}

type buffered struct {
	value []byte // nil to delete
	// added is set if the caller vouches that the store has no such key.
	added bool
}

// Begin starts a scope. It needs a lock, as one without would look committed.
func Begin(db Store, sink Sink, id document.TxnID, locks []document.Lock) *Scope {
	if len(locks) == 0 {
		panic("undo: a scope without locks")
	}
	return &Scope{id: id, locks: locks, db: db, sink: sink}
}

// Spilled reports whether uncommitted changes may be in the store.
func (s *Scope) Spilled() bool { return s.spilled }

// Size returns about the memory that the buffer takes.
func (s *Scope) Size() int { return s.size }

// Put sets a key.
func (s *Scope) Put(key, value []byte) error { return s.change(key, buffered{value: nonNil(value)}) }

// Add sets a key that the caller knows to have no value, which saves reading it.
func (s *Scope) Add(key, value []byte) error { return s.change(key, buffered{nonNil(value), true}) }

// Delete removes a key.
func (s *Scope) Delete(key []byte) error { return s.change(key, buffered{}) }

func nonNil(b []byte) []byte {
	if b == nil {
		return []byte{}
	}
	return b
}

func (s *Scope) change(key []byte, next buffered) error {
	if s.err != nil {
		return s.err
	}
	if old, ok := s.buffer.Get(string(key)); ok {
		next.added = old.added // what the store has is still what it had then
		s.size -= len(old.value)
	} else {
		s.size += len(key) + entryOverhead
	}
	s.buffer.Set(string(key), next)
	if s.size += len(next.value); s.size > Threshold {
		return s.Spill()
	}
	return nil
}

// DeleteRange removes every key of a range, each with its own undo entry.
func (s *Scope) DeleteRange(span store.Range) error {
	const keysPerPass = 1024
	for {
		var keys [][]byte
		if err := s.Scan(span, func(key, _ []byte) bool {
			keys = append(keys, slices.Clone(key))
			return len(keys) < keysPerPass
		}); err != nil {
			s.err = err
		}
		for _, key := range keys {
			_ = s.Delete(key) // the error sticks
		}
		if s.err != nil || len(keys) < keysPerPass {
			return s.err
		}
		span.Start = keys[len(keys)-1]
	}
}

// ClaimEmpty says that the store has nothing but the scope's own writes in a range
// that overlaps no other claim. One entry then undoes all that it writes there.
func (s *Scope) ClaimEmpty(span store.Range) {
	s.empty.Set(string(span.Start), string(span.End))
	s.claims = append(s.claims, span)
}

// DeferDeleteRange has a range deleted some time after the commit, without
// locks. Nobody may ever read or write it again.
func (s *Scope) DeferDeleteRange(span store.Range) {
	s.log = append(s.log, deletionOf(span).put(taskKey(cleanupPrefix, s.id, s.nextCleanup)))
	s.nextCleanup++
}

func deletionOf(span store.Range) task {
	return task{Change: store.Change{Kind: store.DeleteRange, Key: span.Start, Value: span.End}}
}

// Buffered returns what the scope has written to a key and not yet spilled: a
// value, or nil for a delete. If it reports false, the store has the key's value.
func (s *Scope) Buffered(key []byte) ([]byte, bool) {
	b, ok := s.buffer.Get(string(key))
	return b.value, ok
}

// Scan is the store's Scan with the scope's own changes laid over it. visit must
// not change the scope.
func (s *Scope) Scan(span store.Range, visit func(key, value []byte) bool) error {
	own := s.buffer.Iter()
	more, going := own.Seek(string(span.Start)), true
	visitOwn := func() {
		if value := own.Value().value; value != nil {
			going = visit([]byte(own.Key()), value)
		}
		more = own.Next()
	}
	err := s.db.Scan(span, func(key, value []byte) bool {
		for going && more && own.Key() < string(key) {
			visitOwn()
		}
		if going && more && own.Key() == string(key) {
			visitOwn()
		} else if going {
			going = visit(key, value)
		}
		return going
	})
	for err == nil && going && more && own.Key() < string(span.End) {
		visitOwn()
	}
	return err
}

// Commit writes what is left, and passes the commit point in the same batch, so
// those changes need no undo entries. If [Scope.NeedsCleanup], a cleanup follows.
func (s *Scope) Commit() error {
	if s.err != nil {
		return s.err
	}
	var data []store.Change
	for key, b := range s.buffer.Scan {
		data = append(data, b.change(key))
	}
	if s.NeedsCleanup() {
		s.log = append(s.log, Record{ID: s.id}.put())
	}
	s.err = s.sink.Commit(data, s.log)
	return s.err
}

// NeedsCleanup reports whether the scope leaves records behind.
func (s *Scope) NeedsCleanup() bool { return s.spilled || s.nextCleanup > 0 }

func (b buffered) change(key string) store.Change {
	if b.value == nil {
		return store.Change{Kind: store.Delete, Key: []byte(key)}
	}
	return store.Change{Kind: store.Put, Key: []byte(key), Value: b.value}
}
