package cache

import (
	"encoding/binary"

	"github.com/settee/settee/internal/model/document"
)

// An entry is an item in a page, padded to a multiple of entryAlignment:
//
//	0 flags   1 length of key   2 checkpoint   4 collection   8 length of record
//	12 key, then the item's record
type entry []byte

const (
	entryHeaderSize = 12
	entryAlignment  = 8

	hitMask   = 0x03 // uses since the entry's page last came up
	flagDirty = 0x04
	flagDead  = 0x08 // a hole
)

// checkpoint numbers a vbucket's checkpoints.
type checkpoint uint16

func align(n int) int { return (n + entryAlignment - 1) &^ (entryAlignment - 1) }

func entrySize(it *document.Item) int { return align(entryHeaderSize + len(it.Key) + it.RecordSize()) }

// entryAt returns the entry that b starts with.
func entryAt(b []byte) entry {
	return b[:align(entryHeaderSize+int(b[1])+int(binary.LittleEndian.Uint32(b[8:])))]
}

func (e entry) flags() byte            { return e[0] }
func (e entry) setFlags(f byte)        { e[0] = f }
func (e entry) checkpoint() checkpoint { return checkpoint(binary.LittleEndian.Uint16(e[2:])) }
func (e entry) key() []byte            { return e[entryHeaderSize : entryHeaderSize+int(e[1])] }

func (e entry) collection() document.CollectionID {
	return document.CollectionID(binary.LittleEndian.Uint32(e[4:]))
}

func (e entry) record() []byte {
	start := entryHeaderSize + int(e[1])
	return e[start : start+int(binary.LittleEndian.Uint32(e[8:]))]
}

func (e entry) hit() {
	if e[0]&hitMask != hitMask {
		e[0]++
	}
}

func (e entry) load(it *document.Item) {
	it.Collection, it.Key = e.collection(), e.key()
	if err := it.SetRecord(e.record()); err != nil {
		panic(err)
	}
}

func (e entry) store(it *document.Item, flags byte, stamp checkpoint) {
	e[0], e[1] = flags, byte(len(it.Key))
	binary.LittleEndian.PutUint16(e[2:], uint16(stamp))
	binary.LittleEndian.PutUint32(e[4:], uint32(it.Collection))
	binary.LittleEndian.PutUint32(e[8:], uint32(it.RecordSize()))
	copy(e.key(), it.Key)
	it.PutRecord(e.record())
}
