package document

import (
	"encoding/binary"
	"errors"
)

// State says what a key holds.
type State uint8

// The states. Their values are stored.
const (
	// Absent means that the key has no record, not even a tombstone.
	Absent State = iota
	Live
	Deleted
	Expired
)

// Tombstone reports whether the record marks a document that is gone.
func (s State) Tombstone() bool { return s >= Deleted }

// Meta is the fixed-size part of an item.
type Meta struct {
	CAS      CAS
	Seqno    Seqno
	Revision Revision
	Flags    uint32 // opaque to the server
	Expiry   Time   // of a tombstone: when it was made
	Datatype Datatype
	State    State
}

// Item is one version of a key: a document, a tombstone or a system event.
type Item struct {
	Meta
	Collection CollectionID
	Key        []byte
	Xattrs     Xattrs
	Value      []byte
}

// Size is the number of bytes that the item counts for in its collection.
func (it *Item) Size() int { return len(it.Key) + len(it.Xattrs) + len(it.Value) }

// Due reports whether the item is a document whose time has run out. A document
// lives through the second of its expiry, so that it never goes early.
func (it *Item) Due(now Time) bool {
	return it.State == Live && it.Expiry != 0 && it.Expiry < now
}

// Clone returns a copy that shares no memory with the item.
func (it *Item) Clone() Item {
	c, _ := it.CloneInto(make([]byte, 0, it.Size()))
	return c
}

// CloneInto appends the item's bytes to arena and returns a copy that points there.
func (it *Item) CloneInto(arena []byte) (Item, []byte) {
	c := *it
	key := len(arena)
	arena = append(append(append(arena, it.Key...), it.Xattrs...), it.Value...)
	xattrs := key + len(it.Key)
	value := xattrs + len(it.Xattrs)
	c.Key = arena[key:xattrs:xattrs]
	c.Xattrs = arena[xattrs:value:value]
	c.Value = arena[value:len(arena):len(arena)]
	return c, arena
}

// A record is an item without its key, as stored. Integers are little-endian.
//
//	0 state   1 datatype   2 seqno   10 CAS   18 revision   26 flags
//	30 expiry   34 length of xattrs   38 xattrs, then the value
const recordHeaderSize = 38

// ErrBadRecord reports bytes that are not a record.
var ErrBadRecord = errors.New("malformed item record")

// RecordSize is the length of the item's record.
func (it *Item) RecordSize() int { return recordHeaderSize + len(it.Xattrs) + len(it.Value) }

// PutRecord writes the item's record into b, which is RecordSize long.
func (it *Item) PutRecord(b []byte) {
	_ = b[recordHeaderSize-1]
	b[0], b[1] = byte(it.State), byte(it.Datatype)
	binary.LittleEndian.PutUint64(b[2:], uint64(it.Seqno))
	binary.LittleEndian.PutUint64(b[10:], uint64(it.CAS))
	binary.LittleEndian.PutUint64(b[18:], uint64(it.Revision))
	binary.LittleEndian.PutUint32(b[26:], it.Flags)
	binary.LittleEndian.PutUint32(b[30:], uint32(it.Expiry))
	binary.LittleEndian.PutUint32(b[34:], uint32(len(it.Xattrs)))
	n := copy(b[recordHeaderSize:], it.Xattrs)
	copy(b[recordHeaderSize+n:], it.Value)
}

// Record returns the item's record in new memory.
func (it *Item) Record() []byte {
	b := make([]byte, it.RecordSize())
	it.PutRecord(b)
	return b
}

// SetRecord fills all but the item's collection and key from b, which the item
// then points into.
func (it *Item) SetRecord(b []byte) error {
	if len(b) < recordHeaderSize || State(b[0]) > Expired {
		return ErrBadRecord
	}
	xattrs, rest := binary.LittleEndian.Uint32(b[34:]), b[recordHeaderSize:]
	if uint64(xattrs) > uint64(len(rest)) {
		return ErrBadRecord
	}
	it.Meta = Meta{
		State:    State(b[0]),
		Datatype: Datatype(b[1]),
		Seqno:    Seqno(binary.LittleEndian.Uint64(b[2:])),
		CAS:      CAS(binary.LittleEndian.Uint64(b[10:])),
		Revision: Revision(binary.LittleEndian.Uint64(b[18:])),
		Flags:    binary.LittleEndian.Uint32(b[26:]),
		Expiry:   Time(binary.LittleEndian.Uint32(b[30:])),
	}
	it.Xattrs, it.Value = rest[:xattrs:xattrs], rest[xattrs:len(rest):len(rest)]
	return nil
}

// Usage is what a set of keys holds, or a change to that.
type Usage struct {
	Items      int64 // live documents
	Bytes      int64 // their keys, xattrs and values
	Tombstones int64
}

// Usage returns what the item adds to its collection.
func (it *Item) Usage() Usage {
	switch {
	case it.State == Live:
		return Usage{Items: 1, Bytes: int64(it.Size())}
	case it.State.Tombstone():
		return Usage{Tombstones: 1}
	}
	return Usage{}
}

// Plus returns the sum of two usages.
func (u Usage) Plus(v Usage) Usage {
	return Usage{u.Items + v.Items, u.Bytes + v.Bytes, u.Tombstones + v.Tombstones}
}

// Minus returns the difference of two usages.
func (u Usage) Minus(v Usage) Usage {
	return Usage{u.Items - v.Items, u.Bytes - v.Bytes, u.Tombstones - v.Tombstones}
}

// Records is the number of stored records.
func (u Usage) Records() int64 { return u.Items + u.Tombstones }
