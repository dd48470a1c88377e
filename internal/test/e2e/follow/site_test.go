package follow

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// vbuckets are those of testbed.DefaultBucket.
const vbuckets = 8

// site is a cluster of three with one bucket.
type site struct{ *testbed.Cluster }

func serve(t *testing.T, hcl string) site {
	t.Helper()
	s := site{testbed.ServeCluster(t, 3, hcl)}
	s.awaitReplicas(t, 2)
	return s
}

func (s site) leader(but ...*testbed.Member) *testbed.Member { return s.Leader(testbed.Bucket, but...) }
func (s site) follower() *testbed.Member                     { return s.Others(s.leader())[0] }

// move has a node lead.
func (s site) move(t *testing.T, to *testbed.Member) {
	t.Helper()
	run(t, to, "", "cluster", "move", testbed.Bucket, to.Name)
	require.Equal(t, to.Name, s.leader().Name)
}

// command returns a command line that is addressed to a node.
func command(t *testing.T, m *testbed.Member, args ...string) *exec.Cmd {
	c := exec.CommandContext(t.Context(), testbed.Binary(t), args...)
	c.Env = []string{"SETTEE_ADDR=http://" + m.HTTP}
	return c
}

// try returns a command's output, or an error that has its complaint.
func try(c *exec.Cmd, input string) (string, error) {
	var complaint strings.Builder
	c.Stdin, c.Stderr = strings.NewReader(input), &complaint
	output, err := c.Output()
	if err != nil {
		return "", fmt.Errorf("%v: %w: %s", c.Args[1:], err, &complaint)
	}
	return string(output), nil
}

func run(t *testing.T, m *testbed.Member, input string, args ...string) string {
	t.Helper()
	return must(try(command(t, m, args...), input))(t)
}

// awaitReplicas waits until the map of each node, less those named, counts so many.
func (s site) awaitReplicas(t *testing.T, n int, but ...*testbed.Member) {
	t.Helper()
	for _, m := range s.Others(but...) {
		c := dial(t, m)
		testbed.Eventually(t, "the map counts the replicas", func() bool {
			r := c.Do(&protocol.Packet{Opcode: protocol.OpClusterConfig})
			return r.Status == protocol.StatusOK && parseMap(t, r.Value).Servers.NumReplicas == n
		})
		require.NoError(t, c.Close())
	}
}

// dial connects to one node as a client that has a map would.
func dial(t *testing.T, m *testbed.Member, more ...protocol.Feature) *testbed.Conn {
	t.Helper()
	return testbed.Dial(t, wire.Options{
		Address: m.KV, Agent: "test", Features: slices.Concat(testbed.Features, more),
		User: testbed.User, Password: testbed.Password, Bucket: testbed.Bucket,
	}, vbuckets)
}

// An upset takes the bucket's leader away. It calls meanwhile at each stage in which
// clients must be served, and leaves the cluster whole.
type upset struct {
	name    string
	planned bool
	run     func(s site, meanwhile func())
}

var (
	kill = upset{name: "kill -9", run: func(s site, meanwhile func()) {
		old := s.leader()
		old.Kill()
		s.leader()
		meanwhile()
		old.Start()
		s.Settle()
	}}
	pause = upset{name: "SIGSTOP", run: func(s site, meanwhile func()) {
		old := s.leader()
		old.Pause()
		s.leader()
		meanwhile()
		old.Resume()
		s.Settle()
	}}
	partition = upset{name: "partition", run: func(s site, meanwhile func()) {
		old := s.leader()
		s.Isolate(old)
		s.leader(old)
		meanwhile()
		s.Mend()
		s.Settle()
	}}
	handover = upset{name: "SIGTERM", planned: true, run: func(s site, meanwhile func()) { s.restart(s.leader(), meanwhile) }}
	// The leader is the first, and so the lead changes at least twice.
	roll = upset{name: "rolling restart", planned: true, run: func(s site, meanwhile func()) {
		first := s.leader()
		for _, m := range append([]*testbed.Member{first}, s.Others(first)...) {
			s.restart(m, meanwhile)
		}
	}}
)

func (s site) restart(m *testbed.Member, meanwhile func()) {
	m.Stop()
	meanwhile()
	m.Start()
	s.Settle()
}

// must unwraps a call's two results, so that it stays on one line.
func must[T any](v T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		require.NoError(t, err)
		return v
	}
}

func failure[T any](_ T, err error) error { return err }
