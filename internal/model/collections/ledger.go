package collections

import (
	"github.com/settee/settee/internal/model/document"
)

// Ledger is one vbucket's own manifest: the scopes and collections that its
// events have opened, where each began, and what each holds.
type Ledger struct {
	UID     document.ManifestUID
	Highest HighestIDs
	Scopes  map[document.ScopeID]OpenScope
	Open    map[document.CollectionID]*Open
	// Dropped lists the collections whose old documents may still be on disk.
	Dropped map[document.CollectionID]Dropped

	// basis is the bucket's manifest, while the ledger is known to equal it.
	basis *Manifest
}

// OpenScope is a scope in a vbucket.
type OpenScope struct {
	Scope
	Start document.Seqno
	// Purged is the highest seqno of a purged drop of one of its collections.
	Purged document.Seqno
}

// Open is a collection in a vbucket.
type Open struct {
	*Collection
	// Start is the seqno of the latest Begin. Older items are not part of it.
	Start document.Seqno
	Stats
}

// Stats says what a collection holds in one vbucket.
type Stats struct {
	document.Usage
	// High is the seqno of the collection's latest item or event, and HighItem
	// that of its latest item: the furthest that a client without events gets.
	High, HighItem document.Seqno
	// Purged is the highest seqno of a tombstone that is gone, or a bound on it.
	// The default collection also keeps that tombstone's key; see [Stats.LastKey].
	Purged    document.Seqno
	PurgedKey string
}

// Dropped covers every life of a collection that began from Start up to, but
// not at, End.
type Dropped struct {
	ID         document.CollectionID
	Start, End document.Seqno
}

// NewLedger returns the ledger of an empty vbucket. The defaults have no events.
func NewLedger() *Ledger {
	return &Ledger{
		Scopes:  map[document.ScopeID]OpenScope{document.DefaultScope: {Scope: defaultScope}},
		Open:    map[document.CollectionID]*Open{document.DefaultCollection: {Collection: defaultCollection}},
		Dropped: map[document.CollectionID]Dropped{},
	}
}

// Manifest returns what the ledger has open.
func (l *Ledger) Manifest() *Manifest {
	scopes := make([]Scope, 0, len(l.Scopes))
	for _, s := range l.Scopes {
		scopes = append(scopes, s.Scope)
	}
	collections := make([]*Collection, 0, len(l.Open))
	for _, c := range l.Open {
		collections = append(collections, c.Collection)
	}
	return build(l.UID, l.Highest, scopes, collections)
}

// Follow brings the ledger to u.To. It calls weave with each event on the way,
// which must give it a seqno and pass it to [Ledger.Apply]. A ledger that is
// ahead, as a promoted replica's may be, is left alone.
func (l *Ledger) Follow(u *Update, weave func(Event)) {
	if l.UID > u.To.UID {
		return
	}
	events, inStep := u.Events, l.basis != nil && l.basis == u.From
	if !inStep {
		events = Diff(l.Manifest(), u.To)
	}
	for _, e := range events {
		weave(e)
	}
	if !inStep {
		for _, c := range u.To.collections {
			if open := l.Open[c.ID]; *open.Collection == *c {
				open.Collection = c // one copy for all vbuckets
			}
		}
	}
	l.UID, l.basis = u.To.UID, u.To
}

// Apply records an event, and returns the life of a collection that it ended, if any.
func (l *Ledger) Apply(e *Event) (ended *Open) {
	l.UID, l.basis = max(l.UID, e.UID), nil
	l.Highest.raise(HighestIDs{Scope: e.ScopeID()})
	switch e.Kind {
	case ScopeCreate:
		l.Scopes[e.Scope.ID] = OpenScope{Scope: e.Scope, Start: e.Seqno}
	case ScopeDrop:
		delete(l.Scopes, e.Scope.ID)
	case Modify:
		if open := l.Open[e.Collection.ID]; open != nil {
			open.Collection, open.High = e.Collection, e.Seqno
		}
	case Begin, End:
		id := e.Collection.ID
		l.Highest.raise(HighestIDs{Collection: id})
		if ended = l.Open[id]; ended != nil {
			start := ended.Start
			if earlier, ok := l.Dropped[id]; ok {
				start = earlier.Start
			}
			l.Dropped[id] = Dropped{id, start, e.Seqno}
			delete(l.Open, id)
		}
		if e.Kind == Begin {
			l.Open[id] = &Open{Collection: e.Collection, Start: e.Seqno, Stats: Stats{High: e.Seqno}}
		}
	}
	return ended
}

// Erased takes d off the dropped list. It reports false, and does nothing, if
// the collection was dropped again while d was being erased.
func (l *Ledger) Erased(d Dropped) bool {
	if l.Dropped[d.ID] != d {
		return false
	}
	delete(l.Dropped, d.ID)
	return true
}
