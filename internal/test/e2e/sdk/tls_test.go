package sdk

import (
	"crypto/tls"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

func TestTLS(t *testing.T) {
	t.Parallel()
	certificate := testbed.NewCertificate(t)
	p := testbed.Serve(t, testbed.DefaultBucket+certificate.HCL())
	opts := login(testbed.User, testbed.Password)
	opts.SecurityConfig.TLSRootCAs = certificate.Roots
	bucket := open(t, connect(t, "couchbases://"+p.KVTLS, opts), testbed.Bucket)
	require.NoError(t, bucket.CollectionsV2().CreateCollection("shop", "secure", nil, nil))
	c := bucket.Scope("shop").Collection("secure")
	put(t, c, "k", "1")
	require.Equal(t, "1", body(t, c, "k"))

	report := must(bucket.Ping(&gocb.PingOptions{ServiceTypes: []gocb.ServiceType{gocb.ServiceTypeKeyValue, gocb.ServiceTypeManagement}}))(t)
	require.Equal(t, p.KVTLS, report.Services[gocb.ServiceTypeKeyValue][0].Remote)
	require.Equal(t, "https://"+p.HTTPTLS, report.Services[gocb.ServiceTypeManagement][0].Remote)

	old := &tls.Config{RootCAs: certificate.Roots, MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS11}
	for _, address := range []string{p.KVTLS, p.HTTPTLS} {
		require.ErrorContains(t, failure(wire.Dial(t.Context(), wire.Options{Address: address, TLS: old})), "protocol version")
	}
}

func TestCertificateIsReloaded(t *testing.T) {
	t.Parallel()
	first, second := testbed.NewCertificate(t), testbed.NewCertificate(t)
	p := testbed.Serve(t, testbed.DefaultBucket+first.HCL())
	presents := func(trusted, other testbed.Certificate) {
		t.Helper()
		for _, address := range []string{p.KVTLS, p.HTTPTLS} {
			dial := func(c testbed.Certificate) (*wire.Conn, error) {
				return wire.Dial(t.Context(), wire.Options{Address: address, TLS: &tls.Config{RootCAs: c.Roots}})
			}
			require.NoError(t, must(dial(trusted))(t).Close())
			require.ErrorContains(t, failure(dial(other)), "failed to verify certificate")
		}
	}
	reload := func(from, to, outcome string) {
		require.NoError(t, os.Rename(from, to))
		p.Signal(syscall.SIGHUP)
		testbed.Eventually(t, "the log says "+outcome, func() bool { return strings.Contains(p.Log.String(), outcome) })
	}
	presents(first, second)
	reload(second.CertFile, first.CertFile, "was not reloaded") // as its key is still the old one
	presents(first, second)
	reload(second.KeyFile, first.KeyFile, "reloaded the")
	presents(second, first)
}

func TestAdvertisedTLSPorts(t *testing.T) {
	t.Parallel()
	certificate, kv, web := testbed.NewCertificate(t), newForwarder(t), newForwarder(t)
	advertise := fmt.Sprintf("advertise {\nkv_tls_port = %d\nhttp_tls_port = %d\n}\n", kv.port(), web.port())
	p := testbed.Serve(t, testbed.DefaultBucket+certificate.HCL()+advertise)
	go kv.serve(t, p.KVTLS)
	go web.serve(t, p.HTTPTLS)
	opts := login(testbed.User, testbed.Password)
	opts.SecurityConfig.TLSRootCAs = certificate.Roots
	bucket := open(t, connect(t, "couchbases://"+kv.Addr().String(), opts), testbed.Bucket)
	put(t, bucket.DefaultCollection(), "k", "1")
	report := must(bucket.Ping(&gocb.PingOptions{ServiceTypes: []gocb.ServiceType{gocb.ServiceTypeKeyValue, gocb.ServiceTypeManagement}}))(t)
	require.Equal(t, kv.Addr().String(), report.Services[gocb.ServiceTypeKeyValue][0].Remote)
	require.Equal(t, "https://"+web.Addr().String(), report.Services[gocb.ServiceTypeManagement][0].Remote)
	require.Positive(t, web.connections.Load())
}
