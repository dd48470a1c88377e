package vbucket

// A replica applies a snapshot as it arrives, so that its size is no matter, and
// its own streams may see only the points between two. On a slow line the end of
// each comes with the start of the next, and no flusher would ever chance upon
// such a point. So a replica that has streams stops there until its run is stored,
// and has views taken of that run for the streams that need the disk.

import (
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// whole reports whether the vbucket has all of its latest snapshot, or none of it.
func (vb *core) whole() bool {
	r := &vb.record
	return !r.State.Follows() || r.High >= r.Snapshot.End || r.High == r.Snapshot.Start
}

// unshown reports whether a run cut now would bring streams further.
func (vb *core) unshown() bool {
	shown := vb.published
	if f := vb.flight; f != nil && f.settled {
		shown = f.run.High
	}
	return len(vb.cursors) > 0 && vb.record.High > shown && vb.whole()
}

// awaited reports whether anybody would lose by half a snapshot joining the checkpoint.
func (vb *core) awaited() bool {
	cp := &vb.checkpoint
	return vb.whole() && (len(cp.looks) > 0 || (!cp.since.IsZero() && vb.unshown()))
}

// afterCut calls back once the next run, which must be due, is cut and stored.
func (vb *core) afterCut(callback func(error)) {
	vb.checkpoint.callbacks = append(vb.checkpoint.callbacks, callback)
	vb.announce(messages.Urgent)
}

// looksForStreams asks, as a replica's run is cut, for a view for each stream that
// the run alone will not bring up to date. By the time that one could ask for
// itself, the next snapshot may have begun.
func (vb *core) looksForStreams() (looks []*messages.Look) {
	if !vb.record.State.Follows() || !vb.unshown() {
		return nil
	}
	for c := range vb.cursors {
		if vb.persisted > vb.published || c.Sent.Load() < c.Missed.Load() {
			look := &messages.Look{}
			look.OnAnswer(func(view *store.View, err error) {
				if err == nil {
					c.OfferView(view)
				}
			})
			looks = append(looks, look)
		}
	}
	return looks
}

func lastSeqno(changes []messages.Change) document.Seqno {
	for i := len(changes) - 1; i >= 0; i-- {
		if seqno := changes[i].Seqno(); seqno != 0 {
			return seqno
		}
	}
	return 0
}
