package model

import (
	"fmt"
	"slices"
	"strings"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// audit brings every replica and consumer up to date, and compares each with the
// model. Transactions stay open meanwhile, and must hold up none of it.
func (w *world) audit() {
	w.note("audit")
	if w.seen["audits"]++; w.spilling() {
		w.seen["audits beside a spilled transaction"]++
	}
	w.boundSeqnos()
	w.checkActiveBackfill()
	w.checkActiveCounts()
	w.checkManifest(w.active())
	w.checkLog(w.active())
	w.auditCopies()
}

func (w *world) auditCopies() {
	reached := w.awaitReplicas()
	for _, s := range w.sites[1:] {
		w.mustEqual(w.model.docs(), w.backfill(s), "a stream of the replica %v", s)
		w.checkKeys(s, protocol.OpGetReplica, anyName)
		w.awaitManifest(s)
		w.checkCounts(s)
		w.checkLog(s)
		w.checkReplicaRollbacks(s)
	}
	for _, c := range w.consumers {
		if c.conn != nil {
			c.awaitCopy()
		}
		w.checkConsumer(c)
	}
	for _, s := range w.sites {
		s.caughtUp(reached)
	}
}

func (w *world) checkActiveBackfill() {
	w.mustEqual(w.model.docs(), w.backfill(w.active()), "a stream of %v from the start", w.active())
}

// backfill returns what a new consumer gets from a site.
func (w *world) backfill(s *site) docs {
	c := w.newConsumer(s, filter{})
	c.catchUp()
	return c.copy()
}

func (c *consumer) copy() docs {
	all := docs{}
	for _, s := range c.shards {
		all = all.with(s.docs)
	}
	return all
}

// catchUp resumes on a new connection, reads to the latest change, and stops.
func (c *consumer) catchUp() {
	c.disconnect()
	c.connect(0)
	defer c.disconnect()
	testbed.Eventually(c.w.t, c.String()+" has its streams", func() bool {
		for c.request(protocol.StreamToLatest); c.any(streaming); {
			c.receive()
		}
		return !c.any(closed)
	})
}

// checkConsumer catches a consumer up with a site that has everything.
func (w *world) checkConsumer(c *consumer) {
	w.note("%v catches up", c)
	c.catchUp()
	for _, s := range c.shards {
		h := w.model.histories[s.vb]
		w.mustEqual(c.wanted(s, h.last().docs), s.docs, "the copy of %v in vbucket %d", c, s.vb)
		s.current = h.reached()
	}
}

// awaitCopy reads open streams, of a site that has everything, until the copy is
// the model's and no snapshot is left open.
func (c *consumer) awaitCopy() {
	c.w.note("%v reads until it has everything", c)
	behind := func(s *shard) bool {
		return s.state == streaming && (s.marker != nil || c.wanted(s, c.w.model.histories[s.vb].last().docs).diff(s.docs, c.w.now) != "")
	}
	testbed.Eventually(c.w.t, c.String()+" has its streams", func() bool {
		for c.request(0); slices.ContainsFunc(c.shards, behind); {
			c.receive()
		}
		return !c.any(closed)
	})
}

// describe says where a consumer is, and what it lacks.
func (c *consumer) describe() (text string) {
	for _, s := range c.shards {
		h := c.w.model.histories[s.vb]
		text += fmt.Sprintf("vbucket %d has reached %d, and the copy is at %d of %v, with the marker %v open\n%s",
			s.vb, h.reached(), s.position, s.snapshot, s.marker, c.wanted(s, h.last().docs).diff(s.docs, c.w.now))
	}
	return text
}

// awaitReplicas starts and connects every replica, and waits until each has all
// of the active's history on disk. It returns how far that is.
func (w *world) awaitReplicas() (reached []document.Seqno) {
	for _, s := range w.sites[1:] {
		if s.line.clear(); !s.running() {
			w.startSite(s)
		}
	}
	for _, s := range w.active().standings()[:len(w.model.histories)] {
		reached = append(reached, s.high)
	}
	for _, s := range w.sites[1:] {
		w.awaitReplica(s)
	}
	return reached
}

func (w *world) awaitReplica(s *site) {
	w.note("wait for the replica %v", s)
	lacks := ""
	defer func() {
		if lacks != "" {
			w.t.Logf("%s; it reports %v", lacks, s.kv.Stats("replica"))
		}
	}()
	testbed.Eventually(w.t, "a replica has caught up", func() bool {
		want, got := w.active().standings(), s.standings()
		for vb := range want {
			if got[vb].persisted != want[vb].high || got[vb].uuid != want[vb].uuid {
				lacks = fmt.Sprintf("vbucket %d is at %+v on the active and at %+v on %v", vb, want[vb], got[vb], s)
				w.clearIfStranded(s)
				return false
			}
		}
		lacks = ""
		return true
	})
}

// checkLog sees that no actor has panicked, and that none has failed at its work.
func (w *world) checkLog(s *site) {
	for line := range strings.Lines(s.Log.String()) {
		w.must(!strings.Contains(line, "[ERROR]"), "%v has logged an error: %s", s, line)
	}
}
