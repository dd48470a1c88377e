package admin

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/settee/settee/internal/api/setup"
	"github.com/settee/settee/internal/base/config"
)

// Users and roles as Couchbase's tools read them.

type userJSON struct {
	ID             string     `json:"id"`
	Domain         string     `json:"domain"`
	Name           string     `json:"name"`
	Roles          []roleJSON `json:"roles"`
	Groups         []string   `json:"groups"`
	ExternalGroups [0]string  `json:"external_groups"`

	rights config.User
	source Source
}

type roleJSON struct {
	Role       string       `json:"role"`
	Bucket     string       `json:"bucket_name,omitempty"`
	Scope      string       `json:"scope_name,omitempty"`
	Collection string       `json:"collection_name,omitempty"`
	Origins    []originJSON `json:"origins,omitempty"`
}

type originJSON struct {
	Type string `json:"type"`
	Name string `json:"name,omitempty"`
}

func describeRole(r setup.Role) roleJSON {
	return roleJSON{Role: r.Name, Bucket: r.Place.Bucket, Scope: r.Place.Scope, Collection: r.Place.Collection}
}

func (r roleJSON) role() setup.Role {
	return setup.Role{Name: r.Role, Place: config.Place{Bucket: r.Bucket, Scope: r.Scope, Collection: r.Collection}}
}

func newUserJSON(rights config.User, source Source, own setup.Roles) *userJSON {
	u := &userJSON{ID: rights.Name, Domain: "local", Roles: []roleJSON{}, Groups: []string{}, rights: rights, source: source}
	u.add(own, originJSON{Type: "user"})
	return u
}

func (u *userJSON) add(roles setup.Roles, origin originJSON) {
	for _, role := range roles {
		i := slices.IndexFunc(u.Roles, func(r roleJSON) bool { return r.role() == role })
		if i < 0 {
			i, u.Roles = len(u.Roles), append(u.Roles, describeRole(role))
		}
		u.Roles[i].Origins = append(u.Roles[i].Origins, origin)
	}
}

// allUsers returns those who can log in, in order of name.
func (d *door) allUsers() []*userJSON {
	state, users := d.Setup.Current(), map[string]*userJSON{}
	for _, stored := range state.Users {
		u := newUserJSON(state.Rights(stored), FromCatalog, setup.RolesOf(stored.Roles))
		for _, name := range stored.Groups {
			if g := state.Group(name); g != nil {
				u.Groups = append(u.Groups, name)
				u.add(setup.RolesOf(g.Roles), originJSON{"group", name})
			}
		}
		u.Name, users[u.ID] = stored.DisplayName, u
	}
	for _, configured := range d.Users.Configured() {
		users[configured.Name] = newUserJSON(configured, FromConfig, setup.RolesFor(configured))
	}
	list := slices.AppendSeq([]*userJSON{}, maps.Values(users))
	slices.SortFunc(list, func(a, b *userJSON) int { return cmp.Compare(a.ID, b.ID) })
	return list
}

// Source says where a user is defined.
type Source string

// The sources.
const (
	FromConfig  Source = "config"
	FromCatalog Source = "catalog" // it was made at run time
)

// User is an entry of GET /v1/users: a user in the words of the configuration.
type User struct {
	Name    string            `json:"name"`
	Role    string            `json:"role"`
	Buckets map[string]string `json:"buckets"`
	Source  Source            `json:"source"`
	// OtherRoles are those that Role and Buckets do not express.
	OtherRoles []string `json:"other_roles,omitempty"`
}

func (d *door) ownUsers() []User {
	list := []User{}
	for _, u := range d.allUsers() {
		own := User{Name: u.ID, Role: u.rights.Role.String(), Buckets: map[string]string{}, Source: u.source}
		for bucket, role := range u.rights.Grants {
			own.Buckets[bucket] = role.String()
		}
		expressed := setup.RolesFor(u.rights)
		for _, r := range u.Roles {
			if !slices.Contains(expressed, r.role()) {
				own.OtherRoles = append(own.OtherRoles, r.role().String())
			}
		}
		list = append(list, own)
	}
	return list
}

func listRoles(c *call) error {
	type kindJSON struct {
		roleJSON
		Name        string `json:"name"`
		Description string `json:"desc"`
	}
	var list []kindJSON
	for _, name := range slices.Sorted(maps.Keys(setup.Kinds)) {
		kind := setup.Kinds[name]
		var place [3]string
		for i := range kind.Depth {
			place[i] = "*"
		}
		role := roleJSON{Role: name, Bucket: place[0], Scope: place[1], Collection: place[2]}
		list = append(list, kindJSON{role, strings.ReplaceAll(name, "_", " "), kind.Description})
	}
	return c.json(http.StatusOK, list)
}
