package meta

import (
	"cmp"
	"slices"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster/group"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/schema"
)

// maxNodes bounds a cluster, in which every node talks to every other.
const maxNodes = 64

// Found returns the metadata of a new cluster. founders are the members of its
// group, one on each node.
func Found(cluster uint64, format uint32, nodes []*Node, founders group.Peers, now int64) *State {
	s := &State{schema.MetadataT{Cluster: cluster, Revision: 1, Format: format, Nodes: nodes}}
	s.Placement = &Placement{Epoch: s.newEpoch(now), Founders: founders.Tables()}
	for _, p := range founders {
		if p.Voter {
			s.Placement.Nodes = append(s.Placement.Nodes, p.Node)
		}
	}
	return s
}

// Voters returns how many of that many nodes vote on the metadata.
func Voters(nodes int) int {
	if nodes >= 5 {
		return 5
	}
	return min(nodes, 3)
}

// Adopt adds a bucket whose data is on one node already.
func (s *State) Adopt(cfg config.Bucket, node string, now int64) {
	s.add(cfg, now).Placement.Nodes = []string{node}
}

// Join admits a node. One that has the name and the address of a node that is not up
// takes its place, with an empty disk.
func (s *State) Join(joiner Node, up bool) error {
	if other := find(s.Nodes, func(n *Node) bool { return n.Address == joiner.Address }); other != nil && other.Name != joiner.Name {
		return protocol.Invalidf("the address %s is that of the node %q: use that name, or remove that node first", joiner.Address, other.Name)
	}
	switch old := s.Node(joiner.Name); {
	case joiner.Format < s.Format:
		return protocol.Invalidf("the cluster stores format %d, and this node reads only up to %d: run a later release", s.Format, joiner.Format)
	case slices.Contains(s.Retired, joiner.Directory):
		return protocol.Invalidf("this data directory was removed from the cluster: empty it to join again")
	case old == nil && len(s.Nodes) >= maxNodes:
		return protocol.Invalidf("the cluster has %d nodes, which is the limit", maxNodes)
	case old == nil:
		s.Nodes = append(s.Nodes, &joiner)
		slices.SortFunc(s.Nodes, func(a, b *Node) int { return cmp.Compare(a.Name, b.Name) })
	case old.Directory == 0 || old.Directory == joiner.Directory: // a founder that was late
		old.Directory, old.Address, old.Format = joiner.Directory, joiner.Address, joiner.Format
	case old.Address != joiner.Address:
		return protocol.Invalidf("the cluster has a node %q already, at %s: give this one another name or, if that one is gone for good, run settee cluster remove %s first",
			old.Name, old.Address, old.Name)
	case up: // it has answered at that address, so the other's silence is about to be noticed
		return protocol.Errorf(protocol.StatusTryAgain, "the node %q still seems to be up", old.Name)
	default:
		s.Retired, old.Directory, old.Format = append(s.Retired, old.Directory), joiner.Directory, joiner.Format
	}
	return nil
}

// Remove has a node leave, once its copies are elsewhere.
func (s *State) Remove(name string, v View) error {
	n, err := s.knownNode(name)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(s.staying(), func(other string) bool { return other != name && v.up(other) }) {
		return protocol.Invalidf("no other node is up to take the data of %q", name)
	}
	for _, b := range s.Buckets {
		if slices.Contains(b.Placement.Nodes, name) && v.Groups[GroupID(b.Id)].Leader == "" {
			return protocol.Errorf(protocol.StatusTryAgain,
				"the bucket %q has a copy on %q and no leader, so that cannot be moved: start its nodes, or drop it", b.Settings.Name, name)
		}
	}
	n.Leaving = true
	s.Tend(v)
	return nil
}

// dismiss takes a node out of the cluster for good.
func (s *State) dismiss(n *Node) {
	if s.Nodes = slices.DeleteFunc(s.Nodes, func(other *Node) bool { return other == n }); n.Directory != 0 {
		s.Retired = append(s.Retired, n.Directory)
	}
	for _, b := range s.Buckets {
		b.DeclaredBy = without(b.DeclaredBy, n.Name)
	}
}

// Recover makes the metadata that of a new cluster of one node. It keeps the buckets
// that the node has, and returns the names of the others.
func (s *State) Recover(cluster uint64, node string, has func(*Bucket) bool, now int64) (lost []string) {
	epoch := s.newEpoch(now)
	alone := func() *Placement { return &Placement{Epoch: epoch, Nodes: []string{node}} }
	for _, n := range slices.Clone(s.Nodes) {
		if n.Leaving = false; n.Name != node {
			s.dismiss(n)
		}
	}
	s.Cluster, s.Revision, s.Placement = cluster, s.Revision+1, alone()
	s.Buckets = slices.DeleteFunc(s.Buckets, func(b *Bucket) bool {
		kept := has(b)
		if b.Placement = alone(); !kept {
			lost = append(lost, b.Settings.Name)
		}
		return !kept
	})
	return lost
}
