package admin

import (
	"net/http"
	"slices"

	"github.com/settee/settee/internal/cluster"
	"github.com/settee/settee/internal/model/protocol"
)

var errNoCluster = protocol.Errorf(protocol.StatusNotFound, "this daemon is a single node: its configuration has no cluster block")

// routeNodes adds the routes by which an operator sees and changes a cluster.
func (d *door) routeNodes() {
	d.route("GET /v1/cluster", anyUser, d.describeCluster)
	order := func(pattern, action string, order func(*call) error) {
		d.route(pattern, fullAdmin, func(c *call) error {
			if d.Cluster == nil {
				return errNoCluster
			} else if err := order(c); err != nil {
				return err
			}
			d.Log.Info(action, append([]any{"path", c.URL.Path}, c.origin().Fields()...)...)
			return c.json(http.StatusAccepted, d.clusterSeenBy(c))
		})
	}
	order("DELETE /v1/cluster/nodes/{node}", "ordered a node's removal", func(c *call) error {
		return d.Cluster.Remove(c.Context(), c.PathValue("node"))
	})
	order("PUT /v1/cluster/buckets/{bucket}/leader/{node}", "ordered a bucket's move", func(c *call) error {
		return d.Cluster.Move(c.Context(), c.PathValue("bucket"), c.PathValue("node"))
	})
	order("POST /v1/cluster/rebalance", "ordered a rebalance", func(c *call) error { return d.Cluster.Rebalance(c.Context()) })
}

func (d *door) describeCluster(c *call) error {
	if d.Cluster == nil {
		return errNoCluster
	}
	return c.json(http.StatusOK, d.clusterSeenBy(c))
}

// clusterSeenBy leaves out the buckets that the user may not know of.
func (d *door) clusterSeenBy(c *call) cluster.Status {
	s := d.Cluster.Status(c.Context())
	s.Buckets = slices.DeleteFunc(s.Buckets, func(g cluster.GroupStatus) bool { return !c.user.Knows(g.Name) })
	return s
}
