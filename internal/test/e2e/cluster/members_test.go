package cluster

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/cluster"
	"github.com/settee/settee/internal/test/testbed"
)

func spread(s cluster.Status) (holds, leads []int) {
	for _, n := range s.Nodes {
		holds, leads = append(holds, n.Holds), append(leads, n.Leads)
	}
	return holds, leads
}

func TestNodesComeAndGoWhileServing(t *testing.T) {
	t.Parallel()
	c := three(t)
	a := c.Nodes[0]
	for i := range 3 {
		status, body := testbed.Request(t, c.Nodes[i].HTTP, http.MethodPost, "/pools/default/buckets", fmt.Sprintf("name=b%d&ramQuotaMB=32&numVBuckets=4", i))
		require.Equal(t, http.StatusAccepted, status, body)
		fill(t, dial(t, fmt.Sprint("b", i), a), "", 100, []byte("1"))
	}
	db, l := dial(t, bucket, c.Nodes...), startLoad(t)
	var count uint64
	l.run("counter", func() (bool, error) {
		n, _, err := db.Collection(carts).Increment(t.Context(), "n", 1, client.Durable())
		if count++; err == nil && n != count {
			err = fmt.Errorf("increment %d has given %d", count, n)
		}
		return true, err
	})

	d := c.Joiner(c.Nodes[1])
	d.Start()
	c.Settle()
	require.Contains(t, ask(t, d, "get", "-b", "b0", "k7"), "1", "a node without a copy serves too")
	ask(t, d, "cluster", "rebalance")
	holds, leads := spread(d.Status())
	require.Equal(t, []int{3, 3, 3, 3}, holds)
	require.Equal(t, []int{1, 1, 1, 1}, leads)

	lacking := c.Nodes[slices.IndexFunc(c.Nodes, func(m *testbed.Member) bool { return !slices.Contains(d.Group(bucket).Members, m.Name) })]
	ask(t, a, "cluster", "move", bucket, lacking.Name)
	require.Equal(t, lacking, c.Leader(bucket))
	require.Len(t, a.Group(bucket).Members, 3)

	require.Contains(t, ask(t, a, "cluster", "remove", a.Name), "Removed")
	require.Zero(t, a.Exit(), a.Log.String())
	require.Contains(t, refused(t, a), "has been removed")
	c.Settle()
	holds, _ = spread(d.Status())
	require.Equal(t, []int{4, 4, 4}, holds)
	l.progress()
	l.stop()

	ask(t, d, "bucket", "drop", "b2")
	for _, m := range c.Others(a) {
		testbed.Eventually(t, "the copy is deleted", func() bool {
			_, err := os.Stat(filepath.Join(m.Dir, "data", "buckets", "b2"))
			return err != nil
		})
		require.DirExists(t, filepath.Join(m.Dir, "data", "buckets", "b1"))
	}
	// One that is down for good can be removed too.
	c.Nodes[1].Kill()
	ask(t, d, "cluster", "remove", c.Nodes[1].Name)
	require.Len(t, contents(t, dial(t, "b1", d), ""), 100)
}

func TestASingleNodeGrowsIntoACluster(t *testing.T) {
	t.Parallel()
	// The data is several times the bucket's memory, and none of it is in a log.
	const count = 12_000
	hcl := strings.Replace(testbed.DefaultBucket, "64MiB", "16MiB", 1)
	c := testbed.NewCluster(t, 1, hcl)
	a := c.Nodes[0]
	clustered := a.HCL
	a.HCL = hcl
	a.Start()
	value := make([]byte, 4<<10)
	_, _ = rand.Read(value)
	fill(t, dial(t, bucket, a), carts, count, value)
	ask(t, a, "bucket", "create", "made", "--memory", "16MiB")
	ask(t, a, "set", "-b", "made", "k", "1")
	status, body := testbed.Request(t, a.HTTP, http.MethodPut, "/settings/rbac/users/local/ann", "password=a-long-password&roles=admin")
	require.Equal(t, http.StatusOK, status, body)
	a.Stop()

	a.HCL = hcl + a.Block(`join = ["`+a.KV+`"]`)
	require.Contains(t, refused(t, a), "has a single node's data")
	a.HCL = clustered
	a.Start()
	for range 2 {
		c.Joiner(a).Start()
	}
	c.Settle()
	testbed.Eventually(t, "each bucket has three copies", func() bool { return a.Status().Survives })
	a.Kill()
	b := c.Nodes[1]
	require.Len(t, contents(t, dial(t, bucket, b), carts), count)
	require.Contains(t, ask(t, b, "get", "-b", "made", "k", "--user", "ann", "--password", "a-long-password"), "1")

	a.HCL = hcl
	require.Contains(t, refused(t, a), "has no cluster block")
}

func TestMistakesHarmNothing(t *testing.T) {
	t.Parallel()
	c, other := three(t), testbed.ServeCluster(t, 1, testbed.DefaultBucket)
	a := c.Nodes[0]
	fill(t, dial(t, bucket, a), carts, 10, []byte("1"))

	stranger := c.Joiner(a)
	stranger.HCL = strings.Replace(stranger.HCL, testbed.Secret, "another secret altogether", 1)
	require.Contains(t, refused(t, stranger), "secret")

	twin := c.Joiner(a)
	twin.HCL = strings.Replace(twin.HCL, fmt.Sprintf("node = %q", twin.Name), `node = "b"`, 1)
	require.Regexp(t, `has a node "b" already|named "b"`, refused(t, twin))

	// Another cluster's directory, under a name and at an address of this one.
	foreign := other.Nodes[0]
	foreign.Stop()
	a.Stop()
	own, kept := filepath.Join(a.Dir, "data"), filepath.Join(a.Dir, "kept")
	require.NoError(t, os.Rename(own, kept))
	require.NoError(t, os.Rename(filepath.Join(foreign.Dir, "data"), own))
	a.Start()
	testbed.Eventually(t, "both ends say so", func() bool {
		return strings.Contains(a.Log.String(), "belong to different clusters") && strings.Contains(c.Nodes[1].Log.String(), "belong to different clusters")
	})
	require.Len(t, contents(t, dial(t, bucket, c.Nodes[1]), carts), 10)
	a.Stop()
	require.NoError(t, os.RemoveAll(own))
	require.NoError(t, os.Rename(kept, own))
	a.Start()
	c.Settle()
	require.Len(t, a.Status().Nodes, 3)
	require.True(t, a.Status().Survives)

	for want, args := range map[string][]string{
		`no node "z"`:   {"remove", "z"},
		"no bucket":     {"move", "nothing", "a"},
		`node "nobody"`: {"move", bucket, "nobody"},
	} {
		out, status := settee(t, append(append([]string{"cluster"}, args...), "--addr", a.HTTP)...)
		require.Equal(t, 1, status)
		require.Contains(t, out, want)
	}
}

func TestASurvivorIsRecovered(t *testing.T) {
	t.Parallel()
	c := three(t)
	survivor := c.Leader(bucket)
	fill(t, dial(t, bucket, survivor), carts, 100, []byte("1"))
	before, recovery := mapOf(t, survivor), []string{"cluster", "recover", "--config", survivor.WriteConfig()}
	out, status := settee(t, append(recovery, "--force")...)
	require.Equal(t, 1, status, "it must be stopped first: %s", out)
	for _, m := range c.Nodes {
		m.Kill()
	}
	out, status = settee(t, recovery...)
	require.Equal(t, 1, status)
	require.Contains(t, out, "nothing was changed")
	out, status = settee(t, append(recovery, "--force")...)
	require.Zero(t, status, out)
	require.Contains(t, out, "buckets kept: default")

	survivor.Start()
	require.Len(t, contents(t, dial(t, bucket, survivor), carts), 100)
	require.Greater(t, mapOf(t, survivor).RevEpoch, before.RevEpoch)
	old := c.Others(survivor)[0]
	old.Start()
	testbed.Eventually(t, "a node of the old cluster is turned away", func() bool { return strings.Contains(old.Log.String(), "different clusters") })
	for _, m := range c.Others(survivor) {
		m.Wipe()
		m.HCL = c.HCL + m.Block(fmt.Sprintf("join = [%q]", survivor.Listen))
		m.Start()
	}
	testbed.Eventually(t, "the bucket has three copies again", func() bool { return survivor.Status().Survives })
	survivor.Kill()
	require.Len(t, contents(t, dial(t, bucket, old), carts), 100)
}

func TestABackupHasEachBucketFromItsLeader(t *testing.T) {
	t.Parallel()
	c := three(t)
	a, b := c.Nodes[0], c.Nodes[1]
	ask(t, a, "bucket", "create", "made", "--memory", "16MiB")
	ask(t, a, "cluster", "move", "made", a.Name)
	ask(t, a, "cluster", "move", bucket, b.Name)
	ask(t, a, "set", "-b", "made", "k", "1")
	kv := connect(t, b)
	kv.OK(kv.Set(testbed.Carts, "k", "plain"))
	kv.OK(beginOn(testbed.Orders))
	kv.OK(kv.Set(testbed.Orders, "large", spillValue))
	path := filepath.Join(t.TempDir(), "backup")
	ask(t, a, "backup", path)

	// It becomes the first node of another cluster.
	other := testbed.NewCluster(t, 1, testbed.DefaultBucket)
	first := other.Nodes[0]
	out, status := settee(t, "restore", path, "--config", first.WriteConfig())
	require.Zero(t, status, out)
	first.Start()
	other.Settle()
	require.Equal(t, map[string]string{"k": "plain"}, contents(t, dial(t, bucket, first), carts))
	require.Empty(t, contents(t, dial(t, bucket, first), orders))
	require.Equal(t, map[string]string{"k": "1"}, contents(t, dial(t, "made", first), ""))
}
