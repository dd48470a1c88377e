package auth

import (
	"encoding/hex"

	"github.com/settee/settee/internal/base/config"
)

// Voucher is one node's word to another of who a client is. That node has checked the
// login, and sends a new voucher whenever the rights change.
type Voucher struct {
	// User is nil for a client that has not logged in. It has no password.
	User *config.User `json:"user"`
	Peer string       `json:"peer"`
	// A stored user has these too. Salt tells its password from any earlier or later
	// one, and Revision is that of the stored users which the sender went by.
	Salt     string `json:"salt,omitempty"`
	Revision int64  `json:"revision,omitempty"`
}

// Voucher returns the user's present rights, which are none once the login has lapsed.
// The identity may be nil.
func (id *Identity) Voucher(peer string) Voucher {
	if id == nil {
		return Voucher{Peer: peer}
	}
	a := id.account()
	if a == nil {
		return Voucher{User: &config.User{Name: id.name}, Peer: peer}
	}
	return Voucher{User: &a.user, Peer: peer, Salt: a.credential.salt(), Revision: a.revision}
}

// salt is empty for a user of the configuration.
func (c *credential) salt() string {
	if c.stored == nil {
		return ""
	}
	return hex.EncodeToString(c.stored.Sha256.Salt)
}

// Honour returns the identity of a voucher's user, or nil. Every node has the stored
// users, so unless this one is behind the sender it goes by its own. A sender that has
// missed a change then gains its client nothing, and a change reaches a request that waits.
func (r *Registry) Honour(v Voucher) *Identity {
	if v.User == nil {
		return nil
	}
	name, users := v.User.Name, r.users.Load()
	own := users.accounts[name]
	if hidden := own != nil && own.credential.stored == nil; v.Salt == "" || users.revision < v.Revision || hidden {
		fixed, c := &Registry{}, &credential{}
		fixed.users.Store(&userSet{accounts: map[string]*account{name: {user: *v.User, credential: c}}})
		return &Identity{registry: fixed, name: name, credential: c}
	}
	id := &Identity{registry: r, name: name} // which has lapsed, without a credential
	if own != nil && own.credential.salt() == v.Salt {
		id.credential = own.credential
	}
	return id
}
