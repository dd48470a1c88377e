package vbucket

import (
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
)

// follow weaves into the checkpoint the events that lead to a manifest. A
// replica takes its events from its stream instead.
func (vb *core) follow(u *collections.Update) {
	if vb.record.State != document.Active {
		return
	}
	vb.ledger.Follow(u, func(e collections.Event) {
		e.Seqno = vb.record.High + 1
		if e.Kind == collections.Modify && e.Collection.ID == document.DefaultCollection {
			e.DefaultHigh = vb.ledger.Open[e.Collection.ID].HighItem
		}
		vb.weave(&e)
	})
}

func (vb *core) weave(e *collections.Event) {
	if (e.Kind == collections.Begin || e.Kind == collections.End) && vb.ledger.Open[e.Collection.ID] != nil {
		vb.sealEarly()
	}
	if ended := vb.ledger.Apply(e); ended != nil {
		vb.total = vb.total.Minus(ended.Usage)
	}
	if e.Kind == collections.Modify {
		if c := vb.ledger.Open[e.Collection.ID]; c != nil {
			vb.touch(c)
		}
	}
	w := store.EventWrite(e, document.TimeOf(vb.now))
	vb.advance(&w.Meta)
	vb.lastEvent = e.Seqno
	vb.add(w)
	vb.changed()
}

// become changes the vbucket's state.
func (vb *core) become(state document.VBucketState, manifest *collections.Update) {
	if state != vb.record.State {
		if state == document.Active && vb.record.State != document.Missing {
			// What it writes from now on is not what its source wrote. Half a
			// snapshot is no point that the two ever shared.
			at := vb.record.High
			if at < vb.record.Snapshot.End {
				at = vb.record.Snapshot.Start
			}
			vb.branch(vb.failover.With(store.NewBranch(at)))
			if high := vb.record.High; vb.record.Purge > high { // its source's, from a first snapshot
				vb.record.Purge, vb.record.PurgedEvent = high, min(vb.record.PurgedEvent, high)
				vb.finishFirstSnapshot(nil)
			}
		}
		if !state.Follows() {
			vb.source = nil
		}
		vb.record.State, vb.locks = state, documentLocks{}
		vb.endStreams()
		vb.changed()
	}
	if manifest != nil {
		vb.follow(manifest)
	}
}

func (vb *core) branch(log document.FailoverLog) {
	vb.failover, vb.checkpoint.branched = log, true
	vb.changed()
}

// reset empties the vbucket by moving it to its next partition. It runs as a
// checkpoint closes, so that the move and the deletion of the old partition share
// a batch.
func (vb *core) reset(state document.VBucketState) {
	next := store.VBucket{Partition: vb.record.Partition, State: state, MaxCAS: vb.record.MaxCAS}
	next.Incarnation++
	vb.load(store.Loaded{VBucket: next, Ledger: collections.NewLedger()})
	cp := &vb.checkpoint
	cp.sealed, cp.sealedBytes, cp.early, cp.erased = nil, 0, nil, nil
	if !state.Follows() {
		vb.source = nil
	}
	vb.endStreams()
	vb.branch(document.FailoverLog{store.NewBranch(0)})
}
