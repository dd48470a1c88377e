package config

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestClusterBlock(t *testing.T) {
	const secret = "exactly 16 runés"
	t.Setenv("SETTEE_TEST_SECRET", secret)
	for keys, want := range map[string]struct {
		Cluster
		address string
	}{
		`listen = "10.0.0.1:8093"
		 secret = "` + secret + `"`: {Cluster{Listen: "10.0.0.1:8093"}, "10.0.0.1:8093"},

		`listen = ":8093"
		 secret_env = "SETTEE_TEST_SECRET"
		 peers = { a = "a.example:1", b = "[::1]:2" }`: {Cluster{Listen: ":8093", Peers: map[string]string{"a": "a.example:1", "b": "[::1]:2"}}, "a.example:1"},

		`listen = ":8093"
		 advertise = "outside.example:3"
		 secret_file = "secret"
		 join = ["b.example:1", "c.example:2"]`: {Cluster{Listen: ":8093", Advertise: "outside.example:3", Join: []string{"b.example:1", "c.example:2"}}, "outside.example:3"},
	} {
		dir := writeFiles(t, map[string]string{
			"c.hcl":  "cluster {\nnode = \"a\"\n" + keys + "\n}\nbucket \"b\" { copies = 2 }\nbucket \"c\" {}",
			"secret": secret + "\n",
		})
		c, err := Load(filepath.Join(dir, "c.hcl"))
		require.NoError(t, err)
		want.Node, want.Secret = "a", secret
		require.Equal(t, &want.Cluster, c.Cluster)
		require.Equal(t, want.address, c.Cluster.Address())
		require.Equal(t, []int{2, 0}, []int{c.Buckets[0].Copies, c.Buckets[1].Copies})
		require.NotContains(t, fmt.Sprintf("%v %+v", c.Cluster, c.Cluster), secret)
	}
}
