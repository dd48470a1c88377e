package store

import (
	"bytes"
	"cmp"
	"slices"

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
	b.addDocuments(cp)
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
		if w.Collection == document.SystemCollection { // in turn, as one event may delete another
			b.addItem(Keyspace{cp.Partition, w.Collection, w.Generation}, &w.Item)
		}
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
	records.write()
	for _, s := range cp.Stats {
		b.set(cp.statsKey(s.ID), schema.Encode(s.table()))
	}
	if cp.Failover != nil {
		b.setFailover(cp.Partition, cp.Failover)
	}
	b.setVBucket(&cp.VBucket)
}

// addDocuments adds their records in key order, in which each insert into Pebble's
// memtable starts from where the one before ended. Those of one key keep their order.
func (b *Batch) addDocuments(cp *Checkpoint) {
	order := b.order[:0]
	for i := range cp.Writes {
		if cp.Writes[i].Collection != document.SystemCollection {
			order = append(order, int32(i))
		}
	}
	slices.SortFunc(order, func(i, j int32) int {
		v, w := &cp.Writes[i], &cp.Writes[j]
		if v.Collection != w.Collection {
			return cmp.Compare(v.Collection, w.Collection)
		}
		if byKey := bytes.Compare(v.Key, w.Key); byKey != 0 {
			return byKey
		}
		return cmp.Compare(i, j)
	})
	for _, i := range order {
		w := &cp.Writes[i]
		b.addItem(Keyspace{cp.Partition, w.Collection, w.Generation}, &w.Item)
	}
	b.order = order
}

func (b *Batch) addItem(space Keyspace, it *document.Item) {
	if it.State == document.Absent {
		key := space.Key(it.Key)
		b.delete(key)
		b.delete(headKey(key))
		return
	}
	b.addHead(space, it)
	op := b.batch.SetDeferred(keyspacePrefixSize+len(it.Key), it.RecordSize())
	space.appendKey(op.Key[:0], it.Key)
	it.PutRecord(op.Value)
	b.fail(op.Finish())
}
