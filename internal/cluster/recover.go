package cluster

import (
	"errors"
	"fmt"
	"time"

	"github.com/settee/settee/internal/cluster/group"
	"github.com/settee/settee/internal/cluster/meta"
	"github.com/settee/settee/internal/model/schema"
)

// Recovery says what came of [Recover], or would.
type Recovery struct {
	Node string `json:"node"`
	// Kept are the buckets of which the node has a copy, and Lost the others.
	Kept []string `json:"kept"`
	Lost []string `json:"lost"`
	// Dismissed are the other nodes.
	Dismissed []string `json:"dismissed"`
}

// Recover makes a node that is not running a cluster of its own, with all that its logs
// have, committed or not. The cluster gets a new ID, so that the old one's other nodes
// cannot talk to it. Unless it is forced, it only says what it would do. If it is cut
// short it can be repeated.
func Recover(opts Options, force bool) (Recovery, error) {
	c := &Cluster{opts: opts, log: opts.Log.Named("cluster"), name: opts.Config.Cluster.Node}
	c.self.dir, c.opts.SetupChanged = opts.Node.Dir(), func([]byte) error { return nil }
	id, err := c.self.dir.Identity()
	switch {
	case err != nil:
		return Recovery{}, err
	case id == nil || id.Cluster == 0:
		return Recovery{}, fmt.Errorf("the data directory %s has never been a cluster's, so there is nothing to recover", opts.Config.DataDir)
	case id.Node != c.name:
		return Recovery{}, fmt.Errorf("the data directory %s is that of the node %q, and the cluster block says %q", opts.Config.DataDir, id.Node, c.name)
	case id.Removed:
		return Recovery{}, ErrRemoved
	}
	c.self.record.Store(id)
	if err := c.finishFounding(); err != nil {
		return Recovery{}, err
	}
	if err := c.withStorage(meta.Group, nil, func(s *group.Storage) error {
		if c.state.Load() == nil {
			return errors.New("this node never got the cluster's metadata, so recover another")
		} else if !force {
			return nil
		}
		if err := c.self.change(func(id *schema.IdentityT) { id.Recovering, id.Peers = true, nil }); err != nil {
			return err
		}
		return s.Secede(c.name)
	}); err != nil {
		return Recovery{}, err
	}
	return c.recoverBuckets(force)
}

func (c *Cluster) recoverBuckets(force bool) (Recovery, error) {
	state, r := c.state.Load().Clone(), Recovery{Node: c.name}
	if err := c.eraseDropped(state); err != nil { // or one's store could pass for a later bucket of its name
		return r, err
	}
	for _, n := range state.Nodes {
		if n.Name != c.name {
			r.Dismissed = append(r.Dismissed, n.Name)
		}
	}
	if state.Node(c.name) == nil { // it has had a snapshot from just before it joined
		id := c.self.get()
		state.Nodes = append(state.Nodes, &meta.Node{Name: c.name, Directory: id.Directory, Address: id.Address})
	}
	r.Lost = state.Recover(randomID(), c.name, func(b *meta.Bucket) bool {
		names, _ := c.self.dir.FS.List(c.self.dir.BucketDir(b.Settings.Name)) // or it has none
		return len(names) > 0
	}, time.Now().UnixMilli())
	for _, b := range state.Buckets {
		r.Kept = append(r.Kept, b.Settings.Name)
	}
	if !force {
		return r, nil
	}
	return r, c.found(state)
}
