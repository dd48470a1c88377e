package collections

import (
	"slices"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// Limits bound how many scopes and collections a manifest has beside the defaults.
type Limits struct {
	Scopes, Collections int
}

// Update is a step from one manifest to the next, checked and diffed once for
// all vbuckets.
type Update struct {
	From, To *Manifest
	Events   []Event
}

// Plan applies edit to current and checks that the result may follow it.
func Plan(current *Manifest, edit Edit, limits Limits) (*Update, error) {
	next, err := edit(current)
	if err != nil {
		return nil, err
	}
	// A bucket that is over a lowered limit may stay so, but not grow.
	if n := len(next.scopes) - 1; n > limits.Scopes && len(next.scopes) > len(current.scopes) {
		return nil, protocol.Invalidf("the manifest would have %d scopes; max_scopes is %d", n, limits.Scopes)
	}
	if n := next.userCollections(); n > limits.Collections && n > current.userCollections() {
		return nil, protocol.Invalidf("the manifest would have %d collections; max_collections is %d", n, limits.Collections)
	}
	if next.UID < current.UID {
		return nil, cannotApply("its uid %q is below the current uid %q", next.UID, current.UID)
	}
	u := &Update{From: current, To: next, Events: Diff(current, next)}
	if next.UID == current.UID && len(u.Events) > 0 {
		return nil, cannotApply("it differs from the current manifest but has the same uid %q", next.UID)
	}
	for _, e := range u.Events {
		if e.Kind == End && next.Collection(e.Collection.ID) != nil {
			return nil, cannotApply("the collection with uid %q is %q, and cannot be renamed or moved", e.Collection.ID, current.Path(e.Collection))
		}
		if old, ok := current.Scope(e.Scope.ID); ok && e.Kind == ScopeCreate {
			return nil, cannotApply("the scope with uid %q is %q, and cannot be renamed", old.ID, old.Name)
		}
	}
	return u, nil
}

func cannotApply(format string, args ...any) error {
	return protocol.Errorf(protocol.StatusCannotApplyManifest, "cannot apply the manifest: "+format, args...)
}

func (m *Manifest) userCollections() int {
	if m.Collection(document.DefaultCollection) != nil {
		return len(m.collections) - 1
	}
	return len(m.collections)
}

// Emptied returns the collections that the update drops or flushes.
func (u *Update) Emptied() []document.CollectionID {
	var ids []document.CollectionID
	for _, e := range u.Events {
		if (e.Kind == End || e.Kind == Begin) && u.From.Collection(e.Collection.ID) != nil {
			ids = append(ids, e.Collection.ID)
		}
	}
	return ids
}

// Diff returns the events that lead from one manifest to another, without
// seqnos. At every point between two of them each collection has its scope and
// a name of its own. Only the last carries the new uid, so that a replica that
// has received a part of them does not claim the whole.
func Diff(from, to *Manifest) []Event {
	var drops, scopeCreates, creates, modifies, flushes, scopeDrops []Event
	pair(from.scopes, to.scopes, compareScopes, func(old, s *Scope) {
		switch {
		case s == nil:
			scopeDrops = append(scopeDrops, Event{Kind: ScopeDrop, Scope: *old})
		case old == nil || old.Name != s.Name:
			scopeCreates = append(scopeCreates, Event{Kind: ScopeCreate, Scope: *s})
		}
	})
	pair(from.collections, to.collections, compareIDs, func(before, after **Collection) {
		survives := before != nil && after != nil && (*before == *after || compareNames(*before, *after) == 0)
		if !survives {
			if before != nil {
				drops = append(drops, Event{Kind: End, Collection: *before})
			}
			if after != nil {
				creates = append(creates, Event{Kind: Begin, Collection: *after})
			}
			return
		}
		old, c := *before, *after
		if old.MaxTTL != c.MaxTTL || old.History != c.History || old.Metered != c.Metered || old.FlushUID > c.FlushUID {
			modified := *c
			modified.FlushUID = min(old.FlushUID, c.FlushUID) // the flush, if any, has yet to happen
			modifies = append(modifies, Event{Kind: Modify, Collection: &modified})
		}
		if c.FlushUID > old.FlushUID {
			flushes = append(flushes, Event{Kind: Begin, Collection: c})
		}
	})
	events := slices.Concat(drops, scopeCreates, creates, modifies, flushes, scopeDrops)
	for i := range events {
		events[i].UID = from.UID
	}
	if len(events) > 0 {
		events[len(events)-1].UID = to.UID
	}
	return events
}

// pair walks two sorted lists and visits equal elements together, and the
// others with nil for the side that lacks them.
func pair[T any](as, bs []T, compare func(a, b T) int, visit func(a, b *T)) {
	for len(as) > 0 || len(bs) > 0 {
		order := len(bs) - len(as)
		if len(as) > 0 && len(bs) > 0 {
			order = compare(as[0], bs[0])
		}
		switch {
		case order < 0:
			visit(&as[0], nil)
			as = as[1:]
		case order > 0:
			visit(nil, &bs[0])
			bs = bs[1:]
		default:
			visit(&as[0], &bs[0])
			as, bs = as[1:], bs[1:]
		}
	}
}
