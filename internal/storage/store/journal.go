package store

import (
	"cmp"
	"errors"
	"slices"
	"sync"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/schema"
)

// The journal makes short checkpoints cheap. Durable writers each bring a
// checkpoint of one document, and its index record, counts and vbucket record
// would be three more inserts into Pebble's memtable, on the way to the
// acknowledgement.
//
// So a short checkpoint stores its documents in place, and the rest as a journal
// entry. All the entries of a batch share one record, in a slot of the journal. A
// vbucket's next full checkpoint files its entries: it writes what they stand for,
// merged. A slot is written over once all its entries are filed, and Open files
// whatever a crash or a stop has left.
//
// Until then a vbucket's record, counts and index lag behind its documents. Only
// a view reads those while the store is open, and a view follows a full checkpoint.
// Nothing else differs: a short checkpoint has no event and stays in its partition.

const (
	// entriesPerFiling bounds a vbucket's journal entries, and so the slots that it pins.
	entriesPerFiling = 32
	// A short checkpoint has at most this many writes, and bytes of keys.
	shortWrites   = 8
	shortKeyBytes = 512
)

type slot uint32

type journalEntry struct {
	*schema.JournalEntryT
	slot slot
}

// tail is how far a vbucket is stored, and the entries of it that are not filed.
// It belongs to whoever commits the vbucket's next checkpoint.
type tail struct {
	partition Partition
	high      document.Seqno
	entries   []journalEntry
}

type journal struct {
	tails []tail

	mu sync.Mutex // guards what follows
	// unfiled counts the entries in each slot that are still needed.
	unfiled []int
	free    []slot
}

// AddCheckpointLazily is AddCheckpoint for a checkpoint that no view follows. It
// may leave the vbucket's record, counts and index to a later AddCheckpoint.
func (b *Batch) AddCheckpointLazily(cp *Checkpoint) {
	// A checkpoint that is stored already does not follow the tail.
	t := &b.store.journal.tails[cp.VBucket.VBucket]
	if t.partition != cp.Partition || t.high != cp.After || len(t.entries) == entriesPerFiling || !cp.short() {
		b.AddCheckpoint(cp)
		return
	}
	index := indexWriter{record: make([]byte, 0, 48*len(cp.Writes))}
	for i := range cp.Writes {
		w := &cp.Writes[i]
		b.addItem(Keyspace{cp.Partition, w.Collection, w.Generation}, &w.Item)
		index.add(entryOf(w))
	}
	b.entries = append(b.entries, &schema.JournalEntryT{
		Vbucket: uint16(cp.VBucket.VBucket), AfterSeqno: uint64(cp.After), Record: cp.table(),
		CollectionId: uint32(cp.Stats[0].ID), Stats: cp.Stats[0].table(), Index: index.record,
	})
}

func (cp *Checkpoint) short() bool {
	if cp.High == cp.After || len(cp.Writes) > shortWrites || len(cp.Stats) != 1 || len(cp.Erased)+len(cp.Blocks) > 0 || cp.Failover != nil {
		return false
	}
	keyBytes := 0
	for i := range cp.Writes {
		w := &cp.Writes[i]
		if keyBytes += len(w.Key); w.State == document.Absent || w.Collection == document.SystemCollection {
			return false
		}
	}
	return keyBytes <= shortKeyBytes
}

// Lagging reports whether a vbucket needs an AddCheckpoint before it can have a view.
// Only whoever commits its next checkpoint may ask.
func (s *Store) Lagging(id document.VBucketID) bool { return len(s.journal.tails[id].entries) > 0 }

// file adds the index and the counts of journal entries that follow one another.
func (b *Batch) file(p Partition, entries []journalEntry) {
	index := indexWriter{batch: b, partition: p, reminds: true}
	var indexed []IndexEntry
	for i, e := range entries {
		var err error
		indexed, err = appendIndexEntries(indexed[:0], e.Index)
		b.fail(err)
		for _, entry := range indexed {
			index.add(entry)
		}
		if !slices.ContainsFunc(entries[i+1:], func(later journalEntry) bool { return later.CollectionId == e.CollectionId }) {
			b.set(p.statsKey(document.CollectionID(e.CollectionId)), schema.Encode(e.Stats))
		}
	}
	index.flush()
}

// fileBefore files the entries of the checkpoints before this one. One that is
// stored again may have left an entry itself, and one that empties its vbucket
// needs none.
func (b *Batch) fileBefore(cp *Checkpoint) {
	if t := &b.store.journal.tails[cp.VBucket.VBucket]; t.partition == cp.Partition {
		end := len(t.entries)
		for end > 0 && document.Seqno(t.entries[end-1].Record.HighSeqno) > cp.After {
			end--
		}
		b.file(t.partition, t.entries[:end])
	}
	b.filed = append(b.filed, tail{partition: cp.Partition, high: cp.High})
}

// claim returns a slot for that many entries.
func (j *journal) claim(entries int) slot {
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.free) == 0 {
		j.free, j.unfiled = append(j.free, slot(len(j.unfiled))), append(j.unfiled, 0)
	}
	s := j.free[len(j.free)-1]
	j.free, j.unfiled[s] = j.free[:len(j.free)-1], entries
	return s
}

// committed takes in a batch that Pebble has. Pebble recovers a prefix of its
// batches, so a slot that this one frees needs no fsync before it is written over.
func (j *journal) committed(b *Batch, used slot) {
	for _, e := range b.entries {
		t := &j.tails[e.Vbucket]
		t.high, t.entries = document.Seqno(e.Record.HighSeqno), append(t.entries, journalEntry{e, used})
	}
	if len(b.filed) == 0 {
		return
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, next := range b.filed {
		t := &j.tails[next.partition.VBucket]
		for _, e := range t.entries {
			if j.unfiled[e.slot]--; j.unfiled[e.slot] == 0 {
				j.free = append(j.free, e.slot)
			}
		}
		clear(t.entries)
		t.partition, t.high, t.entries = next.partition, next.high, t.entries[:0]
	}
}

// replayJournal files what the daemon's last run left, and empties the journal.
func (s *Store) replayJournal() error {
	b := s.NewBatch()
	defer b.Close()
	found := make([][]journalEntry, len(s.journal.tails))
	err := scanTables(s.reader, PrefixRange([]byte{kindJournal}), schema.GetRootAsJournal, func(key []byte, t *schema.JournalT) {
		b.delete(key)
		for _, e := range t.Entries {
			if int(e.Vbucket) >= len(found) || e.Record == nil || e.Stats == nil {
				b.fail(s.corrupt(key, schema.ErrMalformed))
				return
			}
			found[e.Vbucket] = append(found[e.Vbucket], journalEntry{JournalEntryT: e})
		}
	})
	for id, entries := range found {
		if len(entries) > 0 && err == nil {
			err = b.replay(document.VBucketID(id), entries)
		}
	}
	if err != nil {
		return err
	}
	return b.Commit(Synced)
}

// replay files those of a vbucket's entries that are ahead of its record.
func (b *Batch) replay(id document.VBucketID, entries []journalEntry) error {
	vb, err := b.store.vbucket(id)
	if err != nil {
		return err
	}
	entries = slices.DeleteFunc(entries, func(e journalEntry) bool {
		return Incarnation(e.Record.Incarnation) != vb.Incarnation || document.Seqno(e.Record.HighSeqno) <= vb.High
	})
	slices.SortFunc(entries, func(a, b journalEntry) int { return cmp.Compare(a.AfterSeqno, b.AfterSeqno) })
	for _, e := range entries {
		if document.Seqno(e.AfterSeqno) != vb.High {
			return b.store.corrupt(vbucketKey(id), errors.New("the journal does not go on from it"))
		}
		vb = vbucketOf(id, e.Record)
	}
	b.file(vb.Partition, entries)
	b.setVBucket(&vb)
	return nil
}
