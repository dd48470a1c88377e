package collections

import (
	"cmp"
	"slices"
)

// Reconcile returns one manifest for vbuckets that followed a source to
// different points. It keeps whatever any of the furthest ones has, so that a
// half-received update costs no data, and takes a new uid if they disagree.
func Reconcile(manifests []*Manifest) *Manifest {
	var furthest *Manifest
	var highest HighestIDs
	for _, m := range manifests {
		highest.raise(m.Highest)
		if furthest == nil || m.UID > furthest.UID {
			furthest = m
		}
	}
	merged := furthest.successor()
	merged.Highest = highest
	agreed := true
	for _, m := range manifests {
		if m.UID == furthest.UID && len(Diff(furthest, m))+len(Diff(m, furthest)) > 0 {
			merged, agreed = merged.union(m), false
		}
	}
	if agreed {
		merged.UID = furthest.UID
	}
	for _, c := range merged.collections {
		merged.UID = max(merged.UID, c.FlushUID)
	}
	return merged
}

// union adds other's entries to m's. Where two share a name, the one with the
// higher ID is the successor of the other, and wins.
func (m *Manifest) union(other *Manifest) *Manifest {
	scopes := map[string]Scope{}
	for _, s := range slices.Concat(m.scopes, other.scopes) {
		if mine, ok := m.Scope(s.ID); (!ok || mine == s) && s.ID >= scopes[s.Name].ID {
			scopes[s.Name] = s
		}
	}
	out := &Manifest{}
	for _, s := range scopes {
		out.scopes = append(out.scopes, s)
	}
	slices.SortFunc(out.scopes, compareScopes)
	all := slices.Concat(m.collections, other.collections)
	slices.SortStableFunc(all, func(a, b *Collection) int {
		return cmp.Or(compareNames(a, b), compareIDs(b, a), cmp.Compare(b.FlushUID, a.FlushUID))
	})
	for _, c := range slices.CompactFunc(all, func(a, b *Collection) bool { return compareNames(a, b) == 0 }) {
		if mine := m.Collection(c.ID); out.hasScope(c.Scope) && (mine == nil || compareNames(mine, c) == 0) {
			out.collections = append(out.collections, c)
		}
	}
	return build(m.UID, m.Highest, out.scopes, out.collections)
}
