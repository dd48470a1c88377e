package collections

import "github.com/settee/settee/internal/model/document"

// Purges says whose tombstones a vbucket has purged. A copy from scratch never
// sees them, so this is how it knows which of its own consumers have missed one.
type Purges struct {
	// Drops is the highest seqno of a purged drop event.
	Drops       document.Seqno                           `json:"drops"`
	Collections map[document.CollectionID]document.Seqno `json:"collections"`
	DefaultKey  []byte                                   `json:"default_key,omitempty"`
}

// Purges sums up the ledger of a vbucket that has also purged, in scopes that it
// does not know, the drops up to a seqno.
func (l *Ledger) Purges(drops document.Seqno) *Purges {
	p := &Purges{Drops: drops, Collections: map[document.CollectionID]document.Seqno{}}
	for _, s := range l.Scopes {
		p.Drops = max(p.Drops, s.Purged)
	}
	for id, c := range l.Open {
		if c.Purged > 0 {
			p.Collections[id] = c.Purged
		}
	}
	if c := l.Open[document.DefaultCollection]; c != nil {
		p.DefaultKey = []byte(c.LastKey())
	}
	return p
}

// NotePurge records that a tombstone of the collection is gone.
func (c *Open) NotePurge(seqno document.Seqno, key []byte) {
	if seqno <= c.Purged {
		return
	}
	c.Purged, c.PurgedKey, c.High = seqno, "", max(c.High, seqno)
	if c.ID == document.DefaultCollection {
		c.PurgedKey = string(key)
	}
}

// LastKey returns the key of the default collection's latest change, if that was
// a deletion that is now purged and the key is known.
func (s *Stats) LastKey() string {
	if s.Purged < s.HighItem {
		return ""
	}
	return s.PurgedKey
}

// NotePurgedDrop records that a drop event of the scope is gone.
func (l *Ledger) NotePurgedDrop(id document.ScopeID, seqno document.Seqno) {
	if s, ok := l.Scopes[id]; ok {
		s.Purged = max(s.Purged, seqno)
		l.Scopes[id] = s
	}
}

// BoundPurges holds each collection to its vbucket's purge seqno. Counts that were
// stored without one of their own start from the worst case, their high seqno.
func (l *Ledger) BoundPurges(purge document.Seqno) {
	for _, c := range l.Open {
		c.Purged = min(c.Purged, purge)
	}
}
