package model

import (
	"slices"

	"github.com/settee/settee/internal/model/document"
)

func (w *world) noteBranches() {
	for vb := range w.model.branches {
		w.model.branches[vb] = w.active().failoverLog(vb).UUID()
	}
}

// kept returns the seqno through which the active shares the model's history.
func (w *world) kept(vb int, high document.Seqno) document.Seqno {
	kept, known := w.active().failoverLog(vb).End(w.model.branches[vb], high)
	w.must(known, "vbucket %d has forgotten the UUID that it had before", vb)
	return kept
}

// contentsOf returns what a site holds whose seqnos may not be the model's.
func (w *world) contentsOf(s *site) docs {
	c := w.newConsumer(s, filter{})
	c.trusting = true
	c.catchUp()
	return c.copy()
}

// recovered checks an active that has just started. Each vbucket holds a prefix of
// its history with all that was promised, and each commit is in all of its
// vbuckets or in none. The model is then cut back to match.
func (w *world) recovered() {
	m, redone := w.model, change{}
	// A manifest is stored ahead of its events, which a start sends out again.
	if doubt := m.doubtful; doubt != nil && w.active().manifest().UID == doubt.from.UID {
		m.manifest, m.highest = doubt.from, doubt.highest
	} else if doubt != nil {
		redone = doubt.change
	}
	m.doubtful = nil
	w.checkManifest(w.active())

	standings, contents := w.active().standings(), w.contentsOf(w.active())
	present, absent := map[int]bool{}, map[int]bool{}
	for vb, h := range m.histories {
		kept := w.kept(vb, standings[vb].high)
		w.note("vbucket %d has kept %d of %d", vb, kept, h.reached())
		w.must(kept >= m.streamed[vb], "vbucket %d is back at %d, and has taken back what it streamed through %d", vb, kept, m.streamed[vb])
		first, last := w.match(vb, kept, m.share(contents, vb), redone.emptied)
		for i, v := range h {
			// A commit takes no seqno where it only creates a document and deletes it again.
			present[v.commit] = present[v.commit] || (i <= first && v.high > v.low)
			absent[v.commit] = absent[v.commit] || i > last
		}
		if last < len(h)-1 {
			w.seen["vbuckets that lost writes in a crash"]++
		}
		m.histories[vb] = h[:last+1]
		m.histories[vb].bound(kept)
	}
	for commit := range present {
		w.must(commit == 0 || !present[commit] || !absent[commit], "transaction %d has survived in some vbuckets only", commit)
	}
	m.record(redone, w.now)
	w.boundSeqnos()
	w.noteBranches()
	w.promiseAll()
	w.checkActiveCounts()
}

// match returns the first and the last version that a vbucket may have come back at.
func (w *world) match(vb int, kept document.Seqno, got docs, emptied []document.CollectionID) (first, last int) {
	h := w.model.histories[vb]
	first, last = h.around(kept)
	for i, v := range h {
		if v.promised {
			w.must(i <= last, "durable writes are lost: vbucket %d is back at %d, and had promised more than %d", vb, kept, v.low-1)
			first = max(first, i)
		}
	}
	equal := func(v version) bool { return v.docs.without(emptied...).diff(got, w.now) == "" }
	found := slices.IndexFunc(h[first:last+1], equal)
	w.must(found >= 0, "vbucket %d is back at %d, and holds no prefix of its history:\n%s", vb, kept, h[first].docs.without(emptied...).diff(got, w.now))
	for !equal(h[last]) {
		last--
	}
	return first + found, last
}

// inherit checks a replica that was promoted however far behind it was, and makes
// what it has the model. It may be within a snapshot, so all that is promised is
// that each of its documents was once committed.
func (w *world) inherit() {
	m := w.model
	manifest, contents := w.active().manifest(), w.contentsOf(w.active())
	for vb, h := range m.histories {
		for n, d := range m.share(contents, vb) {
			w.must(slices.ContainsFunc(h, func(v version) bool { return v.docs[n] == d }), "the promoted replica has %v as %v, which was never committed", n, d)
		}
		kept := w.active().failoverLog(vb)[0].Seqno
		first, last := h.around(kept)
		// What it got of a snapshot can stand for any of the later changes.
		v := version{docs: m.share(contents, vb), low: kept, high: document.MaxSeqno, made: w.now, promised: true}
		for _, later := range h[first+1:] {
			v.made, v.emptied = min(v.made, later.made), slices.Concat(v.emptied, later.emptied)
			v.buried = slices.Concat(v.buried, later.buried)
			for n, d := range later.docs {
				if d.expired(w.now) {
					v.buried = append(v.buried, n.collection)
				}
			}
		}
		if kept == 0 { // nor has it been told whose tombstones its source had purged
			v.made, v.buried = 0, append(v.buried, idsOf(manifest.Collections())...)
		}
		for i := first + 1; i <= last; i++ {
			h[i].high = document.MaxSeqno
		}
		m.histories[vb], m.streamed[vb] = append(h[:last+1], v), min(m.streamed[vb], kept)
	}
	m.highest = 0 // it may never have heard of the later IDs
	m.setManifest(manifest)
	w.boundSeqnos()
}
