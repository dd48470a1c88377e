package config

// Rights are the parts of which roles are made. A user who was made at run time
// may have some without the others, and in only part of a bucket.
type Rights uint8

// The rights.
const (
	// Know is to select a bucket, and to learn its map and the names of the place.
	Know Rights = 1 << iota
	// Watch is to see counts and sizes.
	Watch
	Read
	Write
	// Manage is to create, change and drop scopes and collections.
	Manage
)

var rightsOfRoles = [...]Rights{
	RoleReader: Know | Watch | Read,
	RoleWriter: Know | Watch | Read | Write,
	RoleAdmin:  Know | Watch | Read | Write | Manage,
}

// Rights returns what the role allows throughout a bucket.
func (r Role) Rights() Rights { return rightsOfRoles[r] }

// Has reports whether r has every one of wanted.
func (r Rights) Has(wanted Rights) bool { return r&wanted == wanted }

// EveryBucket is the bucket of a [Permit] that holds in all of them.
const EveryBucket = "*"

// Place is a bucket, or a scope of it, or a collection of that.
type Place struct {
	Bucket, Scope, Collection string
}

// String returns the names with dots between them.
func (p Place) String() string {
	switch {
	case p.Scope == "":
		return p.Bucket
	case p.Collection == "":
		return p.Bucket + "." + p.Scope
	}
	return p.Bucket + "." + p.Scope + "." + p.Collection
}

func (p Place) covers(q Place) bool {
	return (p.Bucket == q.Bucket || p.Bucket == EveryBucket) &&
		(p.Scope == "" || p.Scope == q.Scope) && (p.Collection == "" || p.Collection == q.Collection)
}

// Permit adds to a user's roles. [User.RoleIn] leaves permits out, so code that
// asks only for a role refuses too much, and never too little.
type Permit struct {
	Place  Place
	Rights Rights
}

// RightsIn returns what the user may do throughout a place.
func (u User) RightsIn(place Place) Rights {
	rights := u.RoleIn(place.Bucket).Rights()
	for _, p := range u.Permits {
		if p.Place.covers(place) {
			rights |= p.Rights
		}
	}
	return rights
}

// RightsWithin returns what the user may do in at least a part of a place.
func (u User) RightsWithin(place Place) Rights {
	rights := u.RightsIn(place)
	for _, p := range u.Permits {
		if place.covers(p.Place) {
			rights |= p.Rights
		}
	}
	return rights
}

// FullAdmin reports whether the user is an admin of the node and of every bucket,
// present or future. Whoever manages users could make itself that.
func (u User) FullAdmin() bool {
	for _, role := range u.Grants {
		if role != RoleAdmin {
			return false
		}
	}
	return u.Role == RoleAdmin
}
