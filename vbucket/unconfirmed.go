package vbucket

import (
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/messages"
)

// In a cluster, a durable write may be lost with its leader until it is committed, so
// nobody may learn of it before. A command that meets one runs, and its answer waits.
//
// The vbucket keeps only the seqno of the last such write. So an answer also waits for
// a plain write before that, which the same flush or an earlier one stores.

// unconfirmed reports whether a version must not be shown yet.
func (vb *core) unconfirmed(seqno document.Seqno) bool {
	return vb.persisted < seqno && seqno <= vb.promised
}

// promise notes that the latest version is a durable write's, or comes of one.
func (vb *core) promise() {
	if vb.env.Replicated {
		vb.promised = vb.record.High
	}
}

// finish answers a command that has seen a version, once that may be shown.
func (vb *core) finish(r *messages.Request, seen document.Seqno) {
	if !vb.unconfirmed(seen) {
		r.Caller.Finished()
		return
	}
	r.Caller.Delayed()
	w := vb.waitersFor(seen)
	w.requests = append(w.requests, r)
}

// lookUp answers a transaction likewise. Its keys are fenced, so the answer still holds then.
func (vb *core) lookUp(m *messages.Lookup) {
	found, err := vb.answerLookup(m.Span)
	if found.Item == nil || !vb.unconfirmed(found.Item.Seqno) {
		m.Answer(found, err)
		return
	}
	w := vb.waitersFor(found.Item.Seqno)
	w.callbacks = append(w.callbacks, func(err error) { m.Answer(found, err) })
}

// waitersFor returns those who are answered when a seqno that is not yet on disk is.
func (vb *core) waitersFor(seqno document.Seqno) *waiters {
	if vb.flush != nil && seqno <= vb.flush.high {
		return &vb.flush.waiters
	}
	return &vb.checkpoint.waiters
}
