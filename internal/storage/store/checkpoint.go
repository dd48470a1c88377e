package store

import (
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/schema"
)

// Write is an item on its way to disk. One that is Absent removes the key's
// record, and has no seqno unless that record is a drop event, whose it keeps.
type Write struct {
	document.Item
	Generation document.Seqno // see [Keyspace]
}

// EventWrite returns the write that stores a system event.
func EventWrite(e *collections.Event, now document.Time) Write {
	return Write{e.Item(now), document.Seqno(e.ScopeID())}
}

// Checkpoint is a stretch of one vbucket's history that has been closed. Nobody
// changes it once it is committed, so streams share it.
type Checkpoint struct {
	// VBucket is the vbucket's record as of the checkpoint's end.
	VBucket
	// After is the high seqno at the end of the one before.
	After document.Seqno
	// Writes are in seqno order, and hold the last version of each key.
	Writes []Write
	// Blocks are the seqnos among those that spilled transactions took, in order.
	// Their writes are on disk only.
	Blocks []NewBlock
	// Bytes is about the memory that Writes take.
	Bytes int64
	// Stats are those of the open collections that changed.
	Stats []CollectionStats
	// Erased are dropped collections whose documents are gone.
	Erased []collections.Dropped
	// Failover is set if the log changed.
	Failover document.FailoverLog
}

// NewBlock is a block, and what is due among its writes.
type NewBlock struct {
	Block
	Due Due
}

// CollectionStats are a collection's counts at the end of a checkpoint.
type CollectionStats struct {
	ID document.CollectionID
	collections.Stats
}

func (s *CollectionStats) table() *schema.CollectionStatsT {
	t := &schema.CollectionStatsT{
		Items: s.Items, Size: s.Bytes, Tombstones: s.Tombstones, HighSeqno: uint64(s.High), HighItemSeqno: uint64(s.HighItem),
		KeptSeqno: uint64(s.Purged) + 1,
	}
	if key := s.LastKey(); key != "" {
		t.PurgedKey = []byte(key)
	}
	return t
}

// AddCheckpoint adds a checkpoint with its index and the collection records that
// its events change. Adding one that is already stored changes nothing.
func (b *Batch) AddCheckpoint(cp *Checkpoint) {
	b.fileBefore(cp)
	records := checkpointRecords{batch: b, cp: cp}
	for _, d := range cp.Erased {
		if edit := records.open(); edit != nil {
			b.fail(edit.loadCollection(d.ID))
			edit.Erased(d)
		}
	}
	index := indexWriter{batch: b, partition: cp.Partition, reminds: true}
	for _, block := range cp.Blocks {
		b.setBlock(cp.Partition, block.Block)
		b.remind(cp.Partition, block.Due.Reminders(block.Base, block.High()))
	}
	blocks := cp.Blocks
	for i := range cp.Writes {
		w := &cp.Writes[i]
		b.addItem(Keyspace{cp.Partition, w.Collection, w.Generation}, &w.Item)
		if w.State == document.Absent {
			continue
		}
		for ; len(blocks) > 0 && blocks[0].Base < w.Seqno; blocks = blocks[1:] {
			index.flush() // no record may reach across a block
		}
		index.add(entryOf(w))
		if w.Collection == document.SystemCollection {
			records.addEvent(w)
		}
	}
	index.flush()
	records.addPurgedDrops()
	if records.edit != nil {
		records.edit.write(b)
	}
	for _, s := range cp.Stats {
		b.set(cp.statsKey(s.ID), schema.Encode(s.table()))
	}
	if cp.Failover != nil {
		b.setFailover(cp.Partition, cp.Failover)
	}
	b.setVBucket(&cp.VBucket)
}

func (b *Batch) addItem(space Keyspace, it *document.Item) {
	if it.State == document.Absent {
		b.delete(space.Key(it.Key))
		return
	}
	op := b.batch.SetDeferred(keyspacePrefixSize+len(it.Key), it.RecordSize())
	space.appendKey(op.Key[:0], it.Key)
	it.PutRecord(op.Value)
	b.fail(op.Finish())
}

// checkpointRecords keeps the collection records in step with a checkpoint's events.
type checkpointRecords struct {
	batch  *Batch
	cp     *Checkpoint
	edit   *ledgerEdit
	stored document.Seqno // events up to here are in the records already
}

// open reads the records on first use, and returns nil if that fails.
func (r *checkpointRecords) open() *ledgerEdit {
	if r.edit != nil {
		return r.edit
	}
	vb, err := r.batch.store.vbucket(r.cp.VBucket.VBucket)
	r.batch.fail(err)
	if vb.Partition == r.cp.Partition {
		r.stored = vb.High
	}
	edit, err := r.batch.store.editLedger(r.cp.Partition)
	if r.batch.fail(err); r.batch.err == nil {
		r.edit = edit
	}
	return r.edit
}

func (r *checkpointRecords) addEvent(w *Write) {
	e, err := collections.EventOf(&w.Item)
	if r.batch.fail(err); err != nil || r.open() == nil {
		return
	}
	if e.Seqno > r.stored {
		r.batch.fail(r.edit.apply(&e))
	}
	if e.Kind == collections.Begin || e.Kind == collections.End {
		// The counts and the last modification belong to the life that ends here.
		modify := collections.Event{Kind: collections.Modify, Collection: e.Collection}
		r.batch.delete(Keyspace{r.cp.Partition, w.Collection, w.Generation}.Key(modify.Key()))
		r.batch.delete(r.cp.statsKey(e.Collection.ID))
	}
}

// addPurgedDrops looks among the writes whose seqnos are not of this checkpoint,
// which come first.
func (r *checkpointRecords) addPurgedDrops() {
	for i := 0; i < len(r.cp.Writes) && r.cp.Writes[i].Seqno <= r.cp.After; i++ {
		if w := &r.cp.Writes[i]; w.State == document.Absent && w.Collection == document.SystemCollection && r.open() != nil {
			scope := document.ScopeID(w.Generation)
			r.batch.fail(r.edit.loadScope(scope))
			r.edit.NotePurgedDrop(scope, w.Seqno)
		}
	}
}
