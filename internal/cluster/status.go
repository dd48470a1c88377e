package cluster

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/settee/settee/internal/cluster/group"
	"github.com/settee/settee/internal/cluster/meta"
)

// Status describes the cluster as one node sees it.
type Status struct {
	// ID is empty until the node has joined.
	ID   string `json:"id"`
	Node string `json:"node"`
	// Survives is set if every group would go on after the failure of any one more node.
	Survives bool          `json:"survives"`
	Nodes    []NodeStatus  `json:"nodes"`
	Metadata GroupStatus   `json:"metadata"`
	Buckets  []GroupStatus `json:"buckets"`
}

// NodeStatus describes a node. Only one that is up tells its ports and version.
type NodeStatus struct {
	Name    string `json:"name"`
	Up      bool   `json:"up"`
	Address string `json:"address"`
	KV      string `json:"kv"`
	HTTP    string `json:"http"`
	HTTPTLS string `json:"http_tls,omitempty"`
	Version string `json:"version"`
	Leaving bool   `json:"leaving"`
	// DiskFull is set while it has less than min_free_disk left.
	DiskFull bool `json:"disk_full"`
	// Leads and Holds count buckets.
	Leads int `json:"leads"`
	Holds int `json:"holds"`
}

// GroupStatus describes a bucket, or the metadata.
type GroupStatus struct {
	Name   string `json:"name"`
	Leader string `json:"leader"`
	// Copies is how many members should vote, and Members are those that do.
	Copies   int      `json:"copies"`
	Members  []string `json:"members"`
	Survives bool     `json:"survives"`
	// Moving is set while the members, or the leader, are not yet those that it should have.
	Moving   bool      `json:"moving"`
	Replicas []Replica `json:"replicas"`
}

// Replica describes one member of a group.
type Replica struct {
	Node  string `json:"node"`
	Up    bool   `json:"up"`
	Voter bool   `json:"voter"`
	// Lag counts the committed entries that it is not known to have.
	Lag   group.Index  `json:"lag"`
	State ReplicaState `json:"state"`
}

// ReplicaState sums up a member.
type ReplicaState string

// The states.
const (
	Leader     ReplicaState = "leader"
	Follower   ReplicaState = "follower"
	CatchingUp ReplicaState = "catching up"
	Down       ReplicaState = "down"
	// Empty is for a node that is up without its copy, while there is no leader to send it one.
	Empty ReplicaState = "empty"
)

// replicas describes the members of the groups that this node leads.
func (c *Cluster) replicas() map[meta.GroupID][]Replica {
	all := map[meta.GroupID][]Replica{}
	for id, s := range c.seats.all() {
		m := s.member.Load()
		if m == nil || s.published.Load() == nil {
			continue
		}
		status := m.Status()
		all[id] = []Replica{{Node: c.name, Up: true, Voter: true, State: Leader}}
		for _, f := range status.Followers {
			r := Replica{Node: f.Node, Up: c.view.Load().up(f.Node), Voter: f.Voter, Lag: status.Applied.Index - min(f.Has, status.Applied.Index), State: CatchingUp}
			if !r.Up {
				r.State = Down
			} else if f.CaughtUp {
				r.State = Follower
			}
			all[id] = append(all[id], r)
		}
	}
	return all
}

// Status asks the leaders how their groups are. It needs no majority.
func (c *Cluster) Status(ctx context.Context) Status {
	v, state := c.view.Load(), c.state.Load()
	out := Status{Node: c.name, Buckets: []GroupStatus{}, Metadata: GroupStatus{Name: metadataStore.Name, Members: []string{}, Replicas: []Replica{}}}
	if state == nil {
		out.Nodes = []NodeStatus{describeNode(&meta.Node{Name: c.name, Address: c.self.address}, v)}
		return out
	}
	answers := c.askLeaders(ctx, v)
	describe := func(id meta.GroupID, name string) GroupStatus {
		g, place := GroupStatus{Name: name}, state.PlacementOf(id)
		var last *Map
		if s := c.seats.get(id); s != nil {
			g.Leader, last = s.route.Load().node, s.newest.Load()
		}
		told := answers[g.Leader][id]
		if g.Replicas = told; told == nil {
			g.Replicas = presumed(id, last, place, g.Leader, v)
		}
		g.judge(place)
		g.Survives = g.Survives && told != nil // only the leader knows how far the others are
		return g
	}
	out.ID, out.Metadata = formatID(state.Cluster), describe(meta.Group, metadataStore.Name)
	out.Survives = out.Metadata.Survives
	for _, b := range state.Buckets {
		g := describe(meta.GroupID(b.Id), b.Settings.Name)
		g.Copies = cmp.Or(int(b.Settings.Copies), g.Copies)
		out.Buckets, out.Survives = append(out.Buckets, g), out.Survives && g.Survives
	}
	slices.SortFunc(out.Buckets, func(a, b GroupStatus) int { return cmp.Compare(a.Name, b.Name) })
	for _, n := range state.Nodes {
		node := describeNode(n, v)
		for _, g := range out.Buckets {
			if slices.Contains(g.Members, n.Name) {
				node.Holds++
			}
			if g.Leader == n.Name {
				node.Leads++
			}
		}
		out.Nodes = append(out.Nodes, node)
	}
	return out
}

func (c *Cluster) askLeaders(ctx context.Context, v *view) map[string]map[meta.GroupID][]Replica {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	names := slices.Collect(maps.Keys(v.reports))
	answers := make([]answer, len(names))
	var asking sync.WaitGroup
	for i, name := range names {
		if len(v.reports[name].Leads) > 0 {
			asking.Go(func() { answers[i], _ = c.ask(ctx, name, call{Replicas: true}) }) // or its map stands in
		}
	}
	asking.Wait()
	byNode := map[string]map[meta.GroupID][]Replica{}
	for i, name := range names {
		byNode[name] = answers[i].Replicas
	}
	return byNode
}

func describeNode(n *meta.Node, v *view) NodeStatus {
	node := NodeStatus{Name: n.Name, Address: n.Address, Leaving: n.Leaving}
	if r := v.reports[n.Name]; r != nil {
		node.Up, node.Version, node.DiskFull = true, r.Version, r.Full
		node.KV, node.HTTP = r.Doors.address(r.Doors.KV), r.Doors.address(r.Doors.HTTP)
		if r.Doors.HTTPTLS != 0 {
			node.HTTPTLS = r.Doors.address(r.Doors.HTTPTLS)
		}
	}
	return node
}

// presumed describes a group's members without its leader's word.
func presumed(id meta.GroupID, last *Map, place *meta.Placement, leader string, v *view) []Replica {
	var members group.Peers
	if last != nil {
		members = last.Members
	} else {
		for _, node := range place.Nodes {
			members = append(members, group.Peer{Node: node, Voter: true})
		}
	}
	replicas := []Replica{}
	for _, p := range members {
		r := Replica{Node: p.Node, Up: v.up(p.Node), Voter: p.Voter, State: Follower}
		if p.Node == leader {
			r.State = Leader
		} else if !r.Up {
			r.State = Down
		} else if offer := v.reports[p.Node].Seats[id]; offer.Empty {
			r.State, r.Voter = Empty, false
		}
		replicas = append(replicas, r)
	}
	return replicas
}

// judge fills in what follows from the replicas.
func (g *GroupStatus) judge(place *meta.Placement) {
	slices.SortFunc(g.Replicas, func(a, b Replica) int { return cmp.Compare(a.Node, b.Node) })
	sound := 0
	g.Members = []string{}
	for _, r := range g.Replicas {
		if r.Voter {
			if g.Members = append(g.Members, r.Node); r.State == Leader || r.State == Follower {
				sound++
			}
		}
	}
	g.Copies, g.Survives = len(place.Nodes), g.Leader != "" && 2*(sound-1) > len(g.Members)
	g.Moving = meta.Unfounded(place) || !slices.Equal(g.Members, place.Nodes) || (place.Lead != "" && place.Lead != g.Leader)
}

// Nodes returns the doors of the nodes that are up, and the addresses of the others.
func (c *Cluster) Nodes() (up []Doors, down []string) {
	v, state := c.view.Load(), c.state.Load()
	if state == nil {
		return []Doors{c.opts.Doors()}, nil
	}
	for _, n := range state.Nodes {
		if v.up(n.Name) {
			up = append(up, v.reports[n.Name].Doors)
		} else {
			down = append(down, n.Address)
		}
	}
	return up, down
}

// Health says, without a word to another node, what this one can do for a client.
type Health struct {
	Stopping, Joined bool
	// Of the buckets, Served have a leader that this node can reach.
	Buckets, Served int
	// NodeDown is set if it misses one, and DiskFull if its own disk is.
	NodeDown, DiskFull bool
}

// Health returns the node's.
func (c *Cluster) Health() Health {
	state := c.state.Load()
	h := Health{Stopping: c.stopping.Load(), Joined: state != nil, DiskFull: c.full.Load()}
	if h.Joined {
		h.NodeDown = slices.ContainsFunc(state.Nodes, func(n *meta.Node) bool { return !c.view.Load().up(n.Name) })
	}
	for _, b := range c.opts.Node.Buckets() {
		h.Buckets++
		if _, err := c.Route(c.ctx, b, -1, false); err == nil {
			h.Served++
		}
	}
	return h
}
