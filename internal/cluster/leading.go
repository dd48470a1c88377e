package cluster

import (
	"cmp"
	"errors"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster/group"
	"github.com/settee/settee/internal/cluster/meta"
	"github.com/settee/settee/internal/storage/store"
)

// tenure is a group's, as a bucket's actors need it.
type tenure struct {
	*group.Leader
	seat  *seat
	began time.Time
	// cfg has the settings that it began with.
	cfg config.Bucket
	// tended are the view and the state for which the metadata's leader last did so.
	tended struct {
		view  *view
		state *meta.State
	}
}

func deposed(err error) error {
	if err != nil {
		return store.ErrDeposed
	}
	return nil
}

func (t *tenure) Append(batch []byte) error { return deposed(t.Leader.Append(batch)) }
func (t *tenure) Confirm() error            { return deposed(t.Leader.Confirm()) }
func (t *tenure) Ended() bool               { return t.Context().Err() != nil }

// Room does not blame the disks for a majority that is simply down.
// Continues is false unless this process has seen the bucket served. The entry that says so
// may be in a directory that is an older copy, whose seqnos were issued again since.
func (t *tenure) Continues() bool { return t.Leader.Continues() && t.seat.newest.Load() != nil }

func (t *tenure) Room() bool {
	v, m := t.seat.cluster.view.Load(), t.seat.published.Load()
	return m == nil || !slices.ContainsFunc(m.Members, func(p group.Peer) bool { return p.Voter && v.full(p.Node) }) ||
		m.Members.Majority(func(p group.Peer) bool { return v.up(p.Node) && !v.full(p.Node) })
}

// lead takes a leader's next step.
func (s *seat) lead(m *group.Member, status group.Status) error {
	c, v, state := s.cluster, s.cluster.view.Load(), s.cluster.state.Load()
	t, members := s.tenure.Load(), status.Applied.Members
	stops := func(p group.Peer) bool { return p.Voter && v.up(p.Node) && !v.staying(p.Node) }
	switch {
	case c.stopping.Load():
		s.handOver(m, heir(status, v).ID)
		return nil
	case slices.ContainsFunc(members, stops) && !viable(members, v):
		s.endTenure() // while there is still a majority to store what it has acknowledged
		return nil
	case t == nil:
		return s.beginTenure(m)
	case s.standby != nil && !startsAlike(t.cfg, s.standby.Config()):
		s.endTenure()
		return nil
	case state == nil || state.PlacementOf(s.id) == nil:
		return nil
	}
	if s.publish(t, status, state, v); s.id == meta.Group {
		c.tend(t, v)
	} else if to := heir(status, v); v.full(c.name) && t.Room() && to.CaughtUp && !v.full(to.Node) {
		s.handOver(m, to.ID) // as this node would refuse the writes
		return nil
	}
	offers := map[string]meta.Offer{}
	for name, r := range v.reports {
		if offer := r.Seats[s.id]; offer.ID != 0 && !r.Stopping {
			offers[name] = offer
		}
	}
	if step := state.Plan(s.id, status, offers); step.HandOver != 0 {
		s.handOver(m, step.HandOver)
	} else if change := step.Change; change != nil && t.Change(*change) == nil {
		s.log.Info("changed the members", "node", change.Node, "voter", change.Voter && !change.Remove, "removed", change.Remove)
	}
	return nil
}

// viable reports whether a group has a majority without the nodes that are stopping.
func viable(members group.Peers, v *view) bool {
	return members.Majority(func(p group.Peer) bool { return v.staying(p.Node) })
}

// startsAlike compares the settings that only the start of a tenure reads.
func startsAlike(a, b config.Bucket) bool {
	return reflect.DeepEqual(a.Scopes, b.Scopes) && reflect.DeepEqual(a.ReplicaOf, b.ReplicaOf)
}

// heir returns the voter that is best placed to lead next, or zero.
func heir(status group.Status, v *view) (best group.Follower) {
	better := func(f group.Follower) bool {
		switch {
		case f.CaughtUp != best.CaughtUp:
			return f.CaughtUp
		case v.full(f.Node) != v.full(best.Node):
			return v.full(best.Node)
		}
		return len(v.reports[f.Node].Leads) < len(v.reports[best.Node].Leads)
	}
	for _, f := range status.Followers {
		if f.Voter && f.Live && v.staying(f.Node) && (best.ID == 0 || better(f)) {
			best = f
		}
	}
	return best
}

func (s *seat) handOver(m *group.Member, to group.MemberID) {
	const patience = 10 * group.Tick // after which Raft has given up
	if served := s.endTenure(); to != 0 && (served || !s.resting(m)) {
		s.restUntil, s.restTerm = group.Now().Add(patience), m.Status().Term
		m.HandOver(to)
	}
}

func (s *seat) resting(m *group.Member) bool {
	return group.Now() < s.restUntil && m.Status().Term == s.restTerm
}

func (s *seat) beginTenure(m *group.Member) error {
	if s.resting(m) {
		return nil
	}
	s.restUntil, s.restTerm = group.Now().Add(group.Tick), m.Status().Term
	leader, err := m.Begin(s.ctx)
	if err != nil {
		return nil //nolint:nilerr // it has lost the term, or tries again
	}
	t := &tenure{Leader: leader, seat: s, began: time.Now()}
	if s.standby != nil {
		t.cfg = s.standby.Config()
		if err := s.standby.Lead(t); err != nil {
			ended := t.Ended() || errors.Is(err, store.ErrDeposed)
			if t.End(); ended {
				return nil
			}
			return err
		}
	}
	s.log.Info("this node leads", "handed_over", t.Continues())
	s.tenure.Store(t)
	s.wake.ring()
	return nil
}

// endTenure ends the tenure, in good order if it still holds, and reports whether there was one.
func (s *seat) endTenure() bool {
	t := s.tenure.Load()
	if t == nil {
		return false
	}
	if t.Ended() {
		s.unpublish()
	}
	stored := true
	if s.standby != nil {
		stored = s.standby.StepDown()
	} else {
		s.cluster.changing.Lock()
		defer s.cluster.changing.Unlock()
	}
	s.unpublish()
	if stored = stored && t.Resign() == nil; stored || s.ctx.Err() != nil {
		s.log.Info("this node has ceased to lead")
	} else {
		s.log.Warn("this node has lost the lead; plain writes of the last moment may be lost")
	}
	t.End()
	s.tenure.Store(nil)
	s.wake.ring()
	return true
}

func (s *seat) unpublish() {
	s.published.Store(nil)
	s.cluster.refresh.ring()
}

// linger is how long a new leader's map keeps a node that is going. The C++ SDKs cancel
// what they have sent to a node that the map drops, so the old leader must answer first.
const linger = 500 * time.Millisecond

// publish makes a new map if the last one is out of date.
func (s *seat) publish(t *tenure, status group.Status, state *meta.State, v *view) {
	last, next := s.published.Load(), &Map{Leader: s.cluster.name, Members: status.Applied.Members}
	known, age := cmp.Or(last, s.newest.Load(), &Map{}), time.Since(t.began)
	for _, name := range slices.Sorted(maps.Keys(v.reports)) {
		r, n := v.reports[name], state.Node(name)
		_, seated := r.Seats[s.id]
		lingers := age < linger && known.lists(name)
		if name == next.Leader || (seated && r.Revision > 0 && n != nil && (lingers || !r.Stopping && !n.Leaving)) {
			next.Nodes = append(next.Nodes, r.Doors)
		}
	}
	if s.standby != nil {
		next.describe(s.standby.Led(), status, known, age < time.Second)
	}
	if last != nil {
		if next.Version = last.Version; reflect.DeepEqual(next, last) {
			return
		}
	}
	if index, err := t.Mark(); err == nil {
		next.Version = Version{state.PlacementOf(s.id).Epoch, index}
		s.published.Store(next)
		s.cluster.refresh.ring()
	}
}

// describe adds what a bucket's map has. A replica stays in it while it is live, or a
// burst of writes would change the map. It also stays while a new leader has yet to hear
// from it, or the SDKs would refuse ReplicateTo just after a handover.
func (m *Map) describe(b *actors.Bucket, status group.Status, last *Map, newLeader bool) {
	const mostReplicas = 3 // that the SDKs know
	m.UUID, m.Manifest, m.Following = b.Store.UUID(), b.Manifest.Load().UID, b.Following()
	for _, f := range status.Followers {
		served := f.Node == last.Leader || slices.Contains(last.Replicas, f.Node)
		if f.Voter && m.lists(f.Node) && (f.CaughtUp || (served && (f.Live || newLeader))) {
			m.Replicas = append(m.Replicas, f.Node)
		}
	}
	slices.Sort(m.Replicas)
	m.Replicas = m.Replicas[:min(len(m.Replicas), mostReplicas)]
}

// withdrawn reports whether a node that is stopping is of no more use to the group.
func (s *seat) withdrawn() bool {
	c, m := s.cluster, s.newest.Load()
	switch leader := s.route.Load().node; {
	case s.tenure.Load() != nil || leader == c.name:
		return false
	case leader != "":
		return !m.lists(c.name)
	}
	v := c.view.Load()
	return m == nil || s.member.Load() == nil || (!v.staying(c.name) && !viable(m.Members, v) && s.quiet())
}

// quiet reports whether the member has applied the end of the last tenure, or has no
// leader that could end one.
func (s *seat) quiet() bool {
	m := s.member.Load()
	if m == nil {
		return true
	}
	status := m.Status()
	leader, known := status.Applied.Members.Find(status.Leader)
	return status.Applied.Clean || status.Leads() || !known || !s.cluster.view.Load().up(leader.Node)
}
