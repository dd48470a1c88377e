package store

import (
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
)

// checkpointRecords keeps the collection records in step with a checkpoint's events.
type checkpointRecords struct {
	batch  *Batch
	cp     *Checkpoint
	edit   *ledgerEdit
	stored document.Seqno // events up to here are in the records already
}

// A keptEdit is what a vbucket's last checkpoint with events left on disk. Collections
// are often added one by one, and each would read back the page of the one before.
// Whoever uses one takes it, so that a batch which fails leaves none behind.
type keptEdit struct {
	*ledgerEdit
	high document.Seqno
}

// write adds the records that have changed.
func (r *checkpointRecords) write() {
	if r.edit == nil {
		return
	}
	r.edit.write(r.batch)
	if len(r.edit.scopes) <= 1 && len(r.edit.collections) <= 1 {
		r.batch.edits = append(r.batch.edits, &keptEdit{r.edit, max(r.stored, r.cp.High)})
	}
}

// open reads the records on first use, and returns nil if that fails.
func (r *checkpointRecords) open() *ledgerEdit {
	if r.edit != nil {
		return r.edit
	}
	last := r.batch.store.lastEdits[r.cp.VBucket.VBucket].Swap(nil)
	if last != nil && last.partition == r.cp.Partition {
		r.edit, r.stored = last.ledgerEdit, last.high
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
	endsLife := e.Kind == collections.Begin || e.Kind == collections.End
	if e.Seqno > r.stored {
		if e.Kind == collections.Begin {
			r.batch.fail(r.edit.loadCollection(e.Collection.ID))
			endsLife = r.edit.Open[e.Collection.ID] != nil
		}
		r.batch.fail(r.edit.apply(&e))
	}
	if endsLife {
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
