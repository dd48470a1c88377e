//go:build interop

// Package memcached tests the daemon with libmemcached's own tools.
package memcached

import (
	"net"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

func TestMemccapable(t *testing.T) {
	host, port, err := net.SplitHostPort(testbed.Serve(t, testbed.DefaultBucket).KV)
	require.NoError(t, err)
	output, err := exec.CommandContext(t.Context(), "memccapable", "-b", "-t", "60", "-h", host, "-p", port).CombinedOutput()
	require.NoError(t, err, "%s", output)
	require.Equal(t, 27, strings.Count(string(output), "[pass]"), "%s", output)
}
