package status

import (
	"slices"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/cluster"
)

// Condition sums up a daemon's health.
type Condition string

// The conditions, best first.
const (
	OK Condition = "ok"
	// Degraded daemons serve, but need their operator. A restart would not help.
	Degraded Condition = "degraded"
	// Unavailable nodes of a cluster reach no bucket's leader.
	Unavailable Condition = "unavailable"
	Stopping    Condition = "stopping"
)

// Serves reports whether a balancer should send clients to the node.
func (c Condition) Serves() bool { return c == OK || c == Degraded }

// Health is what anyone may know of a daemon, so it names no bucket.
type Health struct {
	Status   Condition `json:"status"`
	Problems []string  `json:"problems,omitempty"`
}

// Check sends no message and touches no disk, so strangers can ask at any rate.
// nodes is nil for a single node.
func Check(node *actors.Node, nodes *cluster.Cluster) Health {
	var peers cluster.Health
	if nodes != nil {
		peers = nodes.Health()
	}
	if node.Closing() || peers.Stopping {
		return Health{Status: Stopping}
	}
	served := func(has func(*actors.Bucket) bool) bool {
		return slices.ContainsFunc(node.Buckets(), func(b *actors.Bucket) bool {
			if b.Standby != nil {
				b = b.Standby.Led()
			}
			return b != nil && has(b)
		})
	}
	h := Health{Status: OK}
	check := func(problem string, has bool) {
		if has {
			h.Status, h.Problems = Degraded, append(h.Problems, problem)
		}
	}
	check("disk_full", peers.DiskFull || served(func(b *actors.Bucket) bool { return b.Disk.Full() }))
	check("replica_not_following", served(func(b *actors.Bucket) bool {
		link := b.Streams.Replica()
		return link != nil && (!link.Connected || link.Error != "")
	}))
	if nodes == nil {
		return h
	}
	check("not_joined", !peers.Joined)
	check("node_down", peers.NodeDown)
	if check("no_leader", peers.Served < peers.Buckets); !peers.Joined || peers.Served == 0 && peers.Buckets > 0 {
		h.Status = Unavailable
	}
	return h
}
