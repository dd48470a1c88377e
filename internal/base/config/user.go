package config

import (
	"fmt"
	"io"
)

var roleNames = [...]string{RoleNone: "none", RoleReader: "reader", RoleWriter: "writer", RoleAdmin: "admin"}

// String returns the role as the configuration spells it.
func (r Role) String() string {
	if r < 0 || int(r) >= len(roleNames) {
		return fmt.Sprintf("Role(%d)", int(r))
	}
	return roleNames[r]
}

// RoleIn returns the user's role in a bucket. A grant replaces the general
// role, so it can lower it as well as raise it.
func (u User) RoleIn(bucket string) Role {
	if role, ok := u.Grants[bucket]; ok {
		return role
	}
	return u.Role
}

// mask stands for every password, so that not even a length shows.
const mask = "********"

// String returns the mask. Convert with string(s) to get the password.
func (Secret) String() string { return mask }

// Format prints the mask under verbs that ignore String, such as %d and %#v.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, mask) }

// MarshalText gives the mask to JSON and other encoders, so a Secret does not
// survive a round trip through them.
func (Secret) MarshalText() ([]byte, error) { return []byte(mask), nil }
