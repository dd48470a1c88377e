package vbucket

// A replica applies a snapshot as it arrives, so that its size is no matter, and
// its own streams may see only the points between two. On a slow line the end of
// each comes with the start of the next, and no flusher would ever chance upon
// such a point. So a replica that has streams stops there until its checkpoint is
// stored, and has views taken of it for the streams that need the disk.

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

// unshown reports whether a checkpoint closed now would bring streams further.
func (vb *core) unshown() bool {
	shown := vb.published
	if f := vb.flush; f != nil && f.settled {
		shown = f.closed.High
	}
	return len(vb.cursors) > 0 && vb.record.High > shown && vb.whole()
}

// awaited reports whether anybody would lose by half a snapshot joining the checkpoint.
func (vb *core) awaited() bool {
	cp := &vb.checkpoint
	return vb.whole() && (len(cp.views) > 0 || (!cp.since.IsZero() && vb.unshown()))
}

// afterClose calls back once the open checkpoint, which must be due, is closed and
// stored.
func (vb *core) afterClose(callback func(error)) {
	vb.checkpoint.callbacks = append(vb.checkpoint.callbacks, callback)
	vb.announce(messages.Urgent)
}

// viewsForStreams asks, as a replica's checkpoint closes, for a view for each
// stream that the checkpoint alone will not bring up to date. By the time that one
// could ask for itself, the next snapshot may have begun.
func (vb *core) viewsForStreams() (views []*messages.OpenView) {
	if !vb.record.State.Follows() || !vb.unshown() {
		return nil
	}
	for c := range vb.cursors {
		if vb.persisted > vb.published || c.Sent.Load() < c.Missed.Load() {
			request := &messages.OpenView{}
			request.OnAnswer(func(view *store.View, err error) {
				if err == nil {
					c.OfferView(view)
				}
			})
			views = append(views, request)
		}
	}
	return views
}

func lastSeqno(changes []messages.Change) document.Seqno {
	for i := len(changes) - 1; i >= 0; i-- {
		if seqno := changes[i].Seqno(); seqno != 0 {
			return seqno
		}
	}
	return 0
}
