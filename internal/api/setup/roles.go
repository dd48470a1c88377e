package setup

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/settee/settee/internal/base/config"
)

// Role is one of the [Kinds], given for a place. That is empty if the kind takes none.
type Role struct {
	Name  string
	Place config.Place
}

// Roles add up, but for those of settee's own.
type Roles []Role

// ParseRoles reads a list such as "ro_admin,data_reader[bucket:scope]".
func ParseRoles(list string) (Roles, error) {
	const most = 1000
	var roles Roles
	for text := range strings.SplitSeq(list, ",") {
		if text = strings.TrimSpace(text); text == "" {
			continue
		}
		role, err := parseRole(text)
		if err != nil {
			return nil, fmt.Errorf("the role %.300q %w", text, err)
		}
		if !slices.Contains(roles, role) {
			roles = append(roles, role)
		}
		if len(roles) > most {
			return nil, fmt.Errorf("there are more than %d roles", most)
		}
	}
	return roles, nil
}

// RolesOf reads stored roles. One that only a later release knows grants nothing.
func RolesOf(spelled []string) Roles {
	var roles Roles
	for _, text := range spelled {
		if role, err := parseRole(text); err == nil {
			roles = append(roles, role)
		}
	}
	return roles
}

// parseRole's errors read on from the role.
func parseRole(text string) (Role, error) {
	name, inside, bracketed := strings.Cut(text, "[")
	inside, closed := strings.CutSuffix(inside, "]")
	kind, known := Kinds[name]
	if !known {
		return Role{}, fmt.Errorf("is unknown; use one such as %s, %s[BUCKET] or %s[BUCKET:SCOPE:COLLECTION]", Admin, fullAccess, dataReader)
	}
	var names [3]string
	given := strings.Split(inside, ":")
	if bracketed != (kind.Depth > 0) || bracketed && (!closed || len(given) > kind.Depth) {
		return Role{}, fmt.Errorf("is malformed; write %s", name+[...]string{"", "[BUCKET]", "[BUCKET:SCOPE]", "[BUCKET:SCOPE:COLLECTION]"}[kind.Depth])
	}
	if !bracketed {
		return Role{Name: name}, nil
	}
	// A last star adds nothing to the name before it.
	for len(given) > 1 && given[len(given)-1] == "*" {
		given = given[:len(given)-1]
	}
	for i, part := range given {
		check := config.CheckName
		if i == 0 {
			check = config.CheckBucketName
		}
		everyBucket := part == config.EveryBucket && len(given) == 1 && kind.exactly == config.RoleNone
		if err := check(part); err != nil && !everyBucket {
			return Role{}, fmt.Errorf("is malformed: %w", err)
		}
		names[i] = part
	}
	return Role{name, config.Place{Bucket: names[0], Scope: names[1], Collection: names[2]}}, nil
}

// String returns the role as [ParseRoles] reads it.
func (r Role) String() string {
	if r.Place.Bucket == "" {
		return r.Name
	}
	return r.Name + "[" + strings.TrimRight(r.Place.Bucket+":"+r.Place.Scope+":"+r.Place.Collection, ":") + "]"
}

// Strings returns the roles as they are stored.
func (roles Roles) Strings() []string {
	spelled := make([]string, len(roles))
	for i, role := range roles {
		spelled[i] = role.String()
	}
	return spelled
}

// Rights returns a user without a name who may do what the roles allow. As much as
// possible goes into its role and grants, which the doors check fastest.
func (roles Roles) Rights() config.User {
	u := config.User{Grants: map[string]config.Role{}}
	whole := map[string]config.Rights{} // by bucket
	var permits []config.Permit
	for _, role := range roles {
		kind, place := Kinds[role.Name], role.Place
		switch {
		case role.Name == Admin:
			u.Role = config.RoleAdmin
		case kind.exactly != config.RoleNone:
			u.Grants[place.Bucket] = max(u.Grants[place.Bucket], kind.exactly)
		case kind.rights != 0:
			if place.Bucket == "" {
				place.Bucket = config.EveryBucket
			}
			if permits = append(permits, config.Permit{Place: place, Rights: kind.rights}); place.Scope == "" {
				whole[place.Bucket] |= kind.rights
			}
		}
	}
	u.Role = max(u.Role, roleWith(whole[config.EveryBucket]))
	for bucket, rights := range whole {
		if _, exact := u.Grants[bucket]; !exact && bucket != config.EveryBucket {
			if role := roleWith(rights | whole[config.EveryBucket]); role != config.RoleNone {
				u.Grants[bucket] = max(role, u.Role)
			}
		}
	}
	u.Permits = slices.DeleteFunc(permits, func(p config.Permit) bool { return u.RoleIn(p.Place.Bucket).Rights().Has(p.Rights) })
	return u
}

// roleWith returns the greatest role that rights add up to. An admin has more than any rights.
func roleWith(rights config.Rights) config.Role {
	role := config.RoleWriter
	for !rights.Has(role.Rights()) {
		role--
	}
	return role
}

// RolesFor returns roles that give the user's role and grants: Couchbase's where
// those mean the same, and otherwise settee's own.
func RolesFor(u config.User) Roles {
	var roles Roles
	same := map[config.Role]string{config.RoleReader: dataReader, config.RoleWriter: fullAccess}
	if u.Role == config.RoleAdmin {
		roles = append(roles, Role{Name: Admin})
	} else if u.Role != config.RoleNone {
		roles = append(roles, Role{same[u.Role], config.Place{Bucket: config.EveryBucket}})
	}
	for _, bucket := range slices.Sorted(maps.Keys(u.Grants)) {
		grant := u.Grants[bucket]
		name := same[grant]
		if name == "" || grant < u.Role {
			name = ownPrefix + grant.String()
		}
		roles = append(roles, Role{name, config.Place{Bucket: bucket}})
	}
	return roles
}

// RolesWithin returns roles that make a user a reader or a writer of a scope or a collection.
func RolesWithin(place config.Place, role config.Role) Roles {
	if role == config.RoleReader {
		return Roles{{dataReader, place}}
	}
	return Roles{{dataReader, place}, {dataWriter, place}}
}
