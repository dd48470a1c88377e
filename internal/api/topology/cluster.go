package topology

import (
	"context"
	"slices"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/cluster"
)

// Name returns the node's name in its cluster, which is empty without one.
func (n Node) Name() string {
	if n.Cluster == nil {
		return ""
	}
	return n.Cluster.Name()
}

// Doors returns where clients reach the node now.
func (n Node) Doors() cluster.Doors {
	n = n.Named()
	return cluster.Doors{Node: n.Name(), Host: n.host(), KV: n.KV, HTTP: n.HTTP, KVTLS: n.KVTLS, HTTPTLS: n.HTTPTLS, External: n.External}
}

func nameOf(bucket *actors.Bucket) string {
	if bucket == nil {
		return ""
	}
	return bucket.Name
}

// Config returns a bucket's config, or the cluster's if bucket is nil. It reports
// false if this node has yet to hear of a leader.
func (n Node) Config(bucket *actors.Bucket) (Config, bool) {
	if m := n.Map(bucket); m != nil {
		return n.Render(m, bucket), true
	}
	return Config{}, false
}

// Await is Config that waits a moment for a leader.
func (n Node) Await(ctx context.Context, bucket *actors.Bucket) (Config, error) {
	if n.Cluster == nil {
		return n.Render(n.Map(bucket), bucket), nil
	}
	m, err := n.Cluster.AwaitMap(ctx, nameOf(bucket))
	if err != nil {
		return Config{}, err
	}
	return n.Render(m, bucket), nil
}

// Map returns what a config is made from, or nil. A single node makes its own.
func (n Node) Map(bucket *actors.Bucket) *cluster.Map {
	if n.Cluster != nil {
		return n.Cluster.Map(nameOf(bucket))
	}
	n = n.Named()
	rev := 1 + n.revision
	m := &cluster.Map{Nodes: []cluster.Doors{n.Doors()}}
	if bucket != nil {
		rev += 1 + bucket.Revision()
		m.UUID, m.Manifest, m.Following = bucket.Store.UUID(), bucket.Manifest.Load().UID, bucket.Following()
	}
	m.Version = cluster.VersionOf(n.Epoch, rev)
	return m
}

// Changed returns a channel that is closed when a cluster's map may have changed. A
// single node's is nil.
func (n Node) Changed() <-chan struct{} {
	if n.Cluster == nil {
		return nil
	}
	return n.Cluster.Changed()
}

// Members lists the cluster's nodes. Of one that is down, only the address is known at
// which the others dial it.
func (n Node) Members() []Member {
	if n.Cluster == nil {
		return []Member{n.Member()}
	}
	up, down := n.Cluster.Nodes()
	members := n.members(up)
	for _, address := range down {
		m := n.member(cluster.Doors{})
		m.Hostname, m.Ports, m.Status = address, map[string]int{}, "unhealthy"
		members = append(members, m)
	}
	return members
}

// Redirect returns the config that goes with a refusal, if one may. It is never one that
// leaves this node out: the Go SDK would close the connection while it reads from it,
// and hang for good.
func (n Node) Redirect(bucket *actors.Bucket) (Config, bool) {
	if m := n.Map(bucket); m != nil && placeOf(m.Nodes, n.Name()) >= 0 {
		return n.Render(m, bucket), true
	}
	return Config{}, false
}

func placeOf(nodes []cluster.Doors, name string) int {
	return slices.IndexFunc(nodes, func(d cluster.Doors) bool { return d.Node == name })
}

// leaderLast orders a bucket's nodes. The Go SDK cannot scan unless the last has an active vbucket.
func leaderLast(m *cluster.Map) []cluster.Doors {
	i := placeOf(m.Nodes, m.Leader)
	if i < 0 {
		return m.Nodes
	}
	return slices.Concat(m.Nodes[:i], m.Nodes[i+1:], m.Nodes[i:i+1])
}

// row returns the places among the nodes of each vbucket's copies, the active one first.
func row(m *cluster.Map, nodes []cluster.Doors) (places []int) {
	copies := append([]string{m.Leader}, m.Replicas...)
	if m.Following {
		// A replica names itself for both copies: the SDKs' replica reads then reach
		// it, and their other commands are refused.
		copies = []string{m.Leader, m.Leader}
	}
	for _, node := range copies {
		places = append(places, placeOf(nodes, node))
	}
	return places
}
