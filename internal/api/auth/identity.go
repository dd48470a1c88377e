package auth

import "github.com/settee/settee/internal/base/config"

// Identity is the proof of a login. It holds no rights itself: each question
// goes to the registry's current users, with no lock and no allocation.
type Identity struct {
	registry   *Registry
	name       string
	credential *credential
}

// Name returns the user's name, even after the login has lapsed.
func (id *Identity) Name() string { return id.name }

// RoleIn returns the user's role in a bucket.
func (id *Identity) RoleIn(bucket string) config.Role {
	if a := id.account(); a != nil {
		return a.user.RoleIn(bucket)
	}
	return config.RoleNone
}

// NodeRole returns the user's role for what belongs to no one bucket.
func (id *Identity) NodeRole() config.Role {
	if a := id.account(); a != nil {
		return a.user.Role
	}
	return config.RoleNone
}

// Lapsed reports whether the user is gone or has another password.
func (id *Identity) Lapsed() bool { return id.account() == nil }

// account returns nil once the user is gone or has another password.
func (id *Identity) account() *account {
	a := id.registry.users.Load().accounts[id.name]
	if a == nil || a.credential != id.credential {
		return nil
	}
	return a
}
