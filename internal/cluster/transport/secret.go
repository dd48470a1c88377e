package transport

import (
	"crypto/ed25519"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"math/big"
	"strings"

	"github.com/settee/settee/internal/base/config"
)

// stretching makes each guess at the secret cost tens of milliseconds. Anyone who can
// reach the port is shown the public key, and so can guess at leisure.
const stretching = 200_000

// ErrWrongSecret reports a peer that has another secret.
var ErrWrongSecret = errors.New("the two nodes do not have the same secret: set the same one in every cluster block")

var errNoNode = errors.New("the other end is no node of a cluster: use the address of its cluster block's listen")

// tlsConfig returns the settings for both ends of a connection. Every node derives
// the same key from the secret, and accepts only a peer that proves to have it too.
func tlsConfig(secret config.Secret) (*tls.Config, error) {
	seed, err := pbkdf2.Key(sha256.New, string(secret), []byte("settee cluster key 1"), stretching, ed25519.SeedSize)
	if err != nil {
		return nil, err
	}
	key := ed25519.NewKeyFromSeed(seed)
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: key}},
		ClientAuth:   tls.RequireAnyClientCert, SessionTicketsDisabled: true, DynamicRecordSizingDisabled: true,
		// There is no authority, name or date to check, only the key.
		InsecureSkipVerify: true,
		VerifyConnection: func(s tls.ConnectionState) error {
			if len(s.PeerCertificates) == 0 || !key.Public().(ed25519.PublicKey).Equal(s.PeerCertificates[0].PublicKey) {
				return ErrWrongSecret
			}
			return nil
		},
	}, nil
}

// explain puts a failed handshake in an operator's words.
func explain(err error) error {
	if errors.Is(err, ErrWrongSecret) || strings.Contains(err.Error(), "bad certificate") { // the other end's word for it
		return ErrWrongSecret
	}
	if _, notTLS := errors.AsType[tls.RecordHeaderError](err); notTLS {
		return errNoNode
	}
	return err
}
