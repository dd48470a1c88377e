package store

import (
	"cmp"
	"errors"
	"slices"
	"sync"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/schema"
)

// The journal makes short runs cheap. Durable writers each bring a run of one
// document, and its index record, counts and vbucket record would be three more
// inserts into Pebble's memtable, on the way to the acknowledgement.
//
// So a short run stores its documents in place, and the rest as a note. All the
// notes of a batch share one record, in a slot of the journal. A vbucket's next
// full run files its notes: it writes what they stand for, merged. A slot is
// written over once all its notes are filed, and Open files whatever a crash or
// a stop has left.
//
// Until then a vbucket's record, counts and index lag behind its documents. Only
// a view reads those while the store is open, and a view follows a full run.
// Nothing else differs: a short run has no event and stays in its partition.

const (
	// notesPerFiling bounds a vbucket's notes, and so the slots that it pins.
	notesPerFiling = 32
	// A short run has at most this many writes, and bytes of keys.
	shortRunWrites   = 8
	shortRunKeyBytes = 512
)

type slot uint32

type note struct {
	*schema.NoteT
	slot slot
}

// tail is how far a vbucket is stored, and the notes of it that are not filed.
// It belongs to whoever commits the vbucket's next run.
type tail struct {
	partition Partition
	high      document.Seqno
	notes     []note
}

type journal struct {
	tails []tail

	mu sync.Mutex // guards what follows
	// unfiled counts the notes in each slot that are still needed.
	unfiled []int
	free    []slot
}

// AddRunLazily is AddRun for a run that no view follows. It may leave the
// vbucket's record, counts and index to a later AddRun.
func (b *Batch) AddRunLazily(run *Run) {
	// A run that is stored already does not follow the tail.
	t := &b.store.journal.tails[run.VBucket.VBucket]
	if t.partition != run.Partition || t.high != run.After || len(t.notes) == notesPerFiling || !run.short() {
		b.AddRun(run)
		return
	}
	index := indexWriter{record: make([]byte, 0, 48*len(run.Writes))}
	for i := range run.Writes {
		w := &run.Writes[i]
		b.addItem(Keyspace{run.Partition, w.Collection, w.Generation}, &w.Item)
		index.add(entryOf(w))
	}
	b.notes = append(b.notes, &schema.NoteT{
		Vbucket: uint16(run.VBucket.VBucket), AfterSeqno: uint64(run.After), Record: run.table(),
		CollectionId: uint32(run.Stats[0].ID), Stats: run.Stats[0].table(), Index: index.record,
	})
}

func (run *Run) short() bool {
	if run.High == run.After || len(run.Writes) > shortRunWrites || len(run.Stats) != 1 || len(run.Erased)+len(run.Blocks) > 0 || run.Failover != nil {
		return false
	}
	keyBytes := 0
	for i := range run.Writes {
		w := &run.Writes[i]
		if keyBytes += len(w.Key); w.State == document.Absent || w.Collection == document.SystemCollection {
			return false
		}
	}
	return keyBytes <= shortRunKeyBytes
}

// Lagging reports whether a vbucket needs an AddRun before it can have a view.
// Only whoever commits its next run may ask.
func (s *Store) Lagging(id document.VBucketID) bool { return len(s.journal.tails[id].notes) > 0 }

// file adds the index entries and the counts of notes that follow one another.
func (b *Batch) file(p Partition, notes []note) {
	index := indexWriter{batch: b, partition: p}
	var entries []IndexEntry
	for i, n := range notes {
		var err error
		entries, err = appendIndexEntries(entries[:0], n.Index)
		b.fail(err)
		for _, e := range entries {
			index.add(e)
		}
		if !slices.ContainsFunc(notes[i+1:], func(later note) bool { return later.CollectionId == n.CollectionId }) {
			b.set(p.statsKey(document.CollectionID(n.CollectionId)), schema.Encode(n.Stats))
		}
	}
	index.flush()
}

// fileBefore files the notes of the runs before this one. A run that is stored
// again may have left a note itself, and one that empties its vbucket needs none.
func (b *Batch) fileBefore(run *Run) {
	if t := &b.store.journal.tails[run.VBucket.VBucket]; t.partition == run.Partition {
		end := len(t.notes)
		for end > 0 && document.Seqno(t.notes[end-1].Record.HighSeqno) > run.After {
			end--
		}
		b.file(t.partition, t.notes[:end])
	}
	b.filed = append(b.filed, tail{partition: run.Partition, high: run.High})
}

// claim returns a slot for that many notes.
func (j *journal) claim(notes int) slot {
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.free) == 0 {
		j.free, j.unfiled = append(j.free, slot(len(j.unfiled))), append(j.unfiled, 0)
	}
	s := j.free[len(j.free)-1]
	j.free, j.unfiled[s] = j.free[:len(j.free)-1], notes
	return s
}

// committed takes in a batch that Pebble has. Pebble recovers a prefix of its
// batches, so a slot that this one frees needs no fsync before it is written over.
func (j *journal) committed(b *Batch, used slot) {
	for _, n := range b.notes {
		t := &j.tails[n.Vbucket]
		t.high, t.notes = document.Seqno(n.Record.HighSeqno), append(t.notes, note{n, used})
	}
	if len(b.filed) == 0 {
		return
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, next := range b.filed {
		t := &j.tails[next.partition.VBucket]
		for _, n := range t.notes {
			if j.unfiled[n.slot]--; j.unfiled[n.slot] == 0 {
				j.free = append(j.free, n.slot)
			}
		}
		clear(t.notes)
		t.partition, t.high, t.notes = next.partition, next.high, t.notes[:0]
	}
}

// replayJournal files the notes that the last run left, and empties the journal.
func (s *Store) replayJournal() error {
	b := s.NewBatch()
	defer b.Close()
	found := make([][]note, len(s.journal.tails))
	err := scanTables(s.reader, PrefixRange([]byte{kindJournal}), schema.GetRootAsJournal, func(key []byte, t *schema.JournalT) {
		b.delete(key)
		for _, n := range t.Entries {
			if int(n.Vbucket) >= len(found) || n.Record == nil || n.Stats == nil {
				b.fail(s.corrupt(key, schema.ErrMalformed))
				return
			}
			found[n.Vbucket] = append(found[n.Vbucket], note{NoteT: n})
		}
	})
	for id, notes := range found {
		if len(notes) > 0 && err == nil {
			err = b.replay(document.VBucketID(id), notes)
		}
	}
	if err != nil {
		return err
	}
	return b.Commit(Synced)
}

// replay files those of a vbucket's notes that are ahead of its record.
func (b *Batch) replay(id document.VBucketID, notes []note) error {
	vb, err := b.store.vbucket(id)
	if err != nil {
		return err
	}
	notes = slices.DeleteFunc(notes, func(n note) bool {
		return Incarnation(n.Record.Incarnation) != vb.Incarnation || document.Seqno(n.Record.HighSeqno) <= vb.High
	})
	slices.SortFunc(notes, func(a, b note) int { return cmp.Compare(a.AfterSeqno, b.AfterSeqno) })
	for _, n := range notes {
		if document.Seqno(n.AfterSeqno) != vb.High {
			return b.store.corrupt(vbucketKey(id), errors.New("the journal does not go on from it"))
		}
		vb = vbucketOf(id, n.Record)
	}
	b.file(vb.Partition, notes)
	b.setVBucket(&vb)
	return nil
}
