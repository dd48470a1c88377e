package admin

import (
	"net/url"
	"strconv"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
)

// A bucket's copies are set by the field copies, or by Couchbase's replicaNumber,
// which leaves out the leader's. Tools send the latter unasked, so a single node takes
// it with a warning. It stores neither: a cluster that grows from it keeps the default.

const maxReplicaNumber = 3

// copiesOf returns how many copies a bucket asks for.
func (d *door) copiesOf(cfg *config.Bucket) int {
	switch {
	case d.Cluster == nil:
		return 1
	case cfg.Copies == 0:
		return max(1, min(config.DefaultCopies, len(d.Topology.Members())))
	}
	return cfg.Copies
}

// applyCopies takes the two fields. A description that is sent back changes nothing.
func (d *door) applyCopies(cfg *config.Bucket, form url.Values, exists bool) error {
	copies, err := strconv.Atoi(form.Get("copies"))
	switch {
	case form.Has("copies") && form.Has("replicaNumber"):
		return protocol.Invalidf("copies and replicaNumber are both set; keep one")
	case form.Has("replicaNumber"):
		replicas, err := strconv.Atoi(form.Get("replicaNumber"))
		if copies = replicas + 1; err == nil && exists && copies == d.copiesOf(cfg) {
			return nil
		}
		if err != nil || replicas < 0 || replicas > maxReplicaNumber {
			return protocol.Invalidf("replicaNumber cannot be %q: use 0 to %d", form.Get("replicaNumber"), maxReplicaNumber)
		}
	case !form.Has("copies"):
		return nil
	case err != nil || copies < 1 || copies > config.MaxCopies:
		return protocol.Invalidf("copies cannot be %q: use 1 to %d", form.Get("copies"), config.MaxCopies)
	case d.Cluster == nil && copies > 1:
		return protocol.Invalidf("copies cannot be %d: a single node keeps one, and only a cluster keeps more", copies)
	}
	if d.Cluster != nil {
		cfg.Copies = copies
	}
	return nil
}

func (d *door) warnOfCopies(bucket string, form url.Values) {
	field, nodes := "copies", 1
	copies, _ := strconv.Atoi(form.Get(field)) // it has been checked, and may be absent
	if replicas, err := strconv.Atoi(form.Get("replicaNumber")); err == nil {
		field, copies = "replicaNumber", replicas+1
	}
	if d.Cluster != nil {
		nodes = len(d.Topology.Members())
	}
	switch {
	case d.Cluster == nil && copies > 1:
		d.Log.Warn("a bucket setting has no effect", "bucket", bucket, "setting", field, "why", "a single node keeps one copy")
	case copies > nodes:
		d.Log.Warn("a bucket asks for more copies than there are nodes, and gets them as nodes join", "bucket", bucket, "copies", copies, "nodes", nodes)
	case copies > 0 && copies < config.DefaultCopies && nodes >= config.DefaultCopies:
		d.Log.Warn("a bucket has too few copies to outlast the loss of a node", "bucket", bucket, "setting", field, "copies", copies)
	}
}
