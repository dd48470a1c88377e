//go:build interop

// Package memcached tests the daemon with memcached's clients, and beside memcached.
package memcached

import (
	"net"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

func TestMemccapable(t *testing.T) {
	for protocol, cases := range map[string]int{"-a": 27, "-b": 27} {
		host, port, err := net.SplitHostPort(testbed.Start(t).KV)
		require.NoError(t, err)
		output, err := exec.CommandContext(t.Context(), "memccapable", protocol, "-t", "60", "-h", host, "-p", port).CombinedOutput()
		require.NoError(t, err, "%s", output)
		require.Equal(t, cases, strings.Count(string(output), "[pass]"), "%s", output)
	}
}
