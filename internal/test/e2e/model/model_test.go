package model

import (
	"maps"
	"slices"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
)

// version is what a vbucket held after one acknowledged change.
type version struct {
	// docs is never changed in place.
	docs docs
	// The change was complete at some seqno from low to high. Only a plain write
	// is told its own, so the others' lie between those that were seen around them.
	low, high document.Seqno
	made      hour
	// commit is the same in all the vbuckets of a transaction, and otherwise zero.
	commit int
	// buried are the collections in which the change left a tombstone, or which it
	// dropped. The drop of a scope counts for the system collection.
	buried  []document.CollectionID
	emptied []document.CollectionID
	// promised is set once a crash may not take the change back.
	promised bool
}

// history is a vbucket's versions, oldest first. It is never empty.
type history []version

func (h history) last() *version { return &h[len(h)-1] }

// reached returns a seqno that the vbucket is known to have issued.
func (h history) reached() document.Seqno {
	if v := h.last(); v.high != document.MaxSeqno {
		return v.high
	}
	return h.last().low
}

// bound notes that no change so far has a higher seqno.
func (h history) bound(high document.Seqno) {
	for i := len(h) - 1; i >= 0 && h[i].high > high; i-- {
		h[i].high = max(high, h[i].low)
	}
}

// around returns the first and the last version that the vbucket may have been
// at when it had that seqno.
func (h history) around(seqno document.Seqno) (first, last int) {
	for first+1 < len(h) && h[first+1].high <= seqno {
		first++
	}
	for last = first; last+1 < len(h) && h[last+1].low <= seqno; {
		last++
	}
	return first, last
}

// change is what one acknowledged request did.
type change struct {
	writes           docs
	commit           int
	emptied, dropped []document.CollectionID
}

// model is the active bucket as maps, with the past that a crash may return to
// and a slow consumer may be shown.
type model struct {
	vbuckets int
	// histories are those of the first few vbuckets, which have all the keys.
	histories []history
	// branches are the UUIDs under which they go on, and streamed is how far
	// each has been announced to a consumer.
	branches []document.UUID
	streamed []document.Seqno

	manifest *collections.Manifest
	// highest is the last ID that was given, and scopeOf has those of the dropped too.
	highest document.CollectionID
	scopeOf map[document.CollectionID]document.ScopeID
	// doubtful is a change of the manifest that was answered after the power failed.
	doubtful *manifestChange
	// inherited is set if the bucket was once a replica.
	inherited bool
}

type manifestChange struct {
	change
	// These are from before it.
	from    *collections.Manifest
	highest document.CollectionID
}

func newModel(vbuckets, used int) *model {
	m := &model{
		vbuckets: vbuckets, branches: make([]document.UUID, used), streamed: make([]document.Seqno, used),
		scopeOf: map[document.CollectionID]document.ScopeID{},
	}
	for range used {
		m.histories = append(m.histories, history{{docs: docs{}, high: document.MaxSeqno, promised: true}})
	}
	return m
}

func (m *model) clone() *model {
	c := *m
	c.histories, c.branches, c.streamed, c.scopeOf = nil, slices.Clone(m.branches), slices.Clone(m.streamed), maps.Clone(m.scopeOf)
	for _, h := range m.histories {
		c.histories = append(c.histories, slices.Clone(h))
	}
	return &c
}

func (m *model) vbucketOf(n name) int { return int(document.VBucketOf([]byte(n.key), m.vbuckets)) }

// share returns those of the documents that belong to a vbucket.
func (m *model) share(all docs, vb int) docs {
	return all.where(func(n name) bool { return m.vbucketOf(n) == vb })
}

func (m *model) doc(n name) doc { return m.histories[m.vbucketOf(n)].last().docs[n] }

func (m *model) docs() docs {
	all := docs{}
	for _, h := range m.histories {
		maps.Copy(all, h.last().docs)
	}
	return all
}

func (m *model) setManifest(manifest *collections.Manifest) {
	m.manifest = manifest
	for _, c := range manifest.Collections() {
		m.scopeOf[c.ID], m.highest = c.Scope, max(m.highest, c.ID)
	}
}

// record adds a version to each vbucket that a change concerns.
func (m *model) record(c change, now hour) {
	for vb, h := range m.histories {
		writes := m.share(c.writes, vb)
		if len(writes)+len(c.emptied)+len(c.dropped) == 0 {
			continue
		}
		v := version{
			docs: h.last().docs.with(writes).without(c.emptied...), low: h.reached(), high: document.MaxSeqno,
			made: now, commit: c.commit, buried: slices.Clone(c.dropped), emptied: c.emptied,
		}
		for n, d := range writes {
			if d == (doc{}) {
				v.buried = append(v.buried, n.collection)
			}
		}
		m.histories[vb] = append(h, v)
	}
}

// recordAt adds a write whose seqno is known.
func (m *model) recordAt(seqno document.Seqno, n name, d doc, now hour) {
	vb := m.vbucketOf(n)
	m.histories[vb].bound(seqno - 1)
	m.record(change{writes: docs{n: d}}, now)
	v := m.histories[vb].last()
	v.low, v.high = seqno, seqno
}
