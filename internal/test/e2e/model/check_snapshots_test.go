package model

import (
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// marker is a snapshot that a stream has announced and not yet completed.
type marker struct {
	document.Snapshot
	met map[name]bool
}

// announce checks a marker against the snapshot before it. One that was broken
// off has left out old versions, so the next must go at least as far.
func (c *consumer) announce(s *shard, next document.Snapshot) {
	w := c.w
	w.note("%v gets a marker for %v in vbucket %d", c, next, s.vb)
	w.must(next.End > s.position, "%v is at %d in vbucket %d, and gets a marker for %v", c, s.position, s.vb, next)
	if s.marker != nil {
		w.must(next.Start == s.marker.Start && next.End >= s.marker.End,
			"a snapshot is never completed: %v is at %d of %v in vbucket %d, and gets a marker for %v", c, s.position, s.marker.Snapshot, s.vb, next)
	} else if s.snapshot.Start < s.position && s.position < s.snapshot.End {
		w.must(next.End >= s.snapshot.End, "%v resumes at %d of %v in vbucket %d, and gets a marker for %v", c, s.position, s.snapshot, s.vb, next)
		w.seen["resumes within a snapshot"]++
	}
	s.marker = &marker{next, map[name]bool{}}
	if c.site == w.active() && !c.trusting {
		w.model.streamed[s.vb] = max(w.model.streamed[s.vb], next.End)
	}
}

// advance checks that a change is in order, and within its snapshot.
func (c *consumer) advance(s *shard, seqno document.Seqno) {
	c.w.must(s.marker != nil, "%v gets the seqno %d of vbucket %d outside any snapshot", c, seqno, s.vb)
	c.w.must(s.position < seqno && s.marker.Start <= seqno && seqno <= s.marker.End,
		"%v is at %d of %v in vbucket %d, and gets the seqno %d", c, s.position, s.marker.Snapshot, s.vb, seqno)
	s.position, s.snapshot = seqno, s.marker.Snapshot
}

func (c *consumer) meet(s *shard, n name) {
	c.w.must(!s.marker.met[n], "a key comes twice in a snapshot: %v gets %v again at %d of %v", c, n, s.position, s.snapshot)
	s.marker.met[n] = true
}

// complete checks that the copy, at the end of a snapshot, is what the vbucket held
// at that seqno. That rules out an uncommitted write and half a commit as well.
func (c *consumer) complete(s *shard) {
	w, h := c.w, c.w.model.histories[s.vb]
	w.seen["snapshots"]++
	if s.marker = nil; w.spilling() {
		w.seen["snapshots beside a spilled transaction"]++
	}
	if c.trusting {
		return
	}
	first, last := h.around(s.position)
	for _, v := range h[first:last] {
		if c.wanted(s, v.docs).diff(s.docs, w.now) == "" {
			return
		}
	}
	w.mustEqual(c.wanted(s, h[last].docs), s.docs, "the copy of %v, at the end of %v in vbucket %d,", c, s.snapshot, s.vb)
}

// ended checks why a stream ends. Only what was dropped or flushed, or a replica
// that starts over, may end one within a snapshot.
func (c *consumer) ended(s *shard, reason protocol.EndReason) {
	w := c.w
	w.note("%v is told of the end %d at %d in vbucket %d", c, reason, s.position, s.vb)
	switch {
	case reason == protocol.EndOK:
		if s.marker != nil {
			w.t.Fatalf("a snapshot is never completed: %v is at %d of %v in vbucket %d, and its stream ends", c, s.position, s.marker.Snapshot, s.vb)
		}
		s.state = finished
	case reason == protocol.EndStateChanged && (s.legacy || c.site != w.active()):
		s.state = closed
	case reason == protocol.EndFilterEmpty:
		w.must(len(s.docs) == 0, "the filter of %v has ended, and its copy has %v", c, s.docs)
		w.must(c.prune(s) && s.state == retired, "the filter of %v has ended, and not all of it was dropped", c)
	default:
		w.t.Fatalf("the stream of %v in vbucket %d ends with the reason %d", c, s.vb, reason)
	}
}
