package auth

import (
	"crypto/hmac"
	"crypto/sha256"
	"sync"

	"github.com/xdg-go/scram"
)

const (
	// scramIterations is RFC 7677's minimum. Clients pay for it on each new
	// connection. It is the same for every user, or it would show who exists.
	scramIterations = 4096

	saltBytes = 16

	// maxSCRAMBytes bounds what a stranger can make an exchange hold on to.
	maxSCRAMBytes = 4096
)

// scramHash is an index into scramHashes.
type scramHash int

const (
	scramSHA512 scramHash = iota
	scramSHA256
	scramSHA1
)

var scramHashes = [...]scram.HashGeneratorFcn{
	scramSHA512: scram.SHA512,
	scramSHA256: scram.SHA256,
	scramSHA1:   scram.SHA1,
}

// lazyKeys costs milliseconds on its first call, and nothing after.
type lazyKeys func() (scram.StoredCredentials, error)

func deriveLazily(h scramHash, password, salt string) lazyKeys {
	return sync.OnceValues(func() (scram.StoredCredentials, error) {
		return derive(h, password, scram.KeyFactors{Salt: salt, Iters: scramIterations})
	})
}

// derive skips SASLprep, as Couchbase's Go client hashes a password's bytes as they are.
func derive(h scramHash, password string, factors scram.KeyFactors) (scram.StoredCredentials, error) {
	client, err := scramHashes[h].NewClientUnprepped("", password, "")
	if err != nil {
		return scram.StoredCredentials{}, err
	}
	return client.GetStoredCredentialsWithError(factors)
}

// salt depends on the name alone, so that an unknown user's is as steady as a
// real one's, and takes no memory.
func (s *userSet) salt(h scramHash, user string) string {
	mac := hmac.New(sha256.New, s.saltKey)
	mac.Write([]byte{byte(h)})
	mac.Write([]byte(user))
	return string(mac.Sum(nil)[:saltBytes])
}

// scramKeys returns the user's keys, or the decoy's. The first login with a hash
// derives everybody's, whichever name it gives: deriving one user's on demand
// would show, by the delay, that the user exists.
func (r *Registry) scramKeys(h scramHash, user string) (*credential, scram.StoredCredentials, error) {
	users := r.users.Load()
	users.derived[h].Do(func() {
		_, _ = r.decoy.keys[h]()
		for _, a := range users.accounts {
			_, _ = a.keys[h]() // an error comes again when the keys are used
		}
	})
	a, salt := r.accountOf(users, user), users.salt(h, user)
	keys, err := a.keys[h]()
	if a == r.decoy {
		keys.Salt = salt
	}
	return a.credential, keys, err
}

// scramFirst answers client-first with the nonce, the salt and the iterations.
func (e *Exchange) scramFirst(h scramHash) step {
	return func(in []byte) ([]byte, *Identity, error) {
		if len(in) > maxSCRAMBytes {
			return nil, nil, errMalformed
		}
		claimed := &Identity{registry: e.registry}
		server, err := scramHashes[h].NewServer(func(user string) (keys scram.StoredCredentials, err error) {
			e.user, claimed.name = user, user
			claimed.credential, keys, err = e.registry.scramKeys(h, user)
			return keys, err
		})
		if err != nil {
			return nil, nil, err
		}
		conversation := server.NewConversation()
		out, err := conversation.Step(string(in))
		if err != nil {
			return nil, nil, errMalformed
		}
		if actAs := conversation.AuthzID(); actAs != "" && actAs != e.user {
			return nil, nil, errProxy
		}
		e.next = scramFinal(conversation, claimed)
		return []byte(out), nil, nil
	}
}

// scramFinal checks the client's proof, and that no reload has withdrawn the
// password since the first step.
func scramFinal(conversation *scram.ServerConversation, claimed *Identity) step {
	return func(in []byte) ([]byte, *Identity, error) {
		if len(in) > maxSCRAMBytes {
			return nil, nil, errMalformed
		}
		out, err := conversation.Step(string(in))
		if err != nil || !conversation.Valid() || claimed.account() == nil {
			return nil, nil, errDenied
		}
		return []byte(out), claimed, nil
	}
}
