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
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xdg-go/scram"

	"github.com/settee/settee/internal/api/setup"
	"github.com/settee/settee/internal/base/config"
)

// Registry holds the users. It is safe for concurrent use.
type Registry struct {
	users   atomic.Pointer[userSet]
	waiting atomic.Bool

	reloading  sync.Mutex // each userSet is built from the one before, and from these:
	configured []config.User
	stored     *setup.State

	decoy     *account // stands in for unknown users; nobody knows its password
	penalties penalties
}

// userSet is one version of the users. Readers take no lock, so its accounts are
// never changed, only replaced together.
type userSet struct {
	accounts map[string]*account
	revision int64                       // of the stored users
	saltKey  []byte                      // random; see [userSet.salt]
	derived  [len(scramHashes)]sync.Once // see [Registry.scramKeys]
	// current ends when the set is replaced. It is nil in one that never is.
	current  context.Context
	replaced context.CancelFunc
}

type account struct {
	user       config.User
	revision   int64 // of the stored users, if it is one
	credential *credential
	keys       [len(scramHashes)]lazyKeys
}

// A credential is one user's tenure of one password. It is carried from one
// userSet to the next until the password changes or the user goes, so its address
// tells whether a login still stands.
type credential struct {
	// digest is of fixed size, so that comparing it hides the length. A stored user
	// has none until it has sent its password.
	digest atomic.Pointer[[sha256.Size]byte]
	stored *setup.Password // nil for a user of the configuration
}

// New returns a registry of these users. It derives no keys yet.
func New(users []config.User) *Registry {
	r := &Registry{stored: &setup.State{}, penalties: penalties{now: time.Now, latest: map[suspect]failure{}}}
	first := &userSet{saltKey: []byte(rand.Text())}
	r.decoy = first.newAccount(config.User{Password: config.Secret(rand.Text())})
	r.users.Store(first)
	r.Reload(users)
	return r
}

func (s *userSet) newAccount(u config.User) *account {
	a, password := &account{user: u, credential: &credential{}}, string(u.Password)
	a.user.Grants = maps.Clone(u.Grants)
	a.user.Password = "" // fmt cannot mask an unexported field
	a.credential.remember(password)
	for h := range a.keys {
		a.keys[h] = deriveLazily(scramHash(h), password, s.salt(scramHash(h), u.Name))
	}
	return a
}

// Reload replaces the configuration's users in one step. Those who are logged in
// get their new roles at once; if they are gone or their password changed, they
// lose all rights until they log in again.
func (r *Registry) Reload(users []config.User) {
	r.reloading.Lock()
	defer r.reloading.Unlock()
	r.configured = slices.Clone(users)
	r.rebuild()
}

func (r *Registry) rebuild() {
	previous := r.users.Load()
	next := &userSet{accounts: map[string]*account{}, revision: r.stored.Revision, saltKey: previous.saltKey}
	next.current, next.replaced = context.WithCancel(context.Background())
	if len(r.stored.SaltKey) > 0 {
		next.saltKey = r.stored.SaltKey
	}
	for _, u := range r.stored.Users {
		if complete(u.Password) {
			next.accounts[u.Name] = storedAccount(r.stored, u, previous.accounts[u.Name])
		}
	}
	for _, u := range r.configured {
		a := next.newAccount(u)
		if old := previous.accounts[u.Name]; old != nil && old.credential.stored == nil && old.credential.matches(string(u.Password)) {
			if a.credential = old.credential; bytes.Equal(next.saltKey, previous.saltKey) {
				a.keys = old.keys
			}
		}
		next.accounts[u.Name] = a
	}
	if r.users.Store(next); previous.replaced != nil {
		previous.replaced()
	}
	if len(r.configured) > 0 || r.stored.Done {
		r.waiting.Store(false)
	}
}

// Check verifies a password sent in the clear. After a user's first success that
// costs one hash, so HTTP can call it on every request.
func (r *Registry) Check(user, password string) (*Identity, bool) {
	c := r.accountOf(r.users.Load(), user).credential
	switch {
	case user == "": // a request without a login
		return nil, false
	case c.matches(password) && c != r.decoy.credential:
	case c.stored == nil:
		// Failing takes as long as it does for a stored user.
		_, _ = derive(scramSHA256, password, scram.KeyFactors{Iters: scramIterations})
		return nil, false
	case verifies(c.stored, password):
		c.remember(password)
	default:
		return nil, false
	}
	return &Identity{registry: r, name: user, credential: c}, true
}

func (r *Registry) accountOf(users *userSet, name string) *account {
	if a := users.accounts[name]; a != nil {
		return a
	}
	return r.decoy
}

func (c *credential) remember(password string) { c.digest.Store(new(sha256.Sum256([]byte(password)))) }

func (c *credential) matches(password string) bool {
	given, known := sha256.Sum256([]byte(password)), c.digest.Load()
	return known != nil && subtle.ConstantTimeCompare(given[:], known[:]) == 1
}
