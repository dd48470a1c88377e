package meta

import (
	"slices"

	"github.com/settee/settee/internal/cluster/group"
)

// Offer is the member that a node which is up has for a group.
type Offer struct {
	ID group.MemberID `json:"id"`
	// Empty is set until it has had the group's data.
	Empty bool `json:"empty,omitempty"`
	// Memory is the setting with which its store was opened.
	Memory int64 `json:"memory,omitempty"`
}

// Step is what a leader is to do next. At most one field is set.
type Step struct {
	Change *group.Change
	// HandOver is the member that is to lead.
	HandOver group.MemberID
}

// Plan returns the next step from a group's members towards those that it should
// have. New ones learn, catch up and vote before any that works is removed.
func (s *State) Plan(id GroupID, status group.Status, offers map[string]Offer) Step {
	p, learners, members := s.PlacementOf(id), s.Learners(id), status.Applied.Members
	if p == nil {
		return Step{}
	}
	follower := func(m group.Peer) (f group.Follower) {
		if i := slices.IndexFunc(status.Followers, func(f group.Follower) bool { return f.ID == m.ID }); i >= 0 {
			f = status.Followers[i]
		}
		return f
	}
	live := func(m group.Peer) bool { return m.ID == status.ID || follower(m).Live }
	// change returns a step, unless that would leave no live majority.
	change := func(c group.Change) *group.Change {
		next := slices.DeleteFunc(slices.Clone(members), func(m group.Peer) bool { return m.ID == c.ID })
		if !c.Remove {
			next = append(next, c.Peer)
		}
		if !next.Majority(live) {
			return nil
		}
		return &c
	}
	complete := !slices.ContainsFunc(p.Nodes, func(node string) bool {
		return !slices.ContainsFunc(members, func(m group.Peer) bool { return m.Node == node && m.Voter })
	})

	var resign bool
	for _, m := range members {
		offer, offered := offers[m.Node]
		votes, learns := slices.Contains(p.Nodes, m.Node), slices.Contains(learners, m.Node)
		var c *group.Change
		switch {
		case m.ID == status.ID:
			resign = !votes && complete
		case offered && offer.ID != m.ID: // it has lost its files
			c = change(group.Change{Peer: m, Remove: true})
		case votes && !m.Voter && follower(m).CaughtUp:
			c = change(group.Change{Peer: group.Peer{ID: m.ID, Node: m.Node, Voter: true}})
		case !votes && (m.Voter && complete || !m.Voter && !learns):
			c = change(group.Change{Peer: group.Peer{ID: m.ID, Node: m.Node}, Remove: !learns})
		}
		if c != nil {
			return Step{Change: c}
		}
	}
	for _, node := range slices.Concat(p.Nodes, learners) {
		if offer := offers[node]; offer.Empty && !slices.ContainsFunc(members, func(m group.Peer) bool { return m.Node == node }) {
			return Step{Change: &group.Change{Peer: group.Peer{ID: offer.ID, Node: node}}}
		}
	}
	var step Step
	for _, f := range status.Followers {
		if _, offered := offers[f.Node]; offered && f.Voter && f.CaughtUp && slices.Contains(p.Nodes, f.Node) && (f.Node == p.Lead || resign && step.HandOver == 0) {
			step.HandOver = f.ID
		}
	}
	return step
}
