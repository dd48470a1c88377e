package vbucket

import (
	"slices"
	"time"

	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/internal/protocol"
	"github.com/settee/settee/messages"
)

var errUnsettled = protocol.Errorf(protocol.StatusTryAgain,
	"the vbucket is in the middle of a large transaction or of a replicated snapshot")

type waitingLook struct {
	*messages.Look
	since time.Time
}

// settled reports whether the disk, once flushed, holds only what is committed
// and consistent: in the span, or everywhere if that is nil.
func (vb *core) settled(span *document.Span) bool {
	return vb.whole() && !vb.fences.spilledIn(span)
}

// look has the next run's flusher take a view. Nothing else can write to the
// vbucket between that run's commit and the view.
func (vb *core) look(m *messages.Look) {
	if vb.admitLook(waitingLook{m, vb.now}) {
		vb.checkpoint.looks = append(vb.checkpoint.looks, m)
		vb.announce(messages.Urgent)
	}
}

// admitLook reports whether a view could be taken now. If not, the look is made
// to wait, or refused.
func (vb *core) admitLook(l waitingLook) bool {
	switch {
	case vb.record.State == document.Missing:
		l.Fail(vb.wrongState())
	case vb.settled(l.Span):
		return true
	case l.Wait && !vb.overdue(l.since):
		vb.looks = append(vb.looks, l)
	default:
		l.Fail(errUnsettled)
	}
	return false
}

// checkLooks returns the looks that the run being cut can still serve.
func (vb *core) checkLooks(looks []*messages.Look) []*messages.Look {
	return slices.DeleteFunc(looks, func(m *messages.Look) bool { return !vb.admitLook(waitingLook{m, vb.now}) })
}

func (vb *core) retryLooks() {
	waiting := vb.looks
	vb.looks = nil
	for _, l := range waiting {
		if vb.admitLook(l) {
			vb.look(l.Look)
		}
	}
}
