package container

import (
	"encoding/json"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/settee/settee/internal/cluster"
	"github.com/settee/settee/internal/test/testbed"
)

// compose creates the file's services, in order of name.
func compose(t *testing.T, shell variables) (containers []*container) {
	t.Helper()
	var file struct {
		Services map[string]struct {
			Environment    variables
			Ports, Volumes []string
			Command        []string
		}
		Volumes map[string]struct{}
	}
	require.NoError(t, yaml.Unmarshal(readPackaging(t, "compose.yaml"), &file))
	n := network{}
	for _, host := range slices.Sorted(maps.Keys(file.Services)) {
		service := file.Services[host]
		for name, value := range service.Environment {
			service.Environment[name] = os.Expand(value, func(reference string) string {
				variable, _, _ := strings.Cut(reference, ":?")
				require.Contains(t, shell, variable)
				return shell[variable]
			})
		}
		c := create(t, n, host, service.Environment)
		require.Empty(t, service.Command, "the test runs the image's")
		for _, port := range service.Ports {
			require.Regexp(t, `^127\.0\.0\.1:\d+:(`+strings.ReplaceAll(c.exposed, " ", "|")+`)$`, port)
		}
		volume, path, _ := strings.Cut(service.Volumes[0], ":")
		require.Equal(t, c.volume, path)
		require.Greater(t, len(volume), 1, "Compose takes one letter for a drive")
		require.Contains(t, file.Volumes, volume)
		delete(file.Volumes, volume) // no other service may have it
		containers = append(containers, c)
	}
	return containers
}

func TestTheComposeFileFoundsAClusterThatOutlastsANode(t *testing.T) {
	t.Parallel()
	nodes := compose(t, variables{"SETTEE_ADMIN_PASSWORD": password, "SETTEE_CLUSTER_SECRET": testbed.Secret})
	require.Len(t, nodes, 3)
	for _, c := range nodes {
		c.start()
	}
	for _, c := range nodes {
		c.awaitHealth()
	}
	var status cluster.Status
	testbed.Eventually(t, "the bucket has a leader and three copies", func() bool {
		require.NoError(t, json.Unmarshal([]byte(nodes[0].as("admin", password, "settee cluster status --json")), &status))
		return len(status.Buckets) == 1 && status.Buckets[0].Leader != "" && len(status.Buckets[0].Members) == 3
	})
	nodes[0].as("admin", password, "settee set k 1")

	i := slices.IndexFunc(nodes, func(c *container) bool { return c.env["SETTEE_CLUSTER_NODE"] == status.Buckets[0].Leader })
	leader, other := nodes[i], nodes[(i+1)%3]
	leader.stop()
	require.Equal(t, "1\n", other.as("admin", password, "settee get k"))
	other.as("admin", password, "settee set k 2")
	leader.start()
	leader.awaitHealth()
	require.Equal(t, "2\n", leader.as("admin", password, "settee get k"))
}
