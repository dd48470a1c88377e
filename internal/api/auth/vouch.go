package auth

import "github.com/settee/settee/internal/base/config"

// User returns the user's present rights, without the password. They are none once
// the login has lapsed.
func (id *Identity) User() config.User {
	if a := id.account(); a != nil {
		return a.user
	}
	return config.User{Name: id.name}
}

// Vouch returns the identity of a user who has logged in at another node of the
// cluster, with the rights that it found. That node sees to it that they still hold.
func Vouch(user config.User) *Identity {
	r, c := &Registry{}, &credential{}
	r.users.Store(&userSet{accounts: map[string]*account{user.Name: {user: user, credential: c}}})
	return &Identity{registry: r, name: user.Name, credential: c}
}
