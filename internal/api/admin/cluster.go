package admin

import (
	"cmp"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/settee/settee/internal/api/topology"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/version"
	"github.com/settee/settee/internal/cluster"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

func (d *door) routeCluster() {
	d.route("GET /whoami", anyUser, d.whoami)
	d.route("GET /pools", anyone, d.pools)
	d.route("GET /pools/default", anyUser, d.pool)
	d.route("GET /pools/nodes", anyUser, d.pool)
	d.route("GET /nodes/self", anyUser, func(c *call) error { return c.json(http.StatusOK, d.withMemory(c, d.askedOf(c).Member())[0]) })
	config := func(c *call) error { return c.answer(d.seenBy(c).Await(c.Context(), c.bucket)) }
	d.route("GET /pools/default/nodeServices", anyUser, config)
	d.route("GET /pools/default/b/{bucket}", mapReader, config)
	d.route("GET /pools/default/bs/{bucket}", mapReader, d.streamConfig)
	d.route("GET /pools/default/bucketsStreaming/{bucket}", mapReader, d.streamConfig)
	d.routeUnoffered()
}

// seenBy returns the topology with the host that the client used, unless one is advertised.
func (d *door) seenBy(c *call) topology.Node {
	node := d.Topology.Named()
	if host, _, err := net.SplitHostPort(c.Host); node.Host == "" && err == nil && net.ParseIP(host).To4() != nil {
		node.Host = host
	}
	return node
}

// askedOf is seenBy for the full documents, whose readers dial a host as it is written.
func (d *door) askedOf(c *call) topology.Node {
	node := d.Topology.Named()
	node.Host = cmp.Or(node.Host, (&url.URL{Host: c.Host}).Hostname())
	return node
}

func (d *door) whoami(c *call) error {
	roles := []map[string]string{}
	for _, b := range d.Node.Buckets() {
		if role := c.user.RoleIn(b.Name); role != config.RoleNone {
			roles = append(roles, map[string]string{"role": role.String(), "bucket_name": b.Name})
		} else if c.user.Knows(b.Name) {
			roles = append(roles, map[string]string{"role": "partial", "bucket_name": b.Name})
		}
	}
	return c.json(http.StatusOK, map[string]any{"id": c.user.Name(), "domain": "local", "roles": roles})
}

func (d *door) pools(c *call) error {
	pools := []map[string]string{} // by which Couchbase's tools know a node that is not set up
	if waiting, err := d.waiting(c); err != nil {
		return err
	} else if !waiting {
		if err := d.login(c); err != nil {
			return err
		}
		pools = append(pools, map[string]string{"name": "default", "uri": "/pools/default"})
	}
	return c.json(http.StatusOK, map[string]any{
		"implementationVersion": version.Compatible(),
		"setteeVersion":         version.Version,
		"pools":                 pools,
		"isEnterprise":          true, // as the version says
	})
}

func (d *door) pool(c *call) error {
	return c.json(http.StatusOK, map[string]any{
		"name":        "default",
		"nodes":       d.withMemory(c, d.askedOf(c).Members()...),
		"buckets":     map[string]string{"uri": bucketsPath, "terseBucketsBase": "/pools/default/b/", "terseStreamingBucketsBase": "/pools/default/bs/"},
		"clusterName": d.Setup.Current().ClusterName,
	})
}

// streamConfig sends the bucket's config, and again whenever it changes.
func (d *door) streamConfig(c *call) error {
	const checkEvery = time.Second
	if _, err := d.Topology.Await(c.Context(), c.bucket); err != nil {
		return unserved{err}
	}
	c.w.Header().Set("Content-Type", "application/json")
	ticker := time.NewTicker(checkEvery)
	defer ticker.Stop()
	for sent := (cluster.Version{}); c.user.Knows(c.bucket.Name); {
		node, changed := d.seenBy(c), d.Topology.Changed()
		if m := node.Map(c.bucket); m != nil && m.Version != sent {
			sent = m.Version
			// An error means that the client has gone, which ends the context.
			_, _ = c.w.Write(append(node.Render(m, c.bucket).JSON(), "\n\n\n\n"...))
			_ = http.NewResponseController(c.w).Flush()
		}
		select {
		case <-ticker.C:
		case <-changed:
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
