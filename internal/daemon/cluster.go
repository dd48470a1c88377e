package daemon

import (
	"net"

	"github.com/settee/settee/internal/api/setup"
	"github.com/settee/settee/internal/api/topology"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster"
)

// joinCluster starts the node's part in its cluster. It waits for no other node.
func (d *Daemon) joinCluster(l net.Listener, node *topology.Node) (err error) {
	d.cluster, err = cluster.New(cluster.Options{
		Config: d.opts.Config, Node: d.Node, Log: d.opts.Log, Fatal: d.opts.Fatal, BucketsChanged: d.memoryChanged,
		Doors:        func() cluster.Doors { return node.Doors() },
		SetupChanged: func(value []byte) error { return d.setup.Adopt(value) },
	})
	if err != nil {
		d.cluster = nil
		return err
	}
	d.setup = setup.NewKeeper(d.cluster, d.users.Adopt)
	node.Cluster, node.Setup, node.Host = d.cluster, d.setup, d.host()
	return d.cluster.Start(l)
}

// host returns the one by which clients dial this node. In a cluster they hear of it
// from other nodes too, so it cannot be left to them.
func (d *Daemon) host() string {
	if host := d.opts.Config.Advertise.Host; host != "" {
		return host
	}
	address := d.KV
	if !config.Dialable(address) {
		address = d.opts.Config.Cluster.Address()
	}
	host, _, _ := net.SplitHostPort(address) // it has been checked
	return host
}
