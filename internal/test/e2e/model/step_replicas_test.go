package model

import (
	"net/http"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// anyReplica calls do with one, if the seed has any.
func (w *world) anyReplica(do func(*site)) {
	if w.replicas > 0 {
		do(pick(w.rng, w.sites[1:]...))
	}
}

func (w *world) toggleReplica() {
	w.anyReplica(func(s *site) {
		if s.running() {
			w.note("stop %v", s)
			w.stopSite(s)
		} else {
			w.note("start %v", s)
			w.startSite(s)
		}
	})
}

func (w *world) crashReplica() {
	w.anyReplica(func(s *site) {
		if s.running() {
			w.busyUntilDark(s)
			w.killSite(s)
		}
		w.startSite(s)
	})
}

func (w *world) replaceReplica() { w.anyReplica(w.clear) }

// clear starts a replica on an empty disk.
func (w *world) clear(s *site) {
	w.note("%v starts with no data", s)
	w.stopSite(s)
	s.Disk, s.reached = vfs.NewCrashableMem(), make([]document.Seqno, len(s.reached))
	w.startSite(s)
}

func (s *site) disownsSource() bool {
	return strings.Contains(s.kv.Stats("replica")["replica_error"], "shares no history")
}

// clearIfStranded does as an operator is told to, if the active's history was
// replaced by one in which a replica has no part.
func (w *world) clearIfStranded(s *site) {
	if !s.diverged || !s.disownsSource() {
		return
	}
	ours, theirs := s.standings(), s.source.standings()
	for vb := range w.vbuckets {
		ourLog, theirLog := s.failoverLog(vb), s.source.failoverLog(vb)
		for _, b := range ourLog {
			ourEnd, _ := ourLog.End(b.UUID, ours[vb].high)
			if theirEnd, known := theirLog.End(b.UUID, theirs[vb].high); known && min(ourEnd, theirEnd, ours[vb].high) > 0 {
				return
			}
		}
	}
	w.seen["replicas that shared no history"]++
	w.clear(s)
}

// loseDirectory starts the active on an empty disk, as if its own had failed to
// mount. The replicas keep what they have until it is back.
func (w *world) loseDirectory() {
	if w.replicas == 0 {
		return
	}
	w.quiesce()
	if len(w.model.docs()) == 0 {
		return
	}
	w.auditCopies()
	active := w.active()
	w.note("%v starts with no data", active)
	w.seen["sources that came back empty"]++
	w.stopSite(active)
	disk := active.Disk
	active.Disk = vfs.NewCrashableMem()
	w.startSite(active)
	for _, s := range w.sites[1:] {
		if s.source == active {
			testbed.Eventually(w.t, "a replica says that its source is a stranger", s.disownsSource)
		}
		w.checkKeys(s, protocol.OpGetReplica, anyName)
	}
	w.stopSite(active)
	active.Disk = disk
	w.startSite(active)
	w.recovered()
}

// stallLine lets a replica have only a few more bytes, or all again.
func (w *world) stallLine() {
	w.anyReplica(func(s *site) {
		if w.oneIn(3) {
			w.note("the line of %v is clear", s)
			s.line.clear()
			return
		}
		bytes := w.rng.IntN(2000)
		w.note("the line of %v stalls after %d bytes", s, bytes)
		s.line.stallAfter(bytes)
	})
}

// diverge notes that the active is about to leave some of its history.
func (w *world) diverge() {
	for _, s := range w.sites[1:] {
		s.diverged = true
	}
	for _, c := range w.consumers {
		c.disconnect()
	}
}

// failOver promotes the first replica, and makes the old active the last.
func (w *world) failOver() {
	if w.replicas == 0 {
		return
	}
	old, heir := w.sites[0], w.sites[1]
	if heir.diverged {
		w.auditCopies()
	}
	if !heir.running() {
		w.startSite(heir)
	}
	pick(w.rng, (*world).switchOver, (*world).failOverLosslessly, (*world).failOverAbruptly)(w)
	w.noteBranches()
	w.promiseAll()
	w.model.inherited, heir.marked, heir.diverged = true, true, false
	for _, c := range w.consumers {
		if c.site == old {
			c.site = heir
		}
	}
	if old.marked || w.oneIn(2) {
		w.note("%v starts once as it was", old)
		w.startSite(old)
		w.stopSite(old)
	}
	w.wire()
	w.startSite(old)
	w.checkActiveBackfill()
	w.checkActiveCounts()
}

func (w *world) promote() {
	w.note("promote %v", w.sites[1])
	w.sites[1].call(http.MethodPost, ownRoutes+"/promote", "")
}

// succeed puts the promoted replica in the place of the active, which has stopped.
func (w *world) succeed() {
	for _, c := range w.consumers {
		c.disconnect()
	}
	w.sites = append(w.sites[1:], w.sites[0])
	w.active().source = nil
	w.connectLines()
}

// quiesce leaves the active with nothing that it would write by itself.
func (w *world) quiesce() {
	w.endTransactions(anyTransaction)
	w.compact()
	w.boundSeqnos()
}

// switchOver promotes a replica that may lag while its source still answers, which loses nothing.
func (w *world) switchOver() {
	w.seen["promotions beside a live source"]++
	w.quiesce()
	w.sites[1].line.clear()
	w.promote()
	w.stopSite(w.active())
	w.succeed()
	w.checkSuccession()
}

// failOverLosslessly kills an active whose replicas have everything. Nobody has
// any reason to roll back, the old active included.
func (w *world) failOverLosslessly() {
	w.seen["promotions with nothing lost"]++
	w.quiesce()
	w.auditCopies()
	w.killSite(w.active())
	w.promote()
	w.succeed()
	w.checkSuccession()
}

func (w *world) failOverAbruptly() {
	w.seen["promotions of a replica that may lag"]++
	w.diverge()
	w.active().diverged = true
	w.killSite(w.active())
	w.promote()
	w.succeed()
	w.inherit()
}
