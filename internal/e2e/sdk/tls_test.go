package sdk

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/testbed"
	"github.com/settee/settee/internal/wire"
)

// certificate is a self-signed one for 127.0.0.1.
type certificate struct {
	certFile, keyFile string
	roots             *x509.CertPool
}

func newCertificate(t *testing.T) certificate {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(t)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))(t)
	dir := t.TempDir()
	c := certificate{filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem"), x509.NewCertPool()}
	c.roots.AddCert(must(x509.ParseCertificate(der))(t))
	require.NoError(t, os.WriteFile(c.certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	require.NoError(t, os.WriteFile(c.keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))(t)}), 0o600))
	return c
}

func (c certificate) hcl() string {
	return fmt.Sprintf("tls {\ncert_file = %q\nkey_file = %q\n}\n", c.certFile, c.keyFile)
}

func TestTLS(t *testing.T) {
	t.Parallel()
	certificate := newCertificate(t)
	p := testbed.Serve(t, testbed.DefaultBucket+certificate.hcl())
	opts := login(testbed.User, testbed.Password)
	opts.SecurityConfig.TLSRootCAs = certificate.roots
	bucket := open(t, connect(t, "couchbases://"+p.KVTLS, opts), testbed.Bucket)
	require.NoError(t, bucket.CollectionsV2().CreateCollection("shop", "secure", nil, nil))
	c := bucket.Scope("shop").Collection("secure")
	put(t, c, "k", "1")
	require.Equal(t, "1", body(t, c, "k"))

	report := must(bucket.Ping(&gocb.PingOptions{ServiceTypes: []gocb.ServiceType{gocb.ServiceTypeKeyValue, gocb.ServiceTypeManagement}}))(t)
	require.Equal(t, p.KVTLS, report.Services[gocb.ServiceTypeKeyValue][0].Remote)
	require.Equal(t, "https://"+p.HTTPTLS, report.Services[gocb.ServiceTypeManagement][0].Remote)

	old := &tls.Config{RootCAs: certificate.roots, MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS11}
	for _, address := range []string{p.KVTLS, p.HTTPTLS} {
		require.ErrorContains(t, failure(wire.Dial(t.Context(), wire.Options{Address: address, TLS: old})), "protocol version")
	}
}
