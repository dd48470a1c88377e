package model

import (
	"slices"

	"github.com/settee/settee/internal/model/document"
)

// A rollback needs a reason: the copy has what its source lacks, or it missed a
// deletion that has been purged. One that was due and did not come shows in the
// comparison of the copies.

// following is what is known of a replica since the last audit.
type following struct {
	// reached is how far it was then.
	reached []document.Seqno
	// diverged is set if it may hold a history that the active has left.
	diverged bool
	// rollbacks, with the running daemon's own count, is how many it has had since.
	rollbacks int64
}

func (s *site) caughtUp(reached []document.Seqno) {
	s.following = following{reached: reached, rollbacks: -s.Default().Metrics.Rollbacks.Load()}
}

// mayHavePurged reports whether a vbucket has had a tombstone after that seqno,
// in a wanted collection, that is old enough to be purged.
func (w *world) mayHavePurged(vb int, after document.Seqno, f filter) bool {
	wanted := func(id document.CollectionID) bool { return f.wants(w.model, id) }
	h, old := w.model.histories[vb], w.now-w.tombstoneHours
	first, _ := h.around(after)
	for _, v := range h[first:] {
		if v.high > after && v.made <= old && slices.ContainsFunc(v.buried, wanted) {
			return true
		}
		for n, d := range v.docs {
			if d.expired(old) && wanted(n.collection) {
				return true
			}
		}
	}
	return false
}

// mayRollBack reports whether a replica, or one that it follows, has had a reason
// to start over since the last audit.
func (w *world) mayRollBack(s *site) bool {
	if s.source == nil {
		return false
	}
	for vb, reached := range s.reached {
		if w.mayHavePurged(vb, reached, filter{}) {
			return true
		}
	}
	return s.diverged || w.mayRollBack(s.source)
}

func (w *world) checkReplicaRollbacks(s *site) {
	n := s.rollbacks + s.Default().Metrics.Rollbacks.Load()
	w.seen["rollbacks of replicas"] += int(n)
	w.must(n == 0 || w.mayRollBack(s), "a needless rollback: the replica %v was at %v, and has emptied %d vbuckets", s, s.reached, n)
}

func (w *world) checkRollback(c *consumer, s *shard) {
	reason := w.reasonToRollBack(c, s)
	w.must(reason != "", "a needless rollback: %v was at %d of %v in vbucket %d, which is at %+v", c, s.position, s.snapshot, s.vb, c.site.standings()[s.vb])
	w.seen["rollbacks of consumers for "+reason]++
}

func (w *world) reasonToRollBack(c *consumer, s *shard) string {
	active := w.active().standings()[s.vb]
	shared, known := w.active().failoverLog(s.vb).End(s.uuid, active.high)
	flushed := func(v version) bool {
		return v.high > s.position && slices.Contains(v.emptied, document.DefaultCollection)
	}
	missed, since := s.filter, max(s.position, s.current)
	// A copy does not learn in which scopes its source has purged drops.
	if s.scope != nil && (c.site != w.active() || w.model.inherited) {
		missed, since = filter{}, s.position
	}
	switch {
	case !known || shared < s.snapshot.End:
		return "another history"
	case s.legacy && slices.ContainsFunc(w.model.histories[s.vb], flushed):
		return "a flush that they cannot be told of"
	case (c.site != w.active() || s.position < active.purge) && w.mayHavePurged(s.vb, since, missed):
		return "a purge"
	case c.site != w.active() && (w.mayRollBack(c.site) || c.site.reached[s.vb] == 0):
		return "a replica that started over"
	}
	return ""
}
