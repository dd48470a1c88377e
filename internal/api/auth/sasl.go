package auth

import (
	"bytes"
	"errors"
)

// Mechanisms is the reply to SASL_LIST_MECHS: strongest first, as Couchbase
// spells them.
const Mechanisms = "SCRAM-SHA512 SCRAM-SHA256 SCRAM-SHA1 PLAIN"

// These errors quote nothing that the client sent, so they are fit to log and
// to send back.
var (
	errMechanism = errors.New("unknown SASL mechanism; use one of " + Mechanisms)
	errMalformed = errors.New("malformed SASL message")
	errDenied    = errors.New("wrong user name or password")
	errProxy     = errors.New("logging in on behalf of another user is not supported")
	errOver      = errors.New("the SASL exchange is over; start another")
)

// Exchange is one attempt to log in over SASL. It belongs to one connection,
// and is not safe for concurrent use.
type Exchange struct {
	registry *Registry
	user     string
	next     step // nil once the attempt has succeeded or failed
}

// A step answers one message of the client. If it expects another, it sets
// [Exchange.next].
type step func(in []byte) (out []byte, id *Identity, err error)

// Start begins an exchange. It takes the names in [Mechanisms], and the
// hyphenated ones that IANA registers.
func (r *Registry) Start(mechanism string) (*Exchange, error) {
	e := &Exchange{registry: r}
	switch mechanism {
	case "SCRAM-SHA512", "SCRAM-SHA-512":
		e.next = e.scramFirst(scramSHA512)
	case "SCRAM-SHA256", "SCRAM-SHA-256":
		e.next = e.scramFirst(scramSHA256)
	case "SCRAM-SHA1", "SCRAM-SHA-1":
		e.next = e.scramFirst(scramSHA1)
	case "PLAIN":
		e.next = e.plain
	default:
		return nil, errMechanism
	}
	return e, nil
}

// Step takes the client's message and returns the reply. An identity means that
// the client is logged in, an error that the attempt has failed, and neither
// that the client must send another message. It does not keep in.
func (e *Exchange) Step(in []byte) (out []byte, id *Identity, err error) {
	current := e.next
	if current == nil {
		return nil, nil, errOver
	}
	e.next = nil
	return current(in)
}

// User returns the name that the client has claimed so far, unverified, for
// [Registry.Penalty].
func (e *Exchange) User() string { return e.user }

// plain is RFC 4616: an optional identity to act as, the user and the password,
// with zero bytes between.
func (e *Exchange) plain(in []byte) ([]byte, *Identity, error) {
	fields := bytes.SplitN(in, []byte{0}, 3)
	if len(fields) != 3 {
		return nil, nil, errMalformed
	}
	e.user = string(fields[1])
	if actAs := string(fields[0]); actAs != "" && actAs != e.user {
		return nil, nil, errProxy
	}
	id, ok := e.registry.Check(e.user, string(fields[2]))
	if !ok {
		return nil, nil, errDenied
	}
	return nil, id, nil
}
