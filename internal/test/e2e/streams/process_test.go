package streams

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

// newCertificate writes a self-signed certificate for 127.0.0.1, and its key.
func newCertificate(t *testing.T) (certFile, keyFile string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	require.NoError(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(t, err)
	write := func(kind string, der []byte) string {
		path := filepath.Join(t.TempDir(), "file.pem")
		require.NoError(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	return write("CERTIFICATE", certificate), write("PRIVATE KEY", private)
}

func connect(t testing.TB, p *testbed.Process, features []protocol.Feature, vbuckets int) *testbed.Conn {
	t.Helper()
	opts := wire.Options{Address: p.KV, Agent: "test", Features: features, User: testbed.User, Password: testbed.Password, Bucket: testbed.Bucket}
	return testbed.Dial(t, opts, vbuckets)
}

func replicaBucket(source string) string {
	return strings.Replace(testbed.DefaultBucket, "anonymous = true", "replica_of {\n"+source+"\n}", 1)
}

func TestFailoverWithTheRealBinaryOverTLS(t *testing.T) {
	t.Parallel()
	certFile, keyFile := newCertificate(t)
	stranger, _ := newCertificate(t)
	active := testbed.Serve(t, testbed.DefaultBucket+fmt.Sprintf(`
		tls {
		  cert_file = %q
		  key_file  = %q
		}
		user "standby" {
		  password = "only reads"
		  role     = "reader"
		}`, certFile, keyFile))
	trusting := func(caFile string) string {
		return replicaBucket(fmt.Sprintf("address = %q\nuser = \"standby\"\npassword = \"only reads\"\ntls = true\nca_file = %q", active.KVTLS, caFile))
	}
	dial := func(p *testbed.Process) *testbed.Conn { return connect(t, p, testbed.Features, 8) }
	awaitOn := func(c *testbed.Conn, key string) {
		testbed.Eventually(t, "the replica has "+key, func() bool { return string(c.Do(c.Keyed(protocol.OpGetReplica, testbed.Carts, key)).Value) == "v" })
	}
	a := dial(active)
	a.OK(a.Set(testbed.Carts, "first", "v"))

	standby := testbed.Serve(t, trusting(stranger))
	testbed.Eventually(t, "the certificate is refused", func() bool { return strings.Contains(standby.Log.String(), "failed to verify certificate") })
	standby.Stop()
	standby.HCL = trusting(certFile)
	standby.Start()
	b := dial(standby)
	awaitOn(b, "first")

	active.Kill()
	promote := exec.CommandContext(t.Context(), testbed.Binary(t), "promote", "--addr", "http://"+standby.HTTP)
	output, err := promote.CombinedOutput()
	require.NoError(t, err, string(output))
	require.Equal(t, "The bucket default is active.\n", string(output))
	standby.Kill()
	standby.Start()
	b = dial(standby)
	require.Equal(t, "v", string(b.OK(b.Get(testbed.Carts, "first")).Value))
	b.OK(b.Set(testbed.Carts, "second", "v"))

	active.HCL, active.KVTLS = replicaBucket(fmt.Sprintf("address = %q\nuser = %q\npassword = %q", standby.KV, testbed.User, testbed.Password)), ""
	active.Start()
	a = dial(active)
	awaitOn(a, "first")
	awaitOn(a, "second")
}
