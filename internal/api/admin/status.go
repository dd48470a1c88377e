package admin

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/settee/settee/internal/api/console"
	"github.com/settee/settee/internal/api/status"
	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/base/version"
)

func (d *door) routeStatus() {
	for _, pattern := range []string{"GET /{$}", "GET /console/{file}"} {
		d.route(pattern, anyone, func(c *call) error { return console.Serve(c.w, c.Request, c.PathValue("file")) })
	}
	d.route("GET /healthz", anyone, func(c *call) error {
		health := status.Check(d.Node)
		if health.Status == status.Stopping {
			return c.json(http.StatusServiceUnavailable, health)
		}
		return c.json(http.StatusOK, health)
	})
	d.route("GET /metrics", anyUser, func(c *call) error {
		promhttp.HandlerFor(status.Registry(d.survey(c)), promhttp.HandlerOpts{}).ServeHTTP(c.w, c.Request)
		return nil
	})
	d.route("GET /v1/status", anyUser, func(c *call) error {
		node, _ := d.survey(c)
		return c.json(http.StatusOK, node)
	})
	d.route("GET /v1/buckets/{bucket}/status", bucketWatcher, func(c *call) error { return c.answer(c.status(c.bucket)) })
	d.route("GET /v1/buckets/{bucket}/collections", bucketVisitor, func(c *call) error { return c.answer(c.contents()) })
}

func (c *call) answer(body any, err error) error {
	if err != nil {
		return err
	}
	return c.json(http.StatusOK, body)
}

// survey describes the node with the buckets that the user may read, less their
// vbuckets, and returns those buckets' counters. It leaves out one that is closing.
func (d *door) survey(c *call) (status.Node, map[string]*metrics.Bucket) {
	node := status.Node{Version: version.Version, UptimeSeconds: int64(time.Since(d.started).Seconds()), Buckets: []status.Bucket{}}
	node.Connections, node.Accepted = d.Connections()
	counters := map[string]*metrics.Bucket{}
	for _, bucket := range d.Node.Buckets() {
		if !c.watches(bucket.Name) || !bucket.Enter() {
			continue
		}
		b, err := c.status(bucket)
		if bucket.Leave(); err == nil {
			b.VBuckets = nil
			node.Buckets, counters[bucket.Name] = append(node.Buckets, b), bucket.Metrics
		}
	}
	return node, counters
}
