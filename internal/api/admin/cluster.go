package admin

import (
	"cmp"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/settee/settee/internal/api/topology"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/version"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

func (d *door) routeCluster() {
	d.route("GET /whoami", anyUser, d.whoami)
	d.route("GET /pools", anyUser, d.pools)
	d.route("GET /pools/default", anyUser, d.pool)
	d.route("GET /pools/default/nodeServices", anyUser, func(c *call) error { return c.json(http.StatusOK, d.seenBy(c).Config(nil)) })
	d.route("GET /pools/default/b/{bucket}", bucketReader, func(c *call) error { return c.json(http.StatusOK, d.seenBy(c).Config(c.bucket)) })
	d.route("GET /pools/default/bs/{bucket}", bucketReader, d.streamConfig)
	d.route("GET /pools/default/bucketsStreaming/{bucket}", bucketReader, d.streamConfig)
	d.routeUnoffered()
}

// seenBy returns the topology with the host that the client used, unless one is advertised.
func (d *door) seenBy(c *call) topology.Node {
	node := d.Topology
	if host, _, err := net.SplitHostPort(c.Host); node.Host == "" && err == nil && net.ParseIP(host).To4() != nil {
		node.Host = host
	}
	return node
}

func (d *door) whoami(c *call) error {
	roles := []map[string]string{}
	for _, b := range d.Node.Buckets() {
		if role := c.user.RoleIn(b.Name); role != config.RoleNone {
			roles = append(roles, map[string]string{"role": role.String(), "bucket_name": b.Name})
		}
	}
	return c.json(http.StatusOK, map[string]any{"id": c.user.Name(), "domain": "local", "roles": roles})
}

func (d *door) pools(c *call) error {
	return c.json(http.StatusOK, map[string]any{
		"implementationVersion": version.Compatible(),
		"setteeVersion":         version.Version,
		"pools":                 []map[string]string{{"name": "default", "uri": "/pools/default"}},
	})
}

func (d *door) pool(c *call) error {
	return c.json(http.StatusOK, map[string]any{
		"name":    "default",
		"nodes":   []topology.Member{d.seenBy(c).Member()},
		"buckets": map[string]string{"uri": bucketsPath},
	})
}

// streamConfig sends the bucket's config, and again whenever it changes.
func (d *door) streamConfig(c *call) error {
	const checkEvery = time.Second
	c.w.Header().Set("Content-Type", "application/json")
	ticker := time.NewTicker(checkEvery)
	defer ticker.Stop()
	for sent := int64(-1); c.permit(c.bucket.Name, config.RoleReader) == nil; {
		if revision := c.bucket.Revision(); revision != sent {
			sent = revision
			// An error means that the client has gone, which ends the context.
			_, _ = c.w.Write(append(d.seenBy(c).Config(c.bucket).JSON(), "\n\n\n\n"...))
			_ = http.NewResponseController(c.w).Flush()
		}
		select {
		case <-ticker.C:
		case <-c.Context().Done():
			return nil
		}
	}
	return nil
}

func (d *door) promote(c *call) error {
	force, err := strconv.ParseBool(cmp.Or(c.URL.Query().Get("force"), "false"))
	if err != nil {
		return protocol.Invalidf("force must be true or false")
	}
	if !force {
		if err := c.bucket.Streams.CatchUp(c.Context()); err != nil {
			return err
		}
	}
	if err := actorkit.Tell(c.bucket.Steward, &messages.Promote{By: c.origin()}); err != nil {
		return err
	}
	return c.json(http.StatusOK, map[string]string{"state": "active", "manifest_uid": c.bucket.Manifest.Load().UID.String()})
}
