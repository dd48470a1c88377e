package collections

import "github.com/settee/settee/internal/model/protocol"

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

// ParsePart reads the manifest that a daemon has shown to a client. That may be a
// [Manifest.Part], which need not keep the rules of a whole one.
func ParsePart(b []byte) (*Manifest, error) {
	m, err := parse(b)
	if err != nil {
		return nil, protocol.Invalidf("invalid manifest: %v", err)
	}
	return m, nil
}
