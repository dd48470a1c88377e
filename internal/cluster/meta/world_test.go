package meta

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/cluster/group"
)

const format = 2

// world is a cluster that obeys its metadata. Its groups have no logs: a change of
// members takes effect at once, and a new member has its data a round later.
type world struct {
	t *testing.T
	*State
	machines map[string]*machine
	groups   map[GroupID]*Led
	lastID   uint64
	// steps are those that leaders have taken.
	steps []string
}

type machine struct {
	up      bool
	address string
	members map[GroupID]Offer
}

func newWorld(t *testing.T, names ...string) *world {
	w := &world{t: t, machines: map[string]*machine{}}
	var nodes []*Node
	var founders group.Peers
	for i, name := range names {
		nodes = append(nodes, w.newMachine(name))
		founders = append(founders, group.Peer{ID: group.MemberID(w.newID()), Node: name, Voter: i < Voters(len(names))})
		w.machines[name].members[Group] = Offer{ID: founders[i].ID}
	}
	w.State, w.groups = Found(1, format, nodes, founders, 1000).Clone(), map[GroupID]*Led{Group: {names[0], founders}}
	return w
}

func (w *world) newID() uint64 {
	w.lastID++
	return w.lastID
}

func (w *world) newMachine(name string) *Node {
	w.machines[name] = &machine{up: true, address: name + ":8093", members: map[GroupID]Offer{}}
	return &Node{Name: name, Directory: w.newID(), Address: name + ":8093", Format: format}
}

func (w *world) view() View {
	v := View{map[string]Seen{}, map[GroupID]Led{}}
	for _, n := range w.Nodes {
		if m := w.machines[n.Name]; m != nil && m.up {
			v.Nodes[n.Name] = Seen{Address: m.address, Format: format, Empty: map[GroupID]group.MemberID{}}
			for id, offer := range m.members {
				if offer.Empty {
					v.Nodes[n.Name].Empty[id] = offer.ID
				}
			}
		}
	}
	for id, g := range w.groups {
		v.Groups[id] = *g
	}
	return v
}

// change changes a copy, as a node does. What is refused must leave even that as it was.
func (w *world) change(change func(*State) error) error {
	before, next := w.Clone(), w.Clone()
	err := change(next)
	if w.State = next.Clone(); err != nil {
		require.Equal(w.t, before, w.State, "%v, and yet the state has changed", err)
	}
	return err
}

// intact reports whether a member's files still exist, and live whether its node is up too.
func (w *world) intact(id GroupID, p group.Peer) bool {
	m := w.machines[p.Node]
	return m != nil && m.members[id].ID == p.ID
}

func (w *world) live(id GroupID, p group.Peer) bool { return w.intact(id, p) && w.machines[p.Node].up }

func (w *world) hasData(id GroupID, p group.Peer) bool {
	return w.intact(id, p) && !w.machines[p.Node].members[id].Empty
}

// round has everybody take one step, and reports whether anybody had one to take.
func (w *world) round() (moved bool) {
	before := w.Encode()
	if w.groups[Group].Leader != "" {
		w.Tend(w.view())
		w.State = w.Clone()
	}
	maps.DeleteFunc(w.groups, func(id GroupID, _ *Led) bool { return w.PlacementOf(id) == nil })
	maps.DeleteFunc(w.machines, func(name string, _ *machine) bool { return w.Node(name) == nil })
	for id := range GroupID(w.LastBucket + 1) {
		if w.PlacementOf(id) != nil {
			moved = slices.Contains([]bool{w.elect(id), w.lead(id), w.seat(id)}, true) || moved
		}
	}
	return moved || !bytes.Equal(before, w.Encode())
}

func (w *world) settle() {
	for rounds := 0; w.round(); rounds++ {
		require.Less(w.t, rounds, 200, "the cluster does not come to rest:\n%s", w)
	}
}

// seat has each node make, found, fill or discard its member of a group.
func (w *world) seat(id GroupID) (moved bool) {
	place := w.PlacementOf(id)
	for _, n := range w.Nodes {
		m, g := w.machines[n.Name], w.groups[id]
		if m == nil || !m.up {
			continue
		}
		offer, has := m.members[id]
		wanted, led := id == Group || slices.Contains(place.Nodes, n.Name), g != nil && g.Leader != ""
		_, founder := group.PeersOf(place.Founders).Find(offer.ID)
		member := g != nil && slices.ContainsFunc(g.Members, func(p group.Peer) bool { return p.ID == offer.ID })
		switch {
		case !has && wanted:
			m.members[id] = Offer{ID: group.MemberID(w.newID()), Empty: true}
		case has && offer.Empty && (founder || member && led):
			if m.members[id] = (Offer{ID: offer.ID}); g == nil {
				w.groups[id] = &Led{Members: group.PeersOf(place.Founders)}
			}
		case has && offer.Empty && !wanted, has && !offer.Empty && !member && led:
			delete(m.members, id)
		default:
			continue
		}
		moved = true
	}
	return moved
}

func (w *world) elect(id GroupID) bool {
	g := w.groups[id]
	if g == nil {
		return false
	}
	var able []string
	for _, p := range g.Members {
		if p.Voter && w.live(id, p) && w.hasData(id, p) {
			able = append(able, p.Node)
		}
	}
	before := g.Leader
	if 2*len(able) <= g.Members.Voters() {
		g.Leader = ""
	} else if !slices.Contains(able, g.Leader) {
		g.Leader = able[0]
	}
	return g.Leader != before
}

func (w *world) lead(id GroupID) bool {
	g := w.groups[id]
	if g == nil || g.Leader == "" {
		return false
	}
	status, offers := group.Status{Applied: group.Applied{Members: g.Members}}, map[string]Offer{}
	for _, p := range g.Members {
		if p.Node == g.Leader {
			status.ID, status.Leader = p.ID, p.ID
		} else {
			status.Followers = append(status.Followers, group.Follower{Peer: p, Live: w.live(id, p), CaughtUp: w.live(id, p) && w.hasData(id, p)})
		}
	}
	for name, m := range w.machines {
		if offer, has := m.members[id]; has && m.up {
			offers[name] = offer
		}
	}
	step := w.Plan(id, status, offers)
	if heir, handsOver := g.Members.Find(step.HandOver); handsOver {
		require.True(w.t, step.Change == nil && heir.Voter && w.live(id, heir) && w.hasData(id, heir), "%s cannot lead", heir.Node)
		w.note(id, "%s hands over to %s", g.Leader, heir.Node)
		g.Leader = heir.Node
	} else if step.Change != nil {
		require.NotEqual(w.t, status.ID, step.Change.ID, "a leader must hand over first")
		w.changeMembers(id, *step.Change)
	}
	return step != Step{}
}

// changeMembers requires a change to be safe, and makes it.
func (w *world) changeMembers(id GroupID, c group.Change) {
	g := w.groups[id]
	old, known := g.Members.Find(c.ID)
	if g.Members = slices.DeleteFunc(slices.Clone(g.Members), func(p group.Peer) bool { return p == old }); !c.Remove {
		require.False(w.t, slices.ContainsFunc(g.Members, func(p group.Peer) bool { return p.Node == c.Node }), "two members on %s", c.Node)
		g.Members = append(g.Members, c.Peer)
	}
	switch {
	case c.Remove:
		w.note(id, "removes %s", c.Node)
	case c.Voter:
		w.note(id, "promotes %s", c.Node)
		require.True(w.t, known && w.hasData(id, c.Peer), "%s votes without the data", c.Node)
	case known:
		w.note(id, "demotes %s", c.Node)
	default:
		w.note(id, "adds %s", c.Node)
	}
	require.True(w.t, g.Members.Majority(func(p group.Peer) bool { return w.live(id, p) }), "%s leaves no live majority", w.steps[len(w.steps)-1])
	if old.Voter && w.intact(id, old) {
		require.GreaterOrEqual(w.t, g.Members.Voters(), len(w.PlacementOf(id).Nodes), "%s went before its successor had come", c.Node)
	}
}

func (w *world) name(id GroupID) string {
	if id == Group {
		return "metadata"
	}
	return w.BucketOf(id).Settings.Name
}

func (w *world) note(id GroupID, format string, args ...any) {
	w.steps = append(w.steps, w.name(id)+": "+fmt.Sprintf(format, args...))
}

// members lists a group's: the leader has a star, and a learner is in brackets.
func (w *world) members(id GroupID) (names []string) {
	g := w.groups[id]
	for _, node := range w.Learners(Group) {
		switch i := slices.IndexFunc(g.Members, func(p group.Peer) bool { return p.Node == node }); {
		case i < 0:
		case node == g.Leader:
			names = append(names, node+"*")
		case g.Members[i].Voter:
			names = append(names, node)
		default:
			names = append(names, "("+node+")")
		}
	}
	return names
}

func (w *world) voters(id GroupID) (nodes []string) {
	for _, p := range w.groups[id].Members {
		if p.Voter {
			nodes = append(nodes, p.Node)
		}
	}
	return slices.Sorted(slices.Values(nodes))
}

func (w *world) String() (text string) {
	for id := range GroupID(w.LastBucket + 1) {
		switch p := w.PlacementOf(id); {
		case p == nil:
		case w.groups[id] == nil:
			text += fmt.Sprintf("%s is to begin on %v\n", w.name(id), p.Nodes)
		case !slices.Equal(p.Nodes, w.voters(id)):
			text += fmt.Sprintf("%s is on %v, and should be on %v\n", w.name(id), w.members(id), p.Nodes)
		default:
			text += fmt.Sprintf("%s is on %v\n", w.name(id), w.members(id))
		}
	}
	for _, n := range w.Nodes {
		if n.Leaving {
			text += n.Name + " is leaving\n"
		}
	}
	return text
}
