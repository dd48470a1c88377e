package testbed

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/cluster"
)

// Secret is that of a test's cluster.
const Secret = "sixteen or more characters"

// Cluster is several processes, named a, b, c and so on. Each founder reaches each
// other through a relay of its own, so that any two can be parted.
type Cluster struct {
	t     testing.TB
	Nodes []*Member
	// HCL is each node's configuration, less its cluster block and what a [Process] adds.
	HCL    string
	relays map[[2]*Member]*relay
}

// Member is a node of a cluster.
type Member struct {
	*Process
	Name string
	// Listen is where it takes the other nodes' traffic.
	Listen string
	paused bool
}

// NewCluster returns one whose nodes have yet to be started.
func NewCluster(t testing.TB, nodes int, hcl string) *Cluster {
	c := &Cluster{t: t, HCL: hcl, relays: map[[2]*Member]*relay{}}
	for range nodes {
		c.add()
	}
	for _, from := range c.Nodes {
		var peers []string
		for _, to := range c.Nodes {
			address := to.Listen
			if to != from {
				c.relays[[2]*Member{from, to}] = newRelay(t, to.Listen)
				address = c.relays[[2]*Member{from, to}].address
			}
			peers = append(peers, fmt.Sprintf("%s = %q", to.Name, address))
		}
		from.HCL = hcl + from.Block("peers = { "+strings.Join(peers, ", ")+" }")
	}
	return c
}

// ServeCluster starts one, and waits until every bucket is served and has its copies.
func ServeCluster(t testing.TB, nodes int, hcl string) *Cluster {
	t.Helper()
	c := NewCluster(t, nodes, hcl)
	for _, m := range c.Nodes {
		m.Start()
	}
	c.Settle()
	return c
}

func (c *Cluster) add() *Member {
	m := &Member{Process: NewProcess(c.t, c.HCL), Name: string(rune('a' + len(c.Nodes))), Listen: FreeAddress(c.t)}
	m.Label, c.Nodes = m.Name, append(c.Nodes, m)
	return m
}

// Block returns the node's cluster block, with one more line.
func (m *Member) Block(line string) string {
	return fmt.Sprintf("\ncluster {\nnode = %q\nlisten = %q\nsecret = %q\n%s\n}\n", m.Name, m.Listen, Secret, line)
}

// Joiner returns a new node that will join by way of another. It has yet to be started.
func (c *Cluster) Joiner(via *Member) *Member {
	m := c.add()
	m.HCL = c.HCL + m.Block(fmt.Sprintf("join = [%q]", via.Listen))
	return m
}

// Node returns the one of that name, or nil.
func (c *Cluster) Node(name string) *Member {
	if i := slices.IndexFunc(c.Nodes, func(m *Member) bool { return m.Name == name }); i >= 0 {
		return c.Nodes[i]
	}
	return nil
}

// Others returns the nodes but those.
func (c *Cluster) Others(but ...*Member) []*Member {
	return slices.DeleteFunc(slices.Clone(c.Nodes), func(m *Member) bool { return slices.Contains(but, m) })
}

// Isolate parts founders from the rest, but not from one another or from clients.
func (c *Cluster) Isolate(nodes ...*Member) {
	for ends, r := range c.relays {
		if slices.Contains(nodes, ends[0]) != slices.Contains(nodes, ends[1]) {
			r.change(func() { r.cut = true })
		}
	}
}

// Mend undoes every Isolate.
func (c *Cluster) Mend() {
	for _, r := range c.relays {
		r.change(func() { r.cut = false })
	}
}

// Pause is SIGSTOP.
func (m *Member) Pause() { m.paused = true; m.Signal(syscall.SIGSTOP) }

// Resume is SIGCONT.
func (m *Member) Resume() { m.paused = false; m.Signal(syscall.SIGCONT) }

// Wipe kills the node and empties its disk.
func (m *Member) Wipe() {
	m.Kill()
	require.NoError(m.t, os.RemoveAll(filepath.Join(m.Dir, "data")))
}

// Status returns the cluster as the node sees it, or nothing if that does not answer.
func (m *Member) Status() (s cluster.Status) {
	request, err := http.NewRequestWithContext(m.t.Context(), http.MethodGet, "http://"+m.HTTP+"/v1/cluster", nil)
	require.NoError(m.t, err)
	request.SetBasicAuth(User, Password)
	request.Close = true
	if response, err := (&http.Client{Timeout: 5 * time.Second}).Do(request); err == nil {
		_ = json.NewDecoder(response.Body).Decode(&s) // or it has said nothing
		_ = response.Body.Close()
	}
	return s
}

// Group returns what the node says of a bucket.
func (m *Member) Group(bucket string) cluster.GroupStatus {
	for _, g := range m.Status().Buckets {
		if g.Name == bucket {
			return g
		}
	}
	return cluster.GroupStatus{}
}

// Leader waits until the nodes, less those named, agree on one of them as a bucket's leader.
func (c *Cluster) Leader(bucket string, but ...*Member) (leader *Member) {
	c.t.Helper()
	nodes := slices.DeleteFunc(c.Others(but...), func(m *Member) bool { return !m.Running() || m.paused })
	Eventually(c.t, "the bucket has a leader", func() bool {
		leader = c.Node(nodes[0].Group(bucket).Leader)
		return slices.Contains(nodes, leader) && !slices.ContainsFunc(nodes, func(m *Member) bool { return m.Group(bucket).Leader != leader.Name })
	})
	return leader
}

// Settle waits until every node that runs sees all the others, and every bucket of the
// configuration has a leader, and copies that have caught up.
func (c *Cluster) Settle() {
	c.t.Helper()
	var last cluster.Status
	defer func() {
		if c.t.Failed() {
			c.t.Logf("the last status was %+v", last)
		}
	}()
	running := slices.DeleteFunc(c.Others(), func(m *Member) bool { return !m.Running() })
	unsettled := func(g cluster.GroupStatus) bool {
		return g.Leader == "" || g.Moving || len(g.Members) < min(g.Copies, len(running)) || slices.ContainsFunc(g.Replicas, func(r cluster.Replica) bool {
			return r.State == cluster.CatchingUp || r.State == cluster.Down && slices.Contains(running, c.Node(r.Node))
		})
	}
	Eventually(c.t, "the cluster has settled", func() bool {
		return !slices.ContainsFunc(running, func(m *Member) bool {
			last = m.Status()
			up := slices.DeleteFunc(slices.Clone(last.Nodes), func(n cluster.NodeStatus) bool { return !n.Up })
			return len(up) != len(running) || len(last.Buckets) < strings.Count(c.HCL, `bucket "`) ||
				unsettled(last.Metadata) || slices.ContainsFunc(last.Buckets, unsettled)
		})
	})
}
