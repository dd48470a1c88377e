// Package collections is the logic of scopes and collections: the bucket's
// [Manifest], the [Event] values that lead from one manifest to the next, and
// the [Ledger] in which a vbucket follows them. It does no I/O.
package collections

import (
	"cmp"
	"slices"
	"strings"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// DefaultName is the name of the default scope and of the default collection.
const DefaultName = "_default"

// Scope is a named group of collections.
type Scope struct {
	ID   document.ScopeID
	Name string
}

// TTL is a collection's limit on the lifetime of its documents.
type TTL struct {
	// Set is false if the bucket's limit applies.
	Set bool
	// Seconds is zero for no limit, whatever the bucket's.
	Seconds document.Seconds
}

// Or returns the limit in force in a bucket whose own limit is bucket.
func (t TTL) Or(bucket document.Seconds) document.Seconds {
	if t.Set {
		return t.Seconds
	}
	return bucket
}

// Collection is a collection's entry in a manifest. It is never changed in place.
type Collection struct {
	ID     document.CollectionID
	Scope  document.ScopeID
	Name   string
	MaxTTL TTL
	// History and Metered are labels that travel with the collection's events.
	History, Metered bool
	// FlushUID is the uid of the manifest that last emptied the collection.
	FlushUID document.ManifestUID
}

// HighestIDs are the highest IDs ever used. An edit never reuses one, because
// clients cache the ID of a name.
type HighestIDs struct {
	Scope      document.ScopeID
	Collection document.CollectionID
}

func (h *HighestIDs) raise(to HighestIDs) {
	h.Scope, h.Collection = max(h.Scope, to.Scope), max(h.Collection, to.Collection)
}

// Manifest lists a bucket's scopes and collections. It is immutable, and an
// edit shares the entries that it leaves alone.
type Manifest struct {
	UID     document.ManifestUID
	Highest HighestIDs

	scopes      []Scope       // by ID
	collections []*Collection // by ID
	byName      []*Collection // by scope, then name
}

var (
	defaultScope      = Scope{Name: DefaultName}
	defaultCollection = &Collection{Name: DefaultName}
)

// Initial returns the manifest of a new bucket.
func Initial() *Manifest {
	return build(0, HighestIDs{}, []Scope{defaultScope}, []*Collection{defaultCollection})
}

// build takes over the two slices.
func build(uid document.ManifestUID, highest HighestIDs, scopes []Scope, collections []*Collection) *Manifest {
	slices.SortFunc(scopes, compareScopes)
	slices.SortFunc(collections, compareIDs)
	m := &Manifest{UID: uid, Highest: highest, scopes: scopes, collections: collections}
	m.byName = slices.SortedFunc(slices.Values(collections), compareNames)
	for _, s := range scopes {
		m.Highest.raise(HighestIDs{s.ID, 0})
	}
	for _, c := range collections {
		m.Highest.raise(HighestIDs{0, c.ID})
	}
	return m
}

func compareScopes(a, b Scope) int { return cmp.Compare(a.ID, b.ID) }

func compareIDs(a, b *Collection) int { return cmp.Compare(a.ID, b.ID) }

func compareNames(a, b *Collection) int {
	return cmp.Or(cmp.Compare(a.Scope, b.Scope), cmp.Compare(a.Name, b.Name))
}

// Raised returns the same scopes and collections, with a uid and highest IDs that
// are no lower than these.
func (m *Manifest) Raised(uid document.ManifestUID, highest HighestIDs) *Manifest {
	raised := *m
	raised.UID = max(m.UID, uid)
	raised.Highest.raise(highest)
	return &raised
}

// SameEntries reports whether two manifests have the same scopes and collections.
func (m *Manifest) SameEntries(other *Manifest) bool {
	return slices.Equal(m.scopes, other.scopes) && slices.EqualFunc(m.collections, other.collections, func(a, b *Collection) bool { return *a == *b })
}

// Scopes returns the scopes in order of ID. The caller must not change them.
func (m *Manifest) Scopes() []Scope { return m.scopes }

// Collections returns the collections in order of ID. The caller must not change them.
func (m *Manifest) Collections() []*Collection { return m.collections }

// In returns a scope's collections in order of name. The caller must not change them.
func (m *Manifest) In(scope document.ScopeID) []*Collection {
	start, _ := slices.BinarySearchFunc(m.byName, &Collection{Scope: scope}, compareNames)
	end := start
	for end < len(m.byName) && m.byName[end].Scope == scope {
		end++
	}
	return m.byName[start:end]
}

// Scope returns the scope with that ID.
func (m *Manifest) Scope(id document.ScopeID) (Scope, bool) {
	i, ok := slices.BinarySearchFunc(m.scopes, Scope{ID: id}, compareScopes)
	if !ok {
		return Scope{}, false
	}
	return m.scopes[i], true
}

func (m *Manifest) hasScope(id document.ScopeID) bool {
	_, ok := m.Scope(id)
	return ok
}

// Collection returns the collection with that ID, or nil.
func (m *Manifest) Collection(id document.CollectionID) *Collection {
	i, ok := slices.BinarySearchFunc(m.collections, id, func(c *Collection, id document.CollectionID) int { return cmp.Compare(c.ID, id) })
	if !ok {
		return nil
	}
	return m.collections[i]
}

// Path returns the collection's name in the form scope.collection.
func (m *Manifest) Path(c *Collection) string {
	s, _ := m.Scope(c.Scope)
	return s.Name + "." + c.Name
}

// findScope returns the scope with that name.
func (m *Manifest) findScope(name string) (Scope, error) {
	for _, s := range m.scopes {
		if s.Name == name {
			return s, nil
		}
	}
	return Scope{}, unknown(protocol.StatusUnknownScope, m.UID, "Scope with name %s is not found", name)
}

// Find returns the collection with that name.
func (m *Manifest) Find(scope, name string) (*Collection, error) {
	s, err := m.findScope(scope)
	if err != nil {
		return nil, err
	}
	i, ok := slices.BinarySearchFunc(m.byName, &Collection{Scope: s.ID, Name: name}, compareNames)
	if !ok {
		return nil, unknown(protocol.StatusUnknownCollection, m.UID, "Collection with name %s is not found", name)
	}
	return m.byName[i], nil
}

// Resolve returns the collection at a path of the form scope.collection, in
// which an empty name means the default.
func (m *Manifest) Resolve(path string) (*Collection, error) {
	if strings.Count(path, ".") != 1 {
		return nil, protocol.Invalidf("the path %q must have the form scope.collection", path)
	}
	scope, name, _ := strings.Cut(path, ".")
	scope, name = cmp.Or(scope, DefaultName), cmp.Or(name, DefaultName)
	if err := cmp.Or(checkName("scope", scope), checkName("collection", name)); err != nil {
		return nil, err
	}
	return m.Find(scope, name)
}

// ResolveScope returns the scope that a path starts with.
func (m *Manifest) ResolveScope(path string) (Scope, error) {
	if strings.Count(path, ".") > 1 {
		return Scope{}, protocol.Invalidf("the path %q has more than one dot", path)
	}
	scope, _, _ := strings.Cut(path, ".")
	scope = cmp.Or(scope, DefaultName)
	if err := checkName("scope", scope); err != nil {
		return Scope{}, err
	}
	return m.findScope(scope)
}

func checkName(kind, name string) error {
	if err := config.CheckName(name); err != nil {
		return protocol.Invalidf("invalid %s name: %v", kind, err)
	}
	return nil
}

// UnknownCollection returns the refusal for an ID that manifest uid lacks.
func UnknownCollection(id document.CollectionID, uid document.ManifestUID) *protocol.Error {
	return unknown(protocol.StatusUnknownCollection, uid, "there is no collection with ID %s", id.String())
}

// unknownScope returns the refusal for an ID that manifest uid lacks.
func unknownScope(id document.ScopeID, uid document.ManifestUID) *protocol.Error {
	return unknown(protocol.StatusUnknownScope, uid, "there is no scope with ID %s", id.String())
}

func unknown(status protocol.Status, uid document.ManifestUID, format, what string) *protocol.Error {
	err := protocol.Errorf(status, format, what)
	err.Manifest = uid.String()
	return err
}

func isSystem(name string) bool { return strings.HasPrefix(name, "_") && name != DefaultName }
