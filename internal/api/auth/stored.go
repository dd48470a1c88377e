package auth

import (
	"bytes"
	"crypto/rand"
	"crypto/subtle"

	"github.com/xdg-go/scram"

	"github.com/settee/settee/internal/api/setup"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/schema"
)

// Hash returns what is stored of a password: salted keys for each kind of SCRAM,
// by which a password sent in the clear can be checked too. If old is of the same
// password it returns that, so that those who are logged in stay so.
func Hash(password config.Secret, old *setup.Password) (*setup.Password, error) {
	if verifies(old, string(password)) {
		return old, nil
	}
	var all [len(scramHashes)]*schema.VerifierT
	for h := range all {
		salt := make([]byte, saltBytes)
		_, _ = rand.Read(salt) // it never fails
		keys, err := derive(scramHash(h), string(password), scram.KeyFactors{Salt: string(salt), Iters: scramIterations})
		if err != nil {
			return nil, err
		}
		all[h] = &schema.VerifierT{Salt: salt, Iterations: scramIterations, StoredKey: keys.StoredKey, ServerKey: keys.ServerKey}
	}
	return &setup.Password{Sha512: all[scramSHA512], Sha256: all[scramSHA256], Sha1: all[scramSHA1]}, nil
}

func complete(p *setup.Password) bool {
	return p != nil && p.Sha512 != nil && p.Sha256 != nil && p.Sha1 != nil
}

func keysOf(p *setup.Password, h scramHash) scram.StoredCredentials {
	v := [...]*schema.VerifierT{scramSHA512: p.Sha512, scramSHA256: p.Sha256, scramSHA1: p.Sha1}[h]
	return scram.StoredCredentials{
		KeyFactors: scram.KeyFactors{Salt: string(v.Salt), Iters: int(v.Iterations)}, StoredKey: v.StoredKey, ServerKey: v.ServerKey,
	}
}

// verifies costs about a millisecond.
func verifies(p *setup.Password, password string) bool {
	if !complete(p) {
		return false
	}
	stored := keysOf(p, scramSHA256)
	given, err := derive(scramSHA256, password, stored.KeyFactors)
	return err == nil && subtle.ConstantTimeCompare(given.StoredKey, stored.StoredKey) == 1
}

// storedAccount returns a user who was made at run time. old is its last account, or nil.
func storedAccount(state *setup.State, u *setup.User, old *account) *account {
	a := &account{user: state.Rights(u), revision: state.Revision, credential: &credential{stored: u.Password}}
	if old != nil && old.credential.stored != nil && bytes.Equal(old.credential.stored.Sha256.StoredKey, u.Password.Sha256.StoredKey) {
		a.credential = old.credential
	}
	for h := range a.keys {
		a.keys[h] = func() (scram.StoredCredentials, error) { return keysOf(u.Password, scramHash(h)), nil }
	}
	return a
}

// Adopt replaces the users who were made at run time, as [Registry.Reload] does
// those of the configuration. One of those hides a stored user of its name.
func (r *Registry) Adopt(state *setup.State) {
	r.reloading.Lock()
	defer r.reloading.Unlock()
	r.stored = state
	r.rebuild()
}

// AwaitSetup starts the wait for a first admin, unless there has been a user.
func (r *Registry) AwaitSetup() {
	r.reloading.Lock()
	defer r.reloading.Unlock()
	r.waiting.Store(len(r.configured) == 0 && !r.stored.Done)
}

// Waiting reports whether anybody may name the first admin. Once false, it stays so.
func (r *Registry) Waiting() bool { return r.waiting.Load() }

// Configured returns the users of the configuration, without their passwords.
func (r *Registry) Configured() []config.User {
	var users []config.User
	for _, a := range r.users.Load().accounts {
		if a.credential.stored == nil {
			users = append(users, a.user)
		}
	}
	return users
}
