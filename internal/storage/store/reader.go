package store

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	flatbuffers "github.com/google/flatbuffers/go"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/schema"
)

// reader reads the live database or a snapshot of it. Get and Scan return bytes as
// they are stored; what returns an item shows only what is committed.
type reader struct {
	src    pebble.Reader
	fatal  func(error)
	blocks blockCache
}

func newReader(src pebble.Reader, fatal func(error)) reader {
	return reader{src, fatal, newBlockCache(src)}
}

// corrupt reports a record that passed Pebble's checksums but makes no sense.
func (r reader) corrupt(key []byte, err error) error {
	err = corruption(fmt.Errorf("record %q: %w", key, err))
	r.fatal(err)
	return err
}

// failed reports an error of Pebble's. It tells its listener of damage to a table,
// but only the reader of damage to a blob file.
func (r reader) failed(err error) error {
	if pebble.IsCorruptionError(err) {
		r.fatal(corruption(err))
	}
	return fmt.Errorf("cannot read from the store: %w", err)
}

// Get returns a copy of a key's value, or nil if there is none.
func (r reader) Get(key []byte) ([]byte, error) {
	value, closer, err := r.src.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, r.failed(err)
	}
	value = append(make([]byte, 0, len(value)), value...)
	if err := closer.Close(); err != nil { // which is where a failure to read a blob file shows
		return nil, r.failed(err)
	}
	return value, nil
}

// Scan calls visit with each entry of the range, in order, while it returns
// true. The slices are valid only during the call.
func (r reader) Scan(span Range, visit func(key, value []byte) bool) error {
	if string(span.Start) >= string(span.End) {
		return nil
	}
	iter, err := r.src.NewIter(&pebble.IterOptions{LowerBound: span.Start, UpperBound: span.End})
	if err != nil {
		return err
	}
	for ok := iter.First(); ok; ok = iter.Next() {
		if value, err := iter.ValueAndErr(); err != nil || !visit(iter.Key(), value) {
			break
		}
	}
	if err := iter.Close(); err != nil {
		return r.failed(err)
	}
	return nil
}

// Item returns a key's record, whose State is Absent if there is none.
func (r reader) Item(space Keyspace, key []byte) (document.Item, error) {
	stored := space.Key(key)
	value, err := r.Get(stored)
	if err != nil {
		return document.Item{}, err
	}
	return r.Decode(stored, value)
}

// Decode returns the committed item of a Pebble entry, which is Absent if the key
// is new in an open transaction. It may point into both slices.
func (r reader) Decode(key, value []byte) (document.Item, error) {
	value, base, err := r.committed(key, value)
	if err != nil {
		return document.Item{}, err
	}
	it, err := r.decode(key, value)
	it.Seqno += base
	return it, err
}

// DecodeAs is Decode for a transaction, which sees its own intents. They have no seqno.
func (r reader) DecodeAs(txn document.TxnID, key, value []byte) (document.Item, error) {
	if intent, _ := CutIntent(value); intent.Txn != txn {
		return r.Decode(key, value)
	}
	it, err := r.decode(key, value)
	it.Seqno = 0
	return it, err
}

// decode takes a value as it stands, and nil for no record.
func (r reader) decode(key, value []byte) (document.Item, error) {
	space, name, ok := SplitKey(key)
	it := document.Item{Collection: space.Collection, Key: name}
	if _, record := CutIntent(value); !ok || (value != nil && it.SetRecord(record) != nil) {
		return document.Item{}, r.corrupt(key, document.ErrBadRecord)
	}
	return it, nil
}

// Items calls visit with each document and tombstone of a range, in key order,
// while it returns true. The item is valid only during the call.
func (r reader) Items(span Range, visit func(*document.Item) bool) error {
	var it document.Item
	var failed error
	err := r.Scan(span, func(key, value []byte) bool {
		it, failed = r.Decode(key, value)
		return failed == nil && (it.State == document.Absent || visit(&it))
	})
	return errors.Join(err, failed)
}

// getTable reads a FlatBuffers record, or returns nil if there is none.
func getTable[T any, R interface{ UnPack() *T }](r reader, key []byte, root func([]byte, flatbuffers.UOffsetT) R) (*T, error) {
	value, err := r.Get(key)
	if err != nil || value == nil {
		return nil, err
	}
	t, err := schema.Decode(value, root)
	if err != nil {
		return nil, r.corrupt(key, err)
	}
	return t, nil
}

// scanTables reads the FlatBuffers records of a range.
func scanTables[T any, R interface{ UnPack() *T }](r reader, span Range, root func([]byte, flatbuffers.UOffsetT) R, visit func(key []byte, t *T)) error {
	var failed error
	err := r.Scan(span, func(key, value []byte) bool {
		t, err := schema.Decode(slices.Clone(value), root)
		if err != nil {
			failed = r.corrupt(key, err)
			return false
		}
		visit(key, t)
		return true
	})
	return errors.Join(err, failed)
}
