// Package setup holds what is set up while the daemon runs, and so is in no
// configuration file: users, groups, and the names by which clients reach the nodes.
//
// All of it is one value, a [State]. A [Keeper] changes that atomically, through a
// [Medium]: a file for a single node, and the metadata group for a cluster.
package setup

import (
	"slices"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/schema"
)

// The parts of a [State].
type (
	User     = schema.UserT
	Password = schema.PasswordT
	Group    = schema.GroupT
	Naming   = schema.NamingT
	External = schema.ExternalT
)

// State is one version of the value. Only the function given to [Keeper.Change]
// may alter one.
type State struct {
	schema.SetupT
}

// Decode reads what [State.Encode] wrote. No bytes are the state before any change.
func Decode(b []byte) (*State, error) {
	if len(b) == 0 {
		return &State{}, nil
	}
	t, err := schema.Decode(b, schema.GetRootAsSetup)
	if err != nil {
		return nil, err
	}
	return &State{*t}, nil
}

// Encode returns the state as it is stored.
func (s *State) Encode() []byte { return schema.Encode(&s.SetupT) }

// Portable returns what a backup keeps: all but the names of this daemon's machines.
func (s *State) Portable() *State {
	portable := *s
	portable.Namings = nil
	return &portable
}

func find[T any](list []*T, is func(*T) bool) *T {
	if i := slices.IndexFunc(list, is); i >= 0 {
		return list[i]
	}
	return nil
}

// User returns the named user, or nil.
func (s *State) User(name string) *User {
	return find(s.Users, func(u *User) bool { return u.Name == name })
}

// DropUser removes a user, if it exists.
func (s *State) DropUser(name string) {
	s.Users = slices.DeleteFunc(s.Users, func(u *User) bool { return u.Name == name })
}

// PutUser adds or replaces a user. The first ends the wait for set-up.
func (s *State) PutUser(u *User) {
	s.DropUser(u.Name)
	s.Users, s.Done = append(s.Users, u), true
}

// Group returns the named group, or nil.
func (s *State) Group(name string) *Group {
	return find(s.Groups, func(g *Group) bool { return g.Name == name })
}

// PutGroup adds or replaces a group.
func (s *State) PutGroup(g *Group) {
	if old := s.Group(g.Name); old != nil {
		*old = *g
	} else {
		s.Groups = append(s.Groups, g)
	}
}

// DropGroup removes a group, also from its members: a later one of that name must
// not inherit them.
func (s *State) DropGroup(name string) {
	s.Groups = slices.DeleteFunc(s.Groups, func(g *Group) bool { return g.Name == name })
	for _, u := range s.Users {
		u.Groups = slices.DeleteFunc(u.Groups, func(group string) bool { return group == name })
	}
}

// Rights returns what a user may do by its own roles and those of its groups.
func (s *State) Rights(u *User) config.User {
	spelled := slices.Clone(u.Roles)
	for _, name := range u.Groups {
		if g := s.Group(name); g != nil {
			spelled = append(spelled, g.Roles...)
		}
	}
	rights := RolesOf(spelled).Rights()
	rights.Name = u.Name
	return rights
}

// Naming returns what a node was told to call itself, or nil.
func (s *State) Naming(node string) *Naming {
	return find(s.Namings, func(n *Naming) bool { return n.Node == node })
}

// Rename is Naming that adds one if need be.
func (s *State) Rename(node string) *Naming {
	if s.Naming(node) == nil {
		s.Namings = append(s.Namings, &Naming{Node: node})
	}
	return s.Naming(node)
}
