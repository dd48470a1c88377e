package status

import "github.com/settee/settee/internal/cluster"

// cluster has the same series on every node, each as that node sees them.
func (e emitter) cluster(s *cluster.Status) {
	e.gauge("cluster_survives", flag(s.Survives), "1 if every bucket, and the metadata, would go on after the failure of any one more node.")
	e.gauge("cluster_metadata_has_leader", flag(s.Metadata.Leader != ""), "1 while buckets, users and nodes can be changed.")
	for _, n := range s.Nodes {
		e.with("node", n.Name).gauge("cluster_node_up", flag(n.Up), "1 if this node hears from that one.")
	}
	for _, b := range s.Buckets {
		e := e.with("bucket", b.Name)
		e.gauge("cluster_bucket_has_leader", flag(b.Leader != ""), "1 while the bucket is served.")
		e.gauge("cluster_bucket_survives", flag(b.Survives), "1 if the bucket would go on after the failure of any one more node.")
		e.gauge("cluster_bucket_moving", flag(b.Moving), "1 while the bucket's copies or leader are not yet where they should be.")
		for _, r := range b.Replicas {
			e := e.with("node", r.Node)
			e.gauge("cluster_copy_leads", flag(r.State == cluster.Leader), "1 for the copy that leads the bucket.")
			e.gauge("cluster_copy_lag_entries", int64(r.Lag), "Committed entries of the bucket's log that the copy is not known to have.")
		}
	}
}
