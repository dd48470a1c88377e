package container

import (
	"encoding/json"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

func readPackaging(t *testing.T, name string) []byte {
	t.Helper()
	text, err := os.ReadFile("../../../../packaging/" + name)
	require.NoError(t, err)
	return text
}

type variables map[string]string

// image is the last stage of the Dockerfile.
type image struct {
	env                   variables
	user, volume, exposed string
	command, healthCheck  []string
}

func readImage(t *testing.T) (im image) {
	t.Helper()
	execForm := func(text string) (words []string) {
		require.NoError(t, json.Unmarshal([]byte(text), &words), "the image has no shell to run %s", text)
		return words
	}
	for line := range strings.Lines(string(readPackaging(t, "Dockerfile"))) {
		switch instruction, rest, _ := strings.Cut(strings.TrimSpace(line), " "); instruction {
		case "FROM":
			im = image{env: variables{}}
		case "ENV":
			name, value, _ := strings.Cut(rest, "=")
			im.env[name] = value
		case "USER":
			im.user = rest
		case "VOLUME":
			im.volume = rest
		case "EXPOSE":
			im.exposed = rest
		case "ENTRYPOINT", "CMD":
			im.command = append(im.command, execForm(rest)...)
		case "HEALTHCHECK":
			_, check, _ := strings.Cut(rest, " CMD ")
			im.healthCheck = execForm(check)
		}
	}
	return im
}

// network gives each port of each container a loopback address.
type network map[string]string

func (n network) address(t *testing.T, host, port string) string {
	if n[host+":"+port] == "" {
		n[host+":"+port] = testbed.FreeAddress(t)
	}
	return n[host+":"+port]
}

// container has the image's environment, with its paths and addresses moved.
type container struct {
	image
	t      *testing.T
	root   string
	log    *testbed.Log
	daemon *exec.Cmd
}

func create(t *testing.T, n network, host string, given variables) *container {
	t.Helper()
	c := &container{image: readImage(t), t: t, root: t.TempDir()}
	maps.Copy(c.env, given)
	for name, value := range c.env {
		switch {
		case name == "SETTEE_DATA_DIR":
			c.env[name] = filepath.Join(c.root, value)
		case name == "SETTEE_ADVERTISE_HOST":
			require.Equal(t, host, value)
			c.env[name] = "127.0.0.1"
		case strings.Contains(name, "_LISTEN"):
			everywhere, port, err := net.SplitHostPort(value)
			require.NoError(t, err)
			require.True(t, net.ParseIP(everywhere).IsUnspecified(), "%s cannot be reached from outside", value)
			c.env[name] = n.address(t, host, port)
		case name == "SETTEE_CLUSTER_PEERS":
			peers := strings.Split(value, ",")
			for i, peer := range peers {
				node, address, _ := strings.Cut(peer, "=")
				host, port, _ := strings.Cut(address, ":")
				peers[i] = node + "=" + n.address(t, host, port)
			}
			c.env[name] = strings.Join(peers, ",")
		}
	}
	t.Cleanup(func() {
		if c.daemon != nil {
			_ = c.daemon.Wait() // the test's context has killed it
		}
		if c.log != nil && t.Failed() {
			t.Logf("the log of %s:\n%s", host, c.log)
		}
	})
	return c
}

func (c *container) prepare(words ...string) *exec.Cmd {
	require.Equal(c.t, "settee", words[0], "the image has no other program")
	cmd := exec.CommandContext(c.t.Context(), testbed.Binary(c.t), words[1:]...)
	cmd.Dir = c.root
	for name, value := range c.env {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	return cmd
}

// exec runs a command beside the daemon, and returns all that it prints.
func (c *container) exec(words ...string) (string, error) {
	output, err := c.prepare(words...).CombinedOutput()
	return string(output), err
}

// as runs a client command, which must succeed.
func (c *container) as(user, password, line string) string {
	c.t.Helper()
	output, err := c.exec(append(strings.Fields(line), "--addr", c.env["SETTEE_LISTEN_HTTP"], "--user", user, "--password", password)...)
	require.NoError(c.t, err, "%s: %s", line, output)
	return output
}

func (c *container) start() {
	c.t.Helper()
	c.daemon, c.log = c.prepare(c.command...), &testbed.Log{}
	c.daemon.Stdout, c.daemon.Stderr = c.log, c.log
	require.NoError(c.t, c.daemon.Start())
}

func (c *container) healthy() bool {
	_, err := c.exec(c.healthCheck...)
	return err == nil
}

func (c *container) awaitHealth() {
	c.t.Helper()
	testbed.Eventually(c.t, "the daemon is ready", func() bool { return strings.Contains(c.log.String(), "ready:") })
	testbed.Eventually(c.t, "the health check passes", c.healthy)
}

func (c *container) stop() {
	c.t.Helper()
	require.NoError(c.t, c.daemon.Process.Signal(syscall.SIGTERM))
	require.NoError(c.t, c.daemon.Wait())
}
