package auth

import "github.com/settee/settee/internal/base/config"

// Voucher is one node's word to another of who a client is. That node has checked the
// login, and sends a new voucher whenever the rights change.
type Voucher struct {
	// User is nil for a client that has not logged in. It has no password.
	User *config.User `json:"user"`
	Peer string       `json:"peer"`
}

// Voucher returns the user's present rights, which are none once the login has lapsed.
// The identity may be nil.
func (id *Identity) Voucher(peer string) Voucher {
	if id == nil {
		return Voucher{Peer: peer}
	}
	if a := id.account(); a != nil {
		return Voucher{&a.user, peer}
	}
	return Voucher{&config.User{Name: id.name}, peer}
}

// Identity returns that of the voucher's user, or nil.
func (v Voucher) Identity() *Identity {
	if v.User == nil {
		return nil
	}
	r, c := &Registry{}, &credential{}
	r.users.Store(&userSet{accounts: map[string]*account{v.User.Name: {user: *v.User, credential: c}}})
	return &Identity{registry: r, name: v.User.Name, credential: c}
}
