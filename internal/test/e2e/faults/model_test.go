package faults

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
)

const modelVBuckets = 4

type name struct {
	collection document.CollectionID
	key        string
}

func (n name) vbucket() document.VBucketID { return document.VBucketOf([]byte(n.key), modelVBuckets) }

// doc is a document. The zero value is none.
type doc struct {
	value  string
	cas    uint64
	expiry document.Time
}

func (d doc) String() string {
	return fmt.Sprintf("%.40q (%d bytes, CAS %d, expiry %d)", d.value, len(d.value), d.cas, d.expiry)
}

func (d doc) visible(now document.Time) bool { return d != doc{} && (d.expiry == 0 || d.expiry >= now) }

// docs are the contents of a bucket.
type docs map[name]doc

func (s docs) at(now document.Time) docs {
	live := maps.Clone(s)
	live.remove(func(n name) bool { return !s[n].visible(now) })
	return live
}

func (s docs) remove(doomed func(name) bool) {
	maps.DeleteFunc(s, func(n name, _ doc) bool { return doomed(n) })
}

func (s docs) usage() map[document.CollectionID]document.Usage {
	usage := map[document.CollectionID]document.Usage{}
	for n, d := range s {
		usage[n.collection] = usage[n.collection].Plus(document.Usage{Items: 1, Bytes: int64(len(n.key) + len(d.value))})
	}
	return usage
}

// diff describes how got differs, or returns "".
func (s docs) diff(got docs) string {
	var lines []string
	both := maps.Clone(s)
	maps.Copy(both, got)
	for n := range both {
		if s[n] != got[n] {
			lines = append(lines, fmt.Sprintf("%v in vbucket %d: want %v, got %v\n", n, n.vbucket(), s[n], got[n]))
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, "")
}

// seqnos has one for each vbucket.
type seqnos [modelVBuckets]document.Seqno

// step is one acknowledged change.
type step struct {
	// A plain write has a seqno, and survives a crash if its vbucket got that far.
	vbucket document.VBucketID
	seqno   document.Seqno
	// A commit or a manifest has none. It survives whole, with the plain writes
	// through needs, unless it is doubtful: power was lost before its answer.
	needs    seqnos
	doubtful bool

	writes   docs
	emptied  []document.CollectionID
	manifest *collections.Manifest
}

// state is what a bucket holds.
type state struct {
	docs     docs
	manifest *collections.Manifest
}

func (s *state) apply(change step) {
	maps.Copy(s.docs, change.writes)
	s.docs.remove(func(n name) bool { return slices.Contains(change.emptied, n.collection) })
	if change.manifest != nil {
		s.manifest = change.manifest
	}
}

// model is a bucket as a map, with the changes since it was last started.
type model struct {
	state
	started state
	history []step
	// issued is the last plain write, and promised the last that must survive.
	issued, promised seqnos
}

func newModel(s state) *model {
	return &model{state: s, started: state{maps.Clone(s.docs), s.manifest}}
}

func (m *model) record(change step) {
	m.apply(change)
	m.history = append(m.history, change)
	m.issued[change.vbucket] = max(m.issued[change.vbucket], change.seqno)
	if !change.doubtful {
		m.promise(change.needs)
	}
}

func (m *model) promise(through seqnos) {
	for id, seqno := range through {
		m.promised[id] = max(m.promised[id], seqno)
	}
}

func (s seqnos) reaches(other seqnos) bool {
	for id := range s {
		if s[id] < other[id] {
			return false
		}
	}
	return true
}

// outcomes returns the states that are right after a crash that left the
// vbuckets at those seqnos: one, or two if a change is doubtful.
func (m *model) outcomes(kept seqnos) []state {
	without, with := state{maps.Clone(m.started.docs), m.started.manifest}, state{maps.Clone(m.started.docs), m.started.manifest}
	possible := false
	for _, change := range m.history {
		if change.seqno > kept[change.vbucket] {
			continue
		}
		if with.apply(change); change.doubtful {
			// A manifest is stored ahead of its events, so it can outlive earlier writes.
			possible = change.manifest != nil || kept.reaches(change.needs)
		} else {
			without.apply(change)
		}
	}
	if possible {
		return []state{without, with}
	}
	return []state{without}
}
