package auth

import (
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"hash"
	"strings"
	"testing"

	sdk "github.com/couchbase/gocbcore/v10/scram"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
)

func start(t *testing.T, r *Registry, mechanism string) *Exchange {
	e, err := r.Start(mechanism)
	require.NoError(t, err)
	return e
}

// challenge runs the first round of SCRAM, and leaves the proof in client.Out.
func challenge(t *testing.T, e *Exchange, client *sdk.Client) (serverFirst string) {
	client.Step(nil)
	out, id, err := e.Step(client.Out())
	require.NoError(t, err)
	require.Nil(t, id)
	require.Regexp(t, `^r=[^,]+,s=[^,]{24},i=4096$`, string(out))
	client.Step(out)
	require.NoError(t, client.Err())
	return string(out)
}

func annsClient() *sdk.Client { return sdk.NewClient(sha512.New, ann.Name, string(ann.Password)) }

func TestSCRAMWithTheSDKsClient(t *testing.T) {
	r := New([]config.User{ann})
	for mechanism, newHash := range map[string]func() hash.Hash{
		"SCRAM-SHA512": sha512.New, "SCRAM-SHA-512": sha512.New,
		"SCRAM-SHA256": sha256.New, "SCRAM-SHA-256": sha256.New,
		"SCRAM-SHA1": sha1.New, "SCRAM-SHA-1": sha1.New,
	} {
		t.Run(mechanism, func(t *testing.T) {
			e, client := start(t, r, mechanism), sdk.NewClient(newHash, ann.Name, string(ann.Password))
			challenge(t, e, client)
			out, id, err := e.Step(client.Out())
			require.NoError(t, err)
			require.Equal(t, ann.Name, id.Name())
			require.Equal(t, config.RoleWriter, id.RoleIn("orders"))
			client.Step(out)
			require.NoError(t, client.Err(), "the server's signature")
		})
	}
}

func TestSCRAMHidesWhoExists(t *testing.T) {
	r := New([]config.User{ann})
	fail := func(user string) (salt string) {
		e, client := start(t, r, "SCRAM-SHA512"), sdk.NewClient(sha512.New, user, "wrong")
		salt = strings.Split(challenge(t, e, client), ",")[1]
		out, id, err := e.Step(client.Out())
		require.Equal(t, errDenied, err)
		require.Nil(t, out)
		require.Nil(t, id)
		require.Equal(t, user, e.User())
		return salt
	}
	require.Equal(t, fail(ann.Name), fail(ann.Name))
	require.Equal(t, fail("bob"), fail("bob"))
	require.NotEqual(t, fail("bob"), fail("eve"))
}

func TestSCRAMProofIsGoodForOneExchange(t *testing.T) {
	r := New([]config.User{ann})
	recorded, replayed := annsClient(), annsClient()
	recorded.SetNonce([]byte("same"))
	replayed.SetNonce([]byte("same"))
	challenge(t, start(t, r, "SCRAM-SHA512"), recorded)

	e := start(t, r, "SCRAM-SHA512")
	challenge(t, e, replayed)
	_, _, err := e.Step(recorded.Out())
	require.Equal(t, errDenied, err)
}

func TestSCRAMAcrossAPasswordChange(t *testing.T) {
	r := New([]config.User{ann})
	e, client := start(t, r, "SCRAM-SHA512"), annsClient()
	challenge(t, e, client)
	r.Reload([]config.User{{Name: ann.Name, Password: "another"}})
	_, _, err := e.Step(client.Out())
	require.Equal(t, errDenied, err)

	e, client = start(t, r, "SCRAM-SHA512"), sdk.NewClient(sha512.New, ann.Name, "another")
	challenge(t, e, client)
	_, id, err := e.Step(client.Out())
	require.NoError(t, err)
	require.NotNil(t, id)
}

func TestExchangesThatEndAtTheFirstStep(t *testing.T) {
	r := New([]config.User{{Name: "bob", Password: "pw"}})
	for _, tc := range []struct {
		mechanism, in string
		want          error
	}{
		{"PLAIN", "\x00bob\x00pw", nil},
		{"PLAIN", "bob\x00bob\x00pw", nil},
		{"PLAIN", "\x00bob\x00wrong", errDenied},
		{"PLAIN", "\x00eve\x00pw", errDenied},
		{"PLAIN", "root\x00bob\x00pw", errProxy},
		{"PLAIN", "bob\x00pw", errMalformed},
		{"PLAIN", "", errMalformed},
		{"SCRAM-SHA1", "", errMalformed},
		{"SCRAM-SHA1", "p=tls-unique,,n=bob,r=x", errMalformed},
		{"SCRAM-SHA1", "n,,n=bob,r=" + strings.Repeat("x", maxSCRAMBytes), errMalformed},
		{"SCRAM-SHA1", "n,a=root,n=bob,r=x", errProxy},
	} {
		e := start(t, r, tc.mechanism)
		_, id, err := e.Step([]byte(tc.in))
		require.Equal(t, tc.want, err, "%q", tc.in)
		require.Equal(t, tc.want == nil, id != nil, "%q", tc.in)

		_, _, err = e.Step([]byte(tc.in))
		require.Equal(t, errOver, err, "%q", tc.in)
	}
}

func TestStartTakesWhatIsAdvertised(t *testing.T) {
	r := New(nil)
	for mechanism := range strings.FieldsSeq(Mechanisms) {
		start(t, r, mechanism)
	}
	_, err := r.Start("CRAM-MD5")
	require.Equal(t, errMechanism, err)
}
