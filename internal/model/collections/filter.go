package collections

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

type filterKind uint8

const (
	everything filterKind = iota
	byCollections
	byScope
	// legacy serves a client without collections: the default one, and no events.
	legacy
)

// Filter picks the changes that one stream carries. It follows the events that
// pass through it, so each stream needs its own.
type Filter struct {
	// StreamID tells this stream from the connection's others on the same vbucket.
	StreamID    uint16
	HasStreamID bool
	// PurgeSeqno is the purge seqno that the consumer has seen before.
	PurgeSeqno document.Seqno

	kind    filterKind
	scope   document.ScopeID
	members map[document.CollectionID]bool
	// lives holds where the members began, as of the stream's request. An end
	// before that is of an earlier life, and does not empty the filter.
	lives          map[document.CollectionID]document.Seqno
	scopeStart     document.Seqno
	ended, flushed bool
}

// LegacyFilter returns the filter of a client without collections.
func LegacyFilter() *Filter {
	return &Filter{kind: legacy, members: map[document.CollectionID]bool{document.DefaultCollection: true}}
}

// EmptyFilter returns the filter that lets everything pass.
func EmptyFilter() *Filter { return &Filter{members: map[document.CollectionID]bool{}} }

// ParseFilter reads the value of a stream request, which may be empty.
func ParseFilter(b []byte) (*Filter, error) {
	f := EmptyFilter()
	if len(b) == 0 {
		return f, nil
	}
	if err := f.parse(b); err != nil {
		return nil, protocol.Invalidf("invalid stream filter: %v", err)
	}
	return f, nil
}

// maxFilterSize holds 95,000 IDs. A vbucket serves nothing else while it binds them.
const maxFilterSize = 1 << 20

func (f *Filter) parse(b []byte) error {
	if len(b) > maxFilterSize {
		return fmt.Errorf("it has %d bytes, and the limit is %d", len(b), maxFilterSize)
	}
	o, err := parseObject(b)
	if err != nil {
		return err
	}
	has := func(key string) bool { return o[key] != nil }
	if !slices.ContainsFunc([]string{"collections", "scope", "sid", "uid", "purge_seqno"}, has) {
		return errors.New(`it has none of "collections", "scope", "sid", "uid" and "purge_seqno"`)
	}
	var ids []string
	purge := "0"
	if err := cmp.Or(
		optional(o, "collections", "an array of hex strings", &ids),
		optional(o, "sid", "a number from 1 to 65535", &f.StreamID),
		optional(o, "purge_seqno", "a string of decimal digits", &purge),
	); err != nil {
		return err
	}
	n, err := strconv.ParseUint(purge, 10, 64)
	if err != nil {
		return errors.New(`"purge_seqno" must be a string of decimal digits`)
	}
	f.PurgeSeqno, f.HasStreamID = document.Seqno(n), has("sid")
	switch {
	case has("scope") && has("collections"):
		return errors.New(`it has both "scope" and "collections"`)
	case has("scope"):
		f.kind = byScope
		return requiredHex(o, "scope", &f.scope)
	case has("collections") && len(ids) == 0:
		return errors.New(`"collections" is empty`)
	}
	for _, s := range ids {
		id, err := ParseHex[document.CollectionID](s)
		if err != nil {
			return err
		}
		f.kind, f.members[id] = byCollections, true
	}
	return nil
}

// Bind checks the filter against a vbucket, and learns a scope's members from it.
func (f *Filter) Bind(l *Ledger) error {
	if f.kind == byScope {
		s, ok := l.Scopes[f.scope]
		if !ok {
			return unknownScope(f.scope, l.UID)
		}
		f.scopeStart = s.Start
		for id, c := range l.Open {
			if c.Scope == f.scope {
				f.members[id] = true
			}
		}
	}
	f.lives = make(map[document.CollectionID]document.Seqno, len(f.members))
	for _, id := range f.Members() {
		if l.Open[id] == nil {
			return UnknownCollection(id, l.UID)
		}
		f.lives[id] = l.Open[id].Start
	}
	return nil
}

// Legacy reports whether the client knows only the default collection.
func (f *Filter) Legacy() bool { return f.kind == legacy }

// Narrow reports whether the filter leaves anything out.
func (f *Filter) Narrow() bool { return f.kind != everything }

// High returns how far a stream gets. Without events, that is to the last item.
func (f *Filter) High(l *Ledger) document.Seqno {
	if c := l.Open[document.DefaultCollection]; c != nil && f.kind == legacy {
		return max(c.HighItem, c.Purged)
	}
	high := f.scopeStart
	for id := range f.members {
		if c := l.Open[id]; c != nil {
			high = max(high, c.High)
		}
	}
	return high
}

// Purged returns the highest purged seqno that matters to a consumer at start.
// The vbucket's own is all, and drops is that of the drops in unknown scopes.
func (f *Filter) Purged(l *Ledger, start, all, drops document.Seqno) (purged document.Seqno) {
	switch {
	case f.kind == everything:
		return all
	case f.kind == byScope && start < f.scopeStart: // it may hold what an earlier scope had under this ID
		return all
	case f.kind == byScope:
		purged = max(drops, l.Scopes[f.scope].Purged)
	}
	for id := range f.members {
		// Of a life that began after its start, it has nothing to delete.
		if c := l.Open[id]; c != nil && c.Start <= start {
			purged = max(purged, c.Purged)
		}
	}
	return purged
}

// WholeScope reports whether the filter names a scope, whose dropped members
// it cannot know of.
func (f *Filter) WholeScope() bool { return f.kind == byScope }

// Scope returns the scope that the filter names, if it does.
func (f *Filter) Scope() document.ScopeID { return f.scope }

// Members returns the collections that pass a narrow filter, in order.
func (f *Filter) Members() []document.CollectionID { return slices.Sorted(maps.Keys(f.members)) }

// Wants reports whether the documents of a collection pass, as of now.
func (f *Filter) Wants(id document.CollectionID) bool { return f.kind == everything || f.members[id] }

// MayWant reports whether the documents of c pass, now or after its Begin.
func (f *Filter) MayWant(c *Collection) bool {
	return f.Wants(c.ID) || (f.kind == byScope && c.Scope == f.scope)
}

// Pass follows an event and reports whether the stream carries it.
func (f *Filter) Pass(e *Event) bool {
	switch {
	case f.kind == everything:
		return true
	case f.kind == byScope && e.ScopeID() != f.scope:
		if e.Kind == Begin { // the ID now belongs to another scope
			delete(f.members, e.Collection.ID)
		}
		return false
	case e.Kind.OfScope():
		f.ended = f.ended || (f.kind == byScope && e.Kind == ScopeDrop && e.Seqno > f.scopeStart)
		return f.kind == byScope
	}
	id := e.Collection.ID
	if f.kind == byScope {
		f.members[id] = e.Kind != End
		return true
	}
	if !f.members[id] {
		return false
	}
	// A legacy client cannot be told of a flush, so its stream ends at one too.
	if (e.Kind == End || (e.Kind == Begin && f.kind == legacy)) && e.Seqno > f.lives[id] {
		delete(f.members, id)
		f.ended, f.flushed = len(f.members) == 0, e.Kind == Begin
	}
	return f.kind != legacy
}

// Ended reports whether nothing can pass any more.
func (f *Filter) Ended() bool { return f.ended }

// EndReason returns what the consumer is told once the filter has ended. After a
// flush a legacy client should ask again, and is then told to roll back.
func (f *Filter) EndReason() protocol.EndReason {
	switch {
	case f.kind != legacy:
		return protocol.EndFilterEmpty
	case f.flushed:
		return protocol.EndStateChanged
	}
	return protocol.EndOK
}
