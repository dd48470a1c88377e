package vbucket

import (
	"slices"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

var errUnsettled = protocol.Errorf(protocol.StatusTryAgain, "the vbucket is in the middle of a replicated snapshot")

// look has the next run's flusher take a view. Nothing else can write to the
// vbucket between that run's commit and the view.
func (vb *core) look(m *messages.Look) {
	if vb.admitLook(m) {
		vb.checkpoint.looks = append(vb.checkpoint.looks, m)
		vb.announce(messages.Urgent)
	}
}

// admitLook reports whether a view could be taken now, and refuses the look if not.
func (vb *core) admitLook(m *messages.Look) bool {
	switch {
	case vb.record.State == document.Missing:
		m.Fail(vb.wrongState())
	case !vb.whole():
		m.Fail(errUnsettled)
	default:
		return true
	}
	return false
}

// checkLooks returns the looks that the run being cut can still serve.
func (vb *core) checkLooks(looks []*messages.Look) []*messages.Look {
	return slices.DeleteFunc(looks, func(m *messages.Look) bool { return !vb.admitLook(m) })
}
