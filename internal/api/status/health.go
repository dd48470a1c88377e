package status

import (
	"slices"

	"github.com/settee/settee/actors"
)

// Condition sums up a daemon's health.
type Condition string

// The conditions, best first.
const (
	OK Condition = "ok"
	// Degraded daemons serve, but need their operator. A restart would not help.
	Degraded Condition = "degraded"
	Stopping Condition = "stopping"
)

// Health is what anyone may know of a daemon, so it names no bucket.
type Health struct {
	Status   Condition `json:"status"`
	Problems []string  `json:"problems,omitempty"`
}

// Check sends no message and touches no disk, so strangers can ask at any rate.
func Check(node *actors.Node) Health {
	if node.Closing() {
		return Health{Status: Stopping}
	}
	h, buckets := Health{Status: OK}, node.Buckets()
	check := func(problem string, has func(*actors.Bucket) bool) {
		if slices.ContainsFunc(buckets, has) {
			h.Status, h.Problems = Degraded, append(h.Problems, problem)
		}
	}
	check("disk_full", func(bucket *actors.Bucket) bool { return bucket.Disk.Full() })
	check("replica_not_following", func(bucket *actors.Bucket) bool {
		link := bucket.Streams.Replica()
		return link != nil && (!link.Connected || link.Error != "")
	})
	return h
}
