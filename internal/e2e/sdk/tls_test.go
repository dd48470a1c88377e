package sdk

import (
	"crypto/tls"
	"testing"

	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/testbed"
	"github.com/settee/settee/internal/wire"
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
