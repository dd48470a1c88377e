// Package auth decides who a client is, and which role it has now.
//
// The doors owe it two things: to ask an [Identity] for its role on every request
// rather than keep the answer, and to wait out [Registry.Penalty] before they
// answer a failed login.
//
// An unknown user is meant to be indistinguishable from a wrong password: by
// error, by the messages of the exchange, and by the time that they take.
package auth

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/settee/settee/internal/base/config"
)

// Registry holds the users. It is safe for concurrent use.
type Registry struct {
	users     atomic.Pointer[userSet]
	reloading sync.Mutex // each userSet is built from the one before

	saltKey   []byte      // random; see [Registry.salt]
	decoy     *credential // stands in for unknown users; nobody knows its password
	penalties penalties
}

// userSet is one version of the users. Readers take no lock, so its accounts are
// never changed, only replaced together.
type userSet struct {
	accounts map[string]*account
	derived  [len(scramHashes)]sync.Once // see [Registry.scramKeys]
}

type account struct {
	user       config.User
	credential *credential
}

// A credential is one user's tenure of one password. It is carried from one
// userSet to the next until the password changes or the user goes, so its address
// tells whether a login still stands.
type credential struct {
	digest [sha256.Size]byte // of fixed size, so that comparing it hides the length
	keys   [len(scramHashes)]lazyKeys
}

// New returns a registry of these users. It derives no keys yet.
func New(users []config.User) *Registry {
	r := &Registry{
		saltKey:   []byte(rand.Text()),
		penalties: penalties{now: time.Now, latest: map[suspect]failure{}},
	}
	r.decoy = r.newCredential("", rand.Text())
	r.users.Store(&userSet{})
	r.Reload(users)
	return r
}

func (r *Registry) newCredential(user, password string) *credential {
	c := &credential{digest: sha256.Sum256([]byte(password))}
	for h := range c.keys {
		c.keys[h] = deriveLazily(scramHash(h), password, r.salt(scramHash(h), user))
	}
	return c
}

// Reload replaces all users in one step. Those who are logged in get their new
// roles at once; if they are gone or their password changed, they lose all
// rights until they log in again.
func (r *Registry) Reload(users []config.User) {
	r.reloading.Lock()
	defer r.reloading.Unlock()

	previous := r.users.Load().accounts
	accounts := make(map[string]*account, len(users))
	for _, u := range users {
		u.Grants = maps.Clone(u.Grants)
		a := &account{user: u}
		if old := previous[u.Name]; old != nil && old.credential.matches(string(u.Password)) {
			a.credential = old.credential
		} else {
			a.credential = r.newCredential(u.Name, string(u.Password))
		}
		a.user.Password = "" // fmt cannot mask an unexported field
		accounts[u.Name] = a
	}
	r.users.Store(&userSet{accounts: accounts})
}

// Check verifies a password sent in the clear. It costs one hash, so HTTP can
// call it on every request.
func (r *Registry) Check(user, password string) (*Identity, bool) {
	c := r.credentialOf(r.users.Load(), user)
	if !c.matches(password) || c == r.decoy {
		return nil, false
	}
	return &Identity{registry: r, name: user, credential: c}, true
}

func (r *Registry) credentialOf(users *userSet, name string) *credential {
	if a := users.accounts[name]; a != nil {
		return a.credential
	}
	return r.decoy
}

func (c *credential) matches(password string) bool {
	digest := sha256.Sum256([]byte(password))
	return subtle.ConstantTimeCompare(digest[:], c.digest[:]) == 1
}
