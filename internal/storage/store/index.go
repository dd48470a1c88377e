package store

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"github.com/settee/settee/internal/model/document"
)

// IndexEntry says that a key was written at a seqno. It is stale if the key's
// record now has another.
type IndexEntry struct {
	Seqno      document.Seqno
	Collection document.CollectionID
	Generation document.Seqno
	Key        []byte
	// These let the compactor find what is due, and a backfill bound its
	// memory, without reading the record.
	State  document.State
	Expiry document.Time
	Size   int
}

// entriesPerRecord keeps an index record to a few tens of kilobytes.
const entriesPerRecord = 1024

var errBadIndex = errors.New("malformed index record")

func entryOf(w *Write) IndexEntry {
	return IndexEntry{w.Seqno, w.Collection, w.Generation, w.Key, w.State, w.Expiry, w.Size()}
}

// indexWriter packs entries, in seqno order, into records. Each entry is seven
// varints and a key: seqno less the one before, collection, generation, state,
// expiry, size and the length of the key.
type indexWriter struct {
	batch     *Batch
	partition Partition
	// txn is set if the records are pieces of its block, and the seqnos ordinals.
	txn    document.TxnID
	record []byte
	count  int
	last   document.Seqno
	// reminds is set if the entries are new, and so have no reminders yet.
	reminds bool
	first   document.Seqno
	due     Due
}

func appendIndexEntry(record []byte, e IndexEntry, after document.Seqno) []byte {
	for _, n := range [...]uint64{
		uint64(e.Seqno - after), uint64(e.Collection), uint64(e.Generation),
		uint64(e.State), uint64(e.Expiry), uint64(e.Size), uint64(len(e.Key)),
	} {
		record = binary.AppendUvarint(record, n)
	}
	return append(record, e.Key...)
}

func (w *indexWriter) add(e IndexEntry) {
	if w.due.Note(e.State, e.Expiry); w.count == 0 {
		w.first = e.Seqno
	}
	w.record, w.last = appendIndexEntry(w.record, e, w.last), e.Seqno
	if w.count++; w.count == entriesPerRecord {
		w.flush()
	}
}

func (w *indexWriter) flush() {
	switch {
	case w.count == 0:
	case w.txn != 0:
		w.batch.set(w.partition.pieceKey(w.txn, w.last), w.record)
	default:
		w.batch.set(w.partition.indexKey(w.last), w.record)
	}
	if w.reminds {
		w.batch.remind(w.partition, w.due.Reminders(w.first-1, w.last))
	}
	w.record, w.count, w.last, w.due = w.record[:0], 0, 0, Due{}
}

// appendIndexEntries decodes a record. The keys point into it.
func appendIndexEntries(entries []IndexEntry, record []byte) ([]IndexEntry, error) {
	var seqno document.Seqno
	for len(record) > 0 {
		var f [7]uint64
		for i := range f {
			v, n := binary.Uvarint(record)
			if n <= 0 {
				return nil, errBadIndex
			}
			f[i], record = v, record[n:]
		}
		if f[6] > uint64(len(record)) || f[3] > uint64(document.Expired) || max(f[1], f[4], f[5]) > math.MaxUint32 {
			return nil, errBadIndex
		}
		seqno += document.Seqno(f[0])
		entries = append(entries, IndexEntry{
			seqno, document.CollectionID(f[1]), document.Seqno(f[2]), record[:f[6]:f[6]],
			document.State(f[3]), document.Time(f[4]), int(f[5]),
		})
		record = record[f[6]:]
	}
	return entries, nil
}

// IndexChunk is a few whole index records that follow one another. They are all
// pieces of one block, or none of them is.
type IndexChunk struct {
	Entries []IndexEntry
	// Last is the seqno of the last entry, from which the next chunk goes on.
	Last    document.Seqno
	records [][]byte // their keys
	block   Block
	// endsBlock is set if the block has no piece after these.
	endsBlock bool
}

// add takes in a record.
func (c *IndexChunk) add(key, record []byte) (err error) {
	first := len(c.Entries)
	if c.Entries, err = appendIndexEntries(c.Entries, slices.Clone(record)); err != nil {
		return err
	}
	for i := first; i < len(c.Entries); i++ {
		c.Entries[i].Seqno += c.block.Base
	}
	c.Last = c.block.Base + document.Seqno(binary.BigEndian.Uint64(key[len(key)-8:]))
	c.records = append(c.records, slices.Clone(key))
	return nil
}

// Index returns records that hold entries after a seqno, none beyond the first
// that brings them to count. The first may hold earlier entries. There are none
// only at the end of the index.
func (v *View) Index(after document.Seqno, count int) (IndexChunk, error) {
	var chunk IndexChunk
	var failed error
	err := v.Scan(Range{v.indexKey(after + 1), v.all(kindIndex).End}, func(key, value []byte) bool {
		switch block, isBlock, err := cutBlockLink(value); {
		case err != nil:
			failed = v.corrupt(key, err)
		case isBlock && len(chunk.Entries) > 0:
			return false
		case isBlock:
			chunk, failed = v.indexOf(block, after, count)
			return failed == nil && len(chunk.Entries) == 0
		case chunk.add(key, value) != nil:
			failed = v.corrupt(key, errBadIndex)
		}
		return failed == nil && len(chunk.Entries) < count
	})
	return chunk, errors.Join(err, failed)
}

// indexOf is Index within a block.
func (v *View) indexOf(block Block, after document.Seqno, count int) (IndexChunk, error) {
	chunk := IndexChunk{block: block, endsBlock: true}
	var failed error
	rest := Range{v.pieceKey(block.Txn, max(after, block.Base)-block.Base+1), v.pieces(block.Txn).End}
	err := v.Scan(rest, func(key, value []byte) bool {
		if len(chunk.Entries) >= count {
			chunk.endsBlock = false
		} else if chunk.add(key, value) != nil {
			failed = v.corrupt(key, errBadIndex)
		}
		return failed == nil && chunk.endsBlock
	})
	if len(chunk.Entries) == 0 {
		chunk = IndexChunk{}
	}
	return chunk, errors.Join(err, failed)
}

// Trim replaces a chunk with the entries of it that are to be kept. Checkpoints only
// append to the index, so this needs no turn among them.
func (v *View) Trim(chunk IndexChunk, keep []IndexEntry) error {
	b := v.store.NewBatch()
	defer b.Close()
	for _, key := range chunk.records {
		b.delete(key)
	}
	w := indexWriter{batch: b, partition: v.Partition, txn: chunk.block.Txn}
	for _, e := range keep {
		e.Seqno -= chunk.block.Base
		w.add(e)
	}
	w.flush()
	if chunk.endsBlock && len(keep) == 0 {
		// A block without entries has no intent left that anyone can reach.
		last, err := v.store.Empty(Range{v.pieces(chunk.block.Txn).Start, chunk.records[0]})
		if b.fail(err); last {
			b.deleteBlock(v.Partition, chunk.block)
		}
	}
	return v.amendIndex(b)
}

// amendIndex commits a batch that the compactor has made.
func (v *View) amendIndex(b *Batch) error {
	if err := b.Commit(Unsynced); err != nil {
		return err
	}
	// If the vbucket was emptied meanwhile, its cleanup may have come before this write.
	now, err := v.store.vbucket(v.VBucket.VBucket)
	if err != nil || now.Partition == v.Partition {
		return err
	}
	var deletions []Change
	for _, span := range v.IndexRanges() {
		deletions = append(deletions, Change{DeleteRange, span.Start, span.End})
	}
	return v.store.Write(deletions, Unsynced)
}
