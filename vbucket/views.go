package vbucket

import (
	"slices"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

var errUnsettled = protocol.Errorf(protocol.StatusTryAgain, "the vbucket is in the middle of a replicated snapshot")

// openView has the flusher of the open checkpoint take a view. Nothing else can
// write to the vbucket between that checkpoint's commit and the view.
func (vb *core) openView(m *messages.OpenView) {
	if vb.admitView(m) {
		vb.checkpoint.views = append(vb.checkpoint.views, m)
		vb.announce(messages.Urgent)
	}
}

// admitView reports whether a view could be taken now, and refuses the request if not.
func (vb *core) admitView(m *messages.OpenView) bool {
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

// checkViews returns the requests that the closing checkpoint can still serve.
func (vb *core) checkViews(views []*messages.OpenView) []*messages.OpenView {
	return slices.DeleteFunc(views, func(m *messages.OpenView) bool { return !vb.admitView(m) })
}
