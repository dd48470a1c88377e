package store

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"github.com/settee/settee/internal/document"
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
	record    []byte
	count     int
	last      document.Seqno
}

func (w *indexWriter) add(e IndexEntry) {
	for _, n := range [...]uint64{
		uint64(e.Seqno - w.last), uint64(e.Collection), uint64(e.Generation),
		uint64(e.State), uint64(e.Expiry), uint64(e.Size), uint64(len(e.Key)),
	} {
		w.record = binary.AppendUvarint(w.record, n)
	}
	w.record, w.last = append(w.record, e.Key...), e.Seqno
	if w.count++; w.count == entriesPerRecord {
		w.flush()
	}
}

func (w *indexWriter) flush() {
	if w.count > 0 {
		w.batch.set(w.partition.indexKey(w.last), w.record)
	}
	w.record, w.count, w.last = w.record[:0], 0, 0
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

// IndexChunk is a few whole index records that follow one another.
type IndexChunk struct {
	Entries []IndexEntry
	// Last is the seqno of the last entry, from which the next chunk goes on.
	Last    document.Seqno
	records []document.Seqno
}

// Index returns the records that hold the entries after a seqno, up to the
// first that brings them to at least count. The first may hold earlier entries.
func (v *View) Index(after document.Seqno, count int) (IndexChunk, error) {
	var chunk IndexChunk
	var failed error
	err := v.Scan(Range{v.indexKey(after + 1), v.all(kindIndex).End}, func(key, value []byte) bool {
		if chunk.Entries, failed = appendIndexEntries(chunk.Entries, slices.Clone(value)); failed != nil {
			failed = v.corrupt(key, failed)
			return false
		}
		chunk.Last = document.Seqno(binary.BigEndian.Uint64(key[partitionPrefixSize:]))
		chunk.records = append(chunk.records, chunk.Last)
		return len(chunk.Entries) < count
	})
	return chunk, errors.Join(err, failed)
}

// Trim replaces a chunk with the entries of it that are to be kept. Runs only
// append to the index, so this needs no turn among them.
func (v *View) Trim(chunk IndexChunk, keep []IndexEntry) error {
	b := v.store.NewBatch()
	defer b.Close()
	for _, last := range chunk.records {
		b.delete(v.indexKey(last))
	}
	w := indexWriter{batch: b, partition: v.Partition}
	for _, e := range keep {
		w.add(e)
	}
	w.flush()
	if err := b.Commit(Unsynced); err != nil {
		return err
	}
	// If the vbucket was emptied meanwhile, its cleanup may have come before this write.
	now, err := v.store.vbucket(v.VBucket.VBucket)
	if err != nil || now.Partition == v.Partition {
		return err
	}
	index := v.all(kindIndex)
	return v.store.Write([]Change{{DeleteRange, index.Start, index.End}}, Unsynced)
}
