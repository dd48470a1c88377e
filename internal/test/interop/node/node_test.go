//go:build interop

// Package node runs Couchbase's Node.js SDK against the real binary. Its C++ core
// is also that of the Python, PHP and Ruby SDKs.
package node

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

const users = `
user "writer" {
  password = "writer-secret"
  buckets  = { "default" = "writer" }
}
user "reader" {
  password = "reader-secret"
  role     = "reader"
}
`

const replica = `
bucket "default" {
  vbuckets = 8
  replica_of {
    address  = %q
    user     = "reader"
    password = "reader-secret"
    tls      = true
    ca_file  = %q
  }
}`

// TestNode gives each *.test.js a daemon or a cluster of its own.
func TestNode(t *testing.T) {
	dir := install(t)
	scripts, err := filepath.Glob("*.test.js")
	require.NoError(t, err)
	require.NotEmpty(t, scripts)
	certificate := testbed.NewCertificate(t)
	for _, script := range scripts {
		t.Run(strings.TrimSuffix(script, ".test.js"), func(t *testing.T) {
			t.Parallel()
			node := exec.CommandContext(t.Context(), "node", "--test-reporter=spec", script)
			if node.Dir = dir; script == "cluster.test.js" {
				runOnCluster(t, node)
				return
			}
			p := testbed.Serve(t, testbed.DefaultBucket+users+certificate.HCL())
			node.Env = append(os.Environ(), "SETTEE_KV="+p.KV, "SETTEE_KV_TLS="+p.KVTLS, "SETTEE_CERT="+certificate.CertFile)
			if script == "replica.test.js" {
				node.Env = append(node.Env, "SETTEE_REPLICA_KV="+testbed.Serve(t, fmt.Sprintf(replica, p.KVTLS, certificate.CertFile)).KV)
			}
			output, err := node.CombinedOutput()
			passed(t, output, err)
			p.Stop()
		})
	}
}

func passed(t *testing.T, output []byte, err error) {
	t.Helper()
	t.Logf("%s", output)
	require.NoError(t, err)
	require.Regexp(t, `pass [1-9]`, string(output))
}

// install returns a copy of this directory with the SDK in it, so that the source
// tree gets neither node_modules nor a lock file.
func install(t *testing.T) string {
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS(".")))
	// The SDK's native part comes built, as a dependency, so it needs no script.
	npm := exec.CommandContext(t.Context(), "npm", "install", "--ignore-scripts", "--prefer-offline", "--no-package-lock", "--no-audit", "--no-fund")
	npm.Dir = dir
	output, err := npm.CombinedOutput()
	require.NoError(t, err, "this test needs Node.js 20 or later, with npm:\n%s", output)
	return dir
}
