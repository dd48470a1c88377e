package admin

import (
	"net/http"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/api/console"
	"github.com/settee/settee/internal/api/status"
	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/base/version"
	"github.com/settee/settee/internal/cluster"
)

func (d *door) routeStatus() {
	for _, pattern := range []string{"GET /{$}", "GET /console/{file}"} {
		d.route(pattern, anyone, func(c *call) error { return console.Serve(c.w, c.Request, c.PathValue("file")) })
	}
	d.route("GET /healthz", anyone, func(c *call) error {
		health := status.Check(d.Node, d.Cluster)
		if !health.Status.Serves() {
			return c.json(http.StatusServiceUnavailable, health)
		}
		return c.json(http.StatusOK, health)
	})
	d.route("GET /metrics", anyUser, func(c *call) error {
		var nodes *cluster.Status
		if d.Cluster != nil {
			nodes = new(d.clusterSeenBy(c))
			nodes.Buckets = slices.DeleteFunc(nodes.Buckets, func(g cluster.GroupStatus) bool { return !c.watches(g.Name) })
		}
		// Each node has the series of the buckets that it leads, so that sums over nodes are true.
		node, counters := d.survey(c, func(b *actors.Bucket) bool { return b.Standby == nil || b.Standby.Led() != nil })
		promhttp.HandlerFor(status.Registry(node, counters, nodes), promhttp.HandlerOpts{}).ServeHTTP(c.w, c.Request)
		return nil
	})
	d.route("GET /v1/status", anyUser, func(c *call) error {
		node, _ := d.survey(c, func(*actors.Bucket) bool { return true })
		return c.json(http.StatusOK, node)
	})
	statusFigure.route(d)
	d.route("GET /v1/buckets/{bucket}/status", bucketWatcher, func(c *call) error { return c.answer(c.status(c.bucket)) })
	d.route("GET /v1/buckets/{bucket}/collections", bucketVisitor, func(c *call) error { return c.answer(c.contents()) })
}

func (c *call) answer(body any, err error) error {
	if err != nil {
		return err
	}
	return c.json(http.StatusOK, body)
}

// statusFigure leaves out the vbuckets.
var statusFigure = figure[status.Bucket]{"status", func(c *call, bucket *actors.Bucket) (status.Bucket, error) {
	b, err := c.status(bucket)
	b.VBuckets = nil
	return b, err
}}

// survey describes the node with those of the wanted buckets that the user may read, and
// returns their counters. It leaves out one that is closing.
func (d *door) survey(c *call, wanted func(*actors.Bucket) bool) (status.Node, map[string]*metrics.Bucket) {
	node := status.Node{Version: version.Version, UptimeSeconds: int64(time.Since(d.started).Seconds()), Buckets: []status.Bucket{}}
	node.Connections, node.Accepted = d.Connections()
	counters := map[string]*metrics.Bucket{}
	for _, bucket := range d.Node.Buckets() {
		if !c.watches(bucket.Name) || !wanted(bucket) {
			continue
		}
		if b, err := statusFigure.of(d, c, bucket); err == nil {
			node.Buckets, counters[bucket.Name] = append(node.Buckets, b), bucket.Metrics
		} else if d.Cluster != nil {
			node.Unserved = append(node.Unserved, bucket.Name)
		}
	}
	return node, counters
}
