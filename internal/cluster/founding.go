package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster/group"
	"github.com/settee/settee/internal/cluster/meta"
	"github.com/settee/settee/internal/model/schema"
	"github.com/settee/settee/internal/storage/store"
)

// newState returns the metadata of a cluster of the configured peers, of whom those have answered.
func (c *Cluster) newState(founders []*founder) *meta.State {
	var nodes []*meta.Node
	var members group.Peers
	format := uint32(store.Format)
	add := func(n *meta.Node, id group.MemberID) {
		nodes, members = append(nodes, n), append(members, group.Peer{ID: id, Node: n.Name})
	}
	for _, f := range founders {
		format = min(format, f.Format)
		add(&meta.Node{Name: f.hello.Node, Directory: f.hello.Directory, Address: f.hello.Address, Format: f.Format}, f.Member)
	}
	for _, late := range c.self.get().Peers {
		if !slices.ContainsFunc(nodes, func(n *meta.Node) bool { return n.Name == late.Name }) {
			add(&meta.Node{Name: late.Name, Address: late.Value}, group.MemberID(randomID())) // which its own will replace
		}
	}
	for i := range meta.Voters(len(members)) {
		members[i].Voter = true
	}
	slices.SortFunc(nodes, func(a, b *meta.Node) int { return cmp.Compare(a.Name, b.Name) })
	return meta.Found(randomID(), format, nodes, members, time.Now().UnixMilli())
}

// convert founds a cluster of one with a single node's data, if the directory has that.
func (c *Cluster) convert() error {
	if !c.self.brings {
		return nil
	}
	dir := c.opts.Node.Dir()
	buckets, err := c.opts.Node.Survey()
	if err != nil {
		return err
	}
	stored, err := dir.Buckets()
	if err != nil {
		return err
	}
	for _, name := range stored {
		if !slices.ContainsFunc(buckets, func(b config.Bucket) bool { return b.Name == name }) {
			return fmt.Errorf("%s is a bucket that the configuration does not name, and a cluster could overwrite it: name it, or move it out of the data directory", dir.BucketDir(name))
		}
	}
	var id group.MemberID
	if err := c.withStorage(meta.Group, nil, func(s *group.Storage) error { id = s.ID(); return nil }); err != nil {
		return err
	}
	state := c.newState([]*founder{{Member: id, Format: store.Format, hello: c.hello()}})
	for _, cfg := range buckets {
		state.Adopt(cfg, c.name, time.Now().UnixMilli())
	}
	if state.Setup, err = dir.Setup(); err != nil {
		return err
	}
	return c.found(state)
}

// found makes the node the first of a cluster. Its identity is the commit point: a start
// finishes what is left.
func (c *Cluster) found(state *meta.State) error {
	if err := c.self.change(func(id *schema.IdentityT) {
		id.Cluster, id.Founding, id.Recovering = state.Cluster, state.Encode(), false
	}); err != nil {
		return err
	}
	c.log.Info("founded a cluster", "id", formatID(state.Cluster), "node", c.name)
	return c.finishFounding()
}

func (c *Cluster) finishFounding() error {
	encoded := c.self.get().Founding
	if len(encoded) == 0 {
		return nil
	}
	state, err := meta.Decode(encoded)
	if err != nil {
		return err
	}
	for _, b := range state.Buckets {
		cfg := meta.ConfigOf(b.Settings)
		if err := c.withStorage(meta.GroupID(b.Id), &cfg, func(s *group.Storage) error { return s.Secede(c.name) }); err != nil {
			return fmt.Errorf("bucket %q: %w", cfg.Name, err)
		}
	}
	if err := c.withStorage(meta.Group, nil, func(s *group.Storage) error {
		switch founders, batch := group.PeersOf(state.Placement.Founders), store.EncodePut(store.SoleKey, encoded); {
		case founders == nil:
			return s.Secede(c.name, batch)
		case s.Applied().Index == 0:
			return s.Found(founders, batch)
		}
		return nil
	}); err != nil {
		return err
	}
	return c.self.change(func(id *schema.IdentityT) { id.Founding = nil })
}

// withStorage opens the files of a member that is not running. cfg is nil for the metadata's.
func (c *Cluster) withStorage(id meta.GroupID, cfg *config.Bucket, use func(*group.Storage) error) error {
	s := c.newSeat(id, cfg)
	storage, err := s.openStorage()
	if err != nil {
		return err
	}
	return errors.Join(use(storage), storage.Close())
}
