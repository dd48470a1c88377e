package store

import (
	"encoding/binary"
	"fmt"

	"github.com/settee/settee/internal/model/document"
)

// The first byte of a Pebble key says what it holds. docs/internals/format.md has the
// whole layout. Integers in keys are big-endian, so that they sort.
const (
	kindApplied  = 'a' // how much of a cluster's log the store has
	kindBucket   = 'b' // the bucket's record
	kindBlock    = 'c' // partition, transaction
	kindDocument = 'd' // partition, collection, generation, key
	kindReminder = 'e' // partition, state, time, last seqno
	kindHead     = 'h' // as a document
	kindIndex    = 'i' // partition, last seqno
	kindJournal  = 'j' // slot
	kindLocal    = 'l' // partition, name
	kindUndo     = 'u' // laid out by package undo
	kindVBucket  = 'v' // vbucket
	kindPiece    = 'x' // partition, transaction, last ordinal
)

// UndoPrefix starts every key of package undo, and UndoLogPrefix those of undo entries.
const (
	UndoPrefix    = string(kindUndo)
	UndoLogPrefix = UndoPrefix + "\x02\x00"
)

// UndoEntry counts the entries of one transaction's undo log, from 1.
type UndoEntry uint64

// UndoKey returns the key of an undo entry. Keys count down, so that a forward
// scan meets the newest entry first.
func UndoKey(txn document.TxnID, n UndoEntry) []byte {
	return binary.BigEndian.AppendUint64(binary.AppendUvarint([]byte(UndoLogPrefix), uint64(txn)), -uint64(n))
}

// The names of a partition's local records.
const (
	localManifest = "_local/collections/manifest"
	localOpen     = "_local/collections/open"
	localScopes   = "_local/collections/scopes"
	localDropped  = "_local/collections/dropped"
	localFailover = "_local/failover"
	localStats    = "|"
)

// Incarnation counts the times that a vbucket was emptied.
type Incarnation uint32

// Partition holds one incarnation of a vbucket. Moving to the next one makes
// all of it unreachable in a single write.
type Partition struct {
	VBucket     document.VBucketID
	Incarnation Incarnation
}

// bucketPartition holds the bucket's own manifest, in the records that a vbucket uses.
var bucketPartition = Partition{VBucket: 0xffff}

const (
	partitionPrefixSize = 1 + 2 + 4
	keyspacePrefixSize  = partitionPrefixSize + 4 + 8
)

func (p Partition) appendPrefix(b []byte, kind byte) []byte {
	b = binary.BigEndian.AppendUint16(append(b, kind), uint16(p.VBucket))
	return binary.BigEndian.AppendUint32(b, uint32(p.Incarnation))
}

func (p Partition) all(kind byte) Range { return PrefixRange(p.appendPrefix(nil, kind)) }

// Ranges returns everything that the partition stores.
func (p Partition) Ranges() []Range {
	return []Range{p.all(kindBlock), p.all(kindDocument), p.all(kindReminder), p.all(kindHead), p.all(kindIndex), p.all(kindLocal), p.all(kindPiece)}
}

func (p Partition) localKey(name string) []byte {
	return append(p.appendPrefix(make([]byte, 0, partitionPrefixSize+len(name)), kindLocal), name...)
}

func (p Partition) statsKey(id document.CollectionID) []byte {
	return p.localKey(localStats + "0x" + id.String() + localStats)
}

// A page holds the entries of a list whose IDs differ only in the low bits.
// One record for a whole list would be rewritten whole by every event, which
// makes adding collections one by one quadratic.
type page uint32

const pageBits = 5

func pageOf[ID ~uint32](id ID) page { return page(id >> pageBits) }

// pageKey returns the list's plain name for its first page.
func (p Partition) pageKey(list string, n page) []byte {
	if n == 0 {
		return p.localKey(list)
	}
	return fmt.Appendf(p.localKey(list), "/%07x", uint32(n))
}

func (p Partition) numbered(kind byte, n uint64) []byte {
	return binary.BigEndian.AppendUint64(p.appendPrefix(make([]byte, 0, partitionPrefixSize+16), kind), n)
}

func (p Partition) indexKey(last document.Seqno) []byte { return p.numbered(kindIndex, uint64(last)) }
func (p Partition) blockKey(txn document.TxnID) []byte  { return p.numbered(kindBlock, uint64(txn)) }

func (p Partition) pieces(txn document.TxnID) Range {
	return PrefixRange(p.numbered(kindPiece, uint64(txn)))
}

func (p Partition) pieceKey(txn document.TxnID, last document.Seqno) []byte {
	return binary.BigEndian.AppendUint64(p.numbered(kindPiece, uint64(txn)), uint64(last))
}

// PartitionOf returns the partition of a key that has one.
func PartitionOf(key []byte) Partition {
	return Partition{document.VBucketID(binary.BigEndian.Uint16(key[1:])), Incarnation(binary.BigEndian.Uint32(key[3:]))}
}

// txnOf returns the transaction of a block's or a piece's key.
func txnOf(key []byte) document.TxnID {
	return document.TxnID(binary.BigEndian.Uint64(key[partitionPrefixSize:]))
}

func journalKey(s slot) []byte { return binary.BigEndian.AppendUint32([]byte{kindJournal}, uint32(s)) }

func vbucketKey(id document.VBucketID) []byte {
	return binary.BigEndian.AppendUint16([]byte{kindVBucket}, uint16(id))
}

// Keyspace holds one life of a collection in one vbucket. A drop or a flush
// leaves the keyspace behind, so it takes effect without touching a document.
type Keyspace struct {
	Partition
	Collection document.CollectionID
	// Generation is the seqno at which this life began. For a system event it is
	// the scope's ID, so that an ID reused in another scope hides no drop.
	Generation document.Seqno
}

func (k Keyspace) appendKey(b, key []byte) []byte {
	b = binary.BigEndian.AppendUint32(k.appendPrefix(b, kindDocument), uint32(k.Collection))
	return append(binary.BigEndian.AppendUint64(b, uint64(k.Generation)), key...)
}

// Key returns the Pebble key of a document.
func (k Keyspace) Key(key []byte) []byte {
	return k.appendKey(make([]byte, 0, keyspacePrefixSize+len(key)), key)
}

// Range returns the Pebble keys of the documents from start up to end, or to
// the last if end is empty.
func (k Keyspace) Range(start, end string) Range {
	if end == "" {
		return Range{k.Key([]byte(start)), PrefixRange(k.Key(nil)).End}
	}
	return Range{k.Key([]byte(start)), k.Key([]byte(end))}
}

// SplitKey is the inverse of [Keyspace.Key]. It reports false for a key that is
// not a document's.
func SplitKey(b []byte) (Keyspace, []byte, bool) {
	if len(b) < keyspacePrefixSize || b[0] != kindDocument {
		return Keyspace{}, nil, false
	}
	return Keyspace{
		Partition:  PartitionOf(b),
		Collection: document.CollectionID(binary.BigEndian.Uint32(b[partitionPrefixSize:])),
		Generation: document.Seqno(binary.BigEndian.Uint64(b[partitionPrefixSize+4:])),
	}, b[keyspacePrefixSize:], true
}

// Range is the Pebble keys from Start up to, but without, End.
type Range struct {
	Start, End []byte
}

// Holds reports whether the key lies in the range.
func (r Range) Holds(key []byte) bool {
	return string(r.Start) <= string(key) && string(key) < string(r.End)
}

// PrefixRange returns the keys that start with prefix, whose first byte is not 0xff.
func PrefixRange(prefix []byte) Range {
	end := append([]byte(nil), prefix...)
	for end[len(end)-1] == 0xff {
		end = end[:len(end)-1]
	}
	end[len(end)-1]++
	return Range{prefix, end}
}
