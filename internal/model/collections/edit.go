package collections

import (
	"math"
	"slices"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// Edit derives the next manifest from the current one. Every way to change a
// bucket's collections is an Edit, and goes through [Plan].
//
// The SDKs match the words of the "already exists" and "not found" refusals.
type Edit func(current *Manifest) (*Manifest, error)

// Replace returns the edit that sets a whole manifest.
func Replace(next *Manifest) Edit {
	return func(m *Manifest) (*Manifest, error) {
		// A client that does not know of a flush must not undo its mark, or
		// sending the mark again would empty the collection a second time.
		collections := slices.Clone(next.collections)
		for i, c := range collections {
			if old := m.Collection(c.ID); old != nil && old.FlushUID > c.FlushUID {
				kept := *c
				kept.FlushUID = old.FlushUID
				collections[i] = &kept
			}
		}
		return build(next.UID, m.Highest, slices.Clone(next.scopes), collections), nil
	}
}

// CreateScope returns the edit that adds an empty scope.
func CreateScope(name string) Edit {
	return func(m *Manifest) (*Manifest, error) {
		next := m.successor()
		return next, next.addScope(name)
	}
}

// DropScope returns the edit that removes a scope and its collections.
func DropScope(name string) Edit {
	return func(m *Manifest) (*Manifest, error) {
		s, err := m.findScope(name)
		if err != nil {
			return nil, err
		}
		if s.ID == document.DefaultScope {
			return nil, protocol.Invalidf("the default scope cannot be dropped")
		}
		next := m.successor()
		next.scopes = slices.DeleteFunc(next.scopes, func(other Scope) bool { return other == s })
		next.remove(func(c *Collection) bool { return c.Scope == s.ID })
		return next, nil
	}
}

// CreateCollection returns the edit that adds a collection.
func CreateCollection(scope, name string, maxTTL TTL) Edit {
	return func(m *Manifest) (*Manifest, error) {
		if _, err := m.findScope(scope); err != nil {
			return nil, err // it must name the uid of a manifest that exists
		}
		next := m.successor()
		return next, next.addCollection(scope, name, maxTTL)
	}
}

// DropCollection returns the edit that removes a collection.
func DropCollection(scope, name string) Edit {
	return editCollection(scope, name, func(next *Manifest, c *Collection) {
		next.remove(func(other *Collection) bool { return other == c })
	})
}

// SetMaxTTL returns the edit that changes a collection's TTL limit.
func SetMaxTTL(scope, name string, maxTTL TTL) Edit {
	return editCollection(scope, name, func(next *Manifest, c *Collection) {
		changed := *c
		changed.MaxTTL = maxTTL
		next.replace(&changed)
	})
}

// FlushCollection returns the edit that empties a collection.
func FlushCollection(scope, name string) Edit { return editCollection(scope, name, (*Manifest).flush) }

// FlushAll returns the edit that empties every collection.
func FlushAll() Edit {
	return func(m *Manifest) (*Manifest, error) {
		next := m.successor()
		for _, c := range m.collections {
			next.flush(c)
		}
		return next, nil
	}
}

// Ensure returns the edit that adds whichever of the scopes and collections are missing.
func Ensure(scopes []config.Scope) Edit {
	return func(m *Manifest) (*Manifest, error) {
		next := m.successor()
		for _, s := range scopes {
			if err := next.addScope(s.Name); unlessExists(err) != nil {
				return nil, err
			}
			for _, name := range s.Collections {
				if err := next.addCollection(s.Name, name, TTL{}); unlessExists(err) != nil {
					return nil, err
				}
			}
		}
		if len(next.scopes) == len(m.scopes) && len(next.collections) == len(m.collections) {
			return m, nil
		}
		return next, nil
	}
}

func unlessExists(err error) error {
	if protocol.StatusOf(err) == protocol.StatusExists {
		return nil
	}
	return err
}

func editCollection(scope, name string, edit func(next *Manifest, c *Collection)) Edit {
	return func(m *Manifest) (*Manifest, error) {
		c, err := m.Find(scope, name)
		if err != nil {
			return nil, err
		}
		next := m.successor()
		edit(next, c)
		return next, nil
	}
}

// successor returns a copy with the next uid, which the methods below may change.
func (m *Manifest) successor() *Manifest {
	return &Manifest{
		UID: m.UID + 1, Highest: m.Highest,
		scopes: slices.Clone(m.scopes), collections: slices.Clone(m.collections), byName: slices.Clone(m.byName),
	}
}

// newID returns an ID that was never used or, once a manifest has used the
// last one, the lowest that is free.
func newID[ID ~uint32](highest *ID, taken func(ID) bool) ID {
	if *highest < math.MaxUint32 {
		*highest = max(*highest+1, document.FirstUserID)
		return *highest
	}
	id := ID(document.FirstUserID)
	for taken(id) {
		id++
	}
	return id
}

func (m *Manifest) addScope(name string) error {
	if err := checkName("scope", name); err != nil {
		return err
	}
	if _, err := m.findScope(name); err == nil {
		return protocol.Errorf(protocol.StatusExists, "Scope with name %s already exists", name)
	}
	s := Scope{ID: newID(&m.Highest.Scope, m.hasScope), Name: name}
	i, _ := slices.BinarySearchFunc(m.scopes, s, compareScopes)
	m.scopes = slices.Insert(m.scopes, i, s)
	return nil
}

func (m *Manifest) addCollection(scope, name string, maxTTL TTL) error {
	s, err := m.findScope(scope)
	if err != nil {
		return err
	}
	c := &Collection{Scope: s.ID, Name: name, MaxTTL: maxTTL}
	at, exists := slices.BinarySearchFunc(m.byName, c, compareNames)
	if exists {
		return protocol.Errorf(protocol.StatusExists, "Collection with name %s already exists", name)
	}
	if name != DefaultName {
		c.ID = newID(&m.Highest.Collection, func(id document.CollectionID) bool { return m.Collection(id) != nil })
	}
	if err := checkCollection(c, s); err != nil {
		return protocol.Invalidf("%v", err)
	}
	m.byName = slices.Insert(m.byName, at, c)
	at, _ = slices.BinarySearchFunc(m.collections, c, compareIDs)
	m.collections = slices.Insert(m.collections, at, c)
	return nil
}

func (m *Manifest) remove(doomed func(*Collection) bool) {
	m.collections, m.byName = slices.DeleteFunc(m.collections, doomed), slices.DeleteFunc(m.byName, doomed)
}

func (m *Manifest) replace(c *Collection) {
	i, _ := slices.BinarySearchFunc(m.collections, c, compareIDs)
	j, _ := slices.BinarySearchFunc(m.byName, c, compareNames)
	m.collections[i], m.byName[j] = c, c
}

func (m *Manifest) flush(c *Collection) {
	flushed := *c
	flushed.FlushUID = m.UID
	m.replace(&flushed)
}
