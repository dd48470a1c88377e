package collections

// Part returns the scopes and collections that keep accepts, for showing to a user
// who may not see the rest. For a scope, the collection's name is empty.
func (m *Manifest) Part(keep func(scope, collection string) bool) *Manifest {
	var scopes []Scope
	var kept []*Collection
	for _, s := range m.scopes {
		if !keep(s.Name, "") {
			continue
		}
		scopes = append(scopes, s)
		for _, c := range m.In(s.ID) {
			if keep(s.Name, c.Name) {
				kept = append(kept, c)
			}
		}
	}
	return build(m.UID, m.Highest, scopes, kept)
}
