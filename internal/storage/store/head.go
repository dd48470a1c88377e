package store

import (
	"encoding/binary"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/settee/settee/internal/model/document"
)

// A write that replaces a document needs its metadata and size, but not its value.
// So a large document has a head: a small record with just those, which stays
// among the keys. A smaller value lies in one block, and a head would cost as much
// to read.
//
// Every plain record of that size is written with its head, and a head is believed
// only beside such a record. So nothing else has to keep heads in step: not a
// transaction, whose intents have none, nor its revert, nor a smaller version.
// A head goes when its key does.

// headedSize is the size of record from which a document has a head.
const headedSize = 4 << 10

// HeadsPay reports whether [Store.Head] is the cheaper way to one of some documents. It
// must look in every level to learn a record's size, where [Store.Item] stops at the first
// that has the key.
func HeadsPay(u document.Usage) bool { return u.Bytes >= u.Items*headedSize/2 && u.Items > 0 }

// plainRecord is the attribute of a value that is no intent. Pebble keeps it beside the key.
const plainRecord pebble.ShortAttribute = 1

func attributeOf(key []byte, _ int, value []byte) (pebble.ShortAttribute, error) {
	if key[0] == kindDocument && len(value) > 0 && value[0] != intentMark {
		return plainRecord, nil
	}
	return 0, nil
}

// headKey returns the key of the head for a document's key, or for a bound of those.
func headKey(key []byte) []byte { return append([]byte{kindHead}, key[1:]...) }

// Heads returns the keys of the heads for a range of documents.
func (r Range) Heads() Range { return Range{headKey(r.Start), headKey(r.End)} }

// addHead stores the head of a document, if it is to have one: its record up to the
// value, and then the value's length.
func (b *Batch) addHead(space Keyspace, it *document.Item) {
	if it.RecordSize() < headedSize {
		return
	}
	key := headKey(space.Key(it.Key))
	if len(it.Xattrs) > len(it.Value) { // it would save little
		b.delete(key)
		return
	}
	head := *it
	head.Value = binary.BigEndian.AppendUint32(nil, uint32(len(it.Value)))
	b.set(key, head.Record())
}

// Head is [Store.Item] for a key that nobody is writing, except that it may leave
// the value out. If so, omitted is the value's length.
func (s *Store) Head(space Keyspace, key []byte) (it document.Item, omitted int, err error) {
	stored := space.Key(key)
	value, size, err := s.unlessHeaded(stored)
	if err != nil {
		return it, 0, s.failed(err)
	}
	if size == 0 {
		it, err = s.Decode(stored, value)
		return it, 0, err
	}
	if value, err = s.Get(headKey(stored)); err != nil {
		return it, 0, err
	}
	if it, err = s.decode(stored, value); err != nil {
		return it, 0, err
	}
	if len(it.Value) == 4 {
		omitted, it.Value = int(binary.BigEndian.Uint32(it.Value)), nil
	}
	if it.RecordSize()+omitted != size { // it has no head, as in format 1
		it, err = s.Item(space, key)
		return it, 0, err
	}
	return it, omitted, nil
}

// unlessHeaded is Get, but gives only the size of a record that should have a head.
func (s *Store) unlessHeaded(key []byte) (value []byte, size int, err error) {
	iter, err := s.db.NewIter(&pebble.IterOptions{UseL6Filters: true})
	if err != nil {
		return nil, 0, err
	}
	defer func() { err = errors.Join(err, iter.Close()) }()
	if !iter.SeekPrefixGE(key) {
		return nil, 0, nil
	}
	lazy := iter.LazyValue()
	if attribute, _ := lazy.TryGetShortAttribute(); attribute == plainRecord && lazy.Len() >= headedSize {
		return nil, lazy.Len(), nil
	}
	value, err = iter.ValueAndErr()
	return append(make([]byte, 0, len(value)), value...), 0, err
}
