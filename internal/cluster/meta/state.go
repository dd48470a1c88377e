// Package meta is what a cluster's nodes agree on: who they are, which buckets there
// are, where those should be, and the users. It is one value, which the metadata
// group stores. All here is pure: the caller brings what it sees, and stores the result.
package meta

import (
	"fmt"
	"slices"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/schema"
)

// GroupID names a Raft group. A bucket's is never used again.
type GroupID uint64

// Group is the metadata's own.
const Group GroupID = 0

// The parts of a [State].
type (
	Node      = schema.ClusterNodeT
	Bucket    = schema.ClusterBucketT
	Placement = schema.PlacementT
)

// State is one version of the metadata. Only a fresh [State.Clone] may be changed.
type State struct {
	schema.MetadataT
}

// Decode reads what [State.Encode] wrote.
func Decode(b []byte) (*State, error) {
	t, err := schema.Decode(b, schema.GetRootAsMetadata)
	if err != nil {
		return nil, fmt.Errorf("the cluster's metadata cannot be read: %w", err)
	}
	return &State{*t}, nil
}

// Encode returns the state as it is stored.
func (s *State) Encode() []byte { return schema.Encode(&s.MetadataT) }

// Clone returns a copy that shares nothing.
func (s *State) Clone() *State {
	clone, _ := Decode(s.Encode()) // which it has just written
	return clone
}

func find[T any](list []*T, is func(*T) bool) *T {
	if i := slices.IndexFunc(list, is); i >= 0 {
		return list[i]
	}
	return nil
}

// Node returns the named node, or nil.
func (s *State) Node(name string) *Node {
	return find(s.Nodes, func(n *Node) bool { return n.Name == name })
}

// Bucket returns the named bucket, or nil.
func (s *State) Bucket(name string) *Bucket {
	return find(s.Buckets, func(b *Bucket) bool { return b.Settings.Name == name })
}

// BucketOf returns a group's bucket, or nil.
func (s *State) BucketOf(id GroupID) *Bucket {
	return find(s.Buckets, func(b *Bucket) bool { return GroupID(b.Id) == id })
}

// PlacementOf returns where a group should be, or nil if there is no such group.
func (s *State) PlacementOf(id GroupID) *Placement {
	if b := s.BucketOf(id); b != nil {
		return b.Placement
	} else if id == Group {
		return s.Placement
	}
	return nil
}

// Learners returns the nodes that should have a group's log even without a vote.
func (s *State) Learners(id GroupID) (names []string) {
	for _, n := range s.Nodes {
		if id == Group {
			names = append(names, n.Name)
		}
	}
	return names
}

// staying returns the names of the nodes that are not leaving.
func (s *State) staying() (names []string) {
	for _, n := range s.Nodes {
		if !n.Leaving {
			names = append(names, n.Name)
		}
	}
	return names
}

// newEpoch returns a number for the maps of a new group: the time in milliseconds,
// or whatever is above all that the cluster has had.
func (s *State) newEpoch(now int64) int64 {
	s.LastEpoch = max(now, s.LastEpoch+1)
	return s.LastEpoch
}

func (s *State) knownNode(name string) (*Node, error) {
	if n := s.Node(name); n != nil {
		return n, nil
	}
	return nil, protocol.Errorf(protocol.StatusNotFound, "the cluster has no node %q; it has %q", name, s.Learners(Group))
}

func without(names []string, name string) []string {
	return slices.DeleteFunc(names, func(other string) bool { return other == name })
}
