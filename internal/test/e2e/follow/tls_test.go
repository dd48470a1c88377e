package follow

import (
	"crypto/tls"
	"testing"

	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/test/testbed"
)

func TestClientsFollowOverTLS(t *testing.T) {
	t.Parallel()
	certificate := testbed.NewCertificate(t)
	s := serve(t, durableBucket+certificate.HCL())
	seed, secure := s.follower(), &tls.Config{RootCAs: certificate.Roots}

	opts := sdkOptions(testbed.Timeout)
	opts.SecurityConfig.TLSRootCAs = certificate.Roots
	bucket := openBucket(t, "couchbases://"+seed.KVTLS+"?server_wait_backoff=500", opts)
	db := must(client.Dial(t.Context(), client.Options{Address: seed.KVTLS, User: testbed.User, Password: testbed.Password, TLS: secure}))(t)
	defer func() { _ = db.Close() }()
	cache := dialMemcache(t, seed.KVTLS, testbed.Timeout)
	cache.DialContext = (&tls.Dialer{Config: secure}).DialContext
	workers := []worker{sdkWorker("the SDK", bucket.DefaultCollection(), gocb.IncrementOptions{}), clientWorker(t, "the client", db, client.Durable())}
	s.endure(t, append(workers, textWorker("gomemcache", cache)), kill)
	s.endure(t, workers, handover)

	var ports []string
	for _, m := range s.Nodes {
		ports = append(ports, m.KVTLS)
	}
	report := must(bucket.Ping(&gocb.PingOptions{ServiceTypes: []gocb.ServiceType{gocb.ServiceTypeKeyValue}}))(t)
	require.NotEmpty(t, report.Services[gocb.ServiceTypeKeyValue])
	for _, endpoint := range report.Services[gocb.ServiceTypeKeyValue] {
		require.Contains(t, ports, endpoint.Remote)
	}
	node := s.follower()
	https := []string{"--addr", "https://" + node.HTTPTLS, "--ca-file", certificate.CertFile}
	run(t, node, `{"ops":[{"op":"upsert","key":"k","value":1}]}`, append([]string{"txn"}, https...)...)
	require.Equal(t, "1\n", run(t, node, "", append([]string{"get", "k"}, https...)...))
}
