package group

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"
)

// load is what clients ask of leaders.
type load struct {
	// pace is about the time between two requests, and large the share of batches that are.
	pace  time.Duration
	large float64
	idle  bool
	// changes counts the changes of members that were proposed, and decided those of
	// them that can no longer be under way.
	changes, decided int
}

// tenure is a [Tenure], and what the simulation knows of it.
type tenure struct {
	*Tenure
	on *node
	// begin is the index of its first entry, once that is applied.
	begin            Index
	served, resigned bool
	// last is its latest batch, and waiting counts those that have no answer.
	last    *batch
	waiting int
}

func (t *tenure) ended() bool { return t.Context().Err() != nil }

// leading is the part of a process that a node's bucket would be.
type leading struct{ tenure, former *tenure }

// lead begins a tenure if the member is the leader and has none.
func (p *process) lead() {
	n, s := p.on, p.on.sim
	if p.core.leader != p.core.id || (p.tenure != nil && !p.tenure.ended()) || s.chance(0.3) {
		return
	}
	if holder := s.leaseholder(); holder != nil && holder != n {
		s.reach("a leader beside an older lease")
	}
	t, committed := &tenure{on: n}, s.tip().Count
	t.Tenure = p.core.Begin(n.clock(), func(index Index, err error) {
		if err != nil {
			return
		}
		t.begin = index
		s.note("%s begins a tenure at %d in term %d", n.name, index, p.core.term)
		s.check(p.state.image.Count >= committed, "%s has begun without committed batches", n.name)
		if t.Continues() {
			s.reach("a tenure that continued")
		} else if wait := Instant(t.from.Load()); wait > n.clock() {
			s.reach("a tenure that had to wait")
			s.after(n.trueSpan(wait.Sub(n.clock())), func() {}) // so that leases are checked at that instant
		}
	})
	if p.tenure != nil && p.tenure.begin > 0 {
		p.former = p.tenure
	}
	p.tenure = t
}

// work does one of the things that a leader does, again and again.
func (p *process) work() {
	n, s, t := p.on, p.on.sim, p.tenure
	if p.core.leader != p.core.id {
		p.after(Tick/2, p.work)
		return
	}
	p.after(s.between(0, 2*s.pace), p.work)
	switch draw := s.rng.IntN(100); {
	case t == nil || t.ended():
		p.lead()
	case t.begin == 0 || t.resigned:
	case draw < 5 && p.former != nil:
		p.callEnded(p.former)
	case draw < 25:
		p.arrange(t)
	case draw < 30:
		p.confirm(t)
	case s.idle || t.waiting >= 3:
	case draw < 33:
		p.core.Advise(n.clock(), t.Tenure, []byte("advice"))
	case draw < 36:
		p.core.Mark(n.clock(), t.Tenure, s.marked)
	default:
		p.append(t)
	}
}

func (p *process) append(t *tenure) {
	s, changes := p.on.sim, p.on.sim.changes
	b := s.newBatch(t)
	t.waiting++
	p.core.Append(p.on.clock(), t.Tenure, b.data, func(_ Index, err error) {
		if t.waiting--; err == nil {
			s.decided = max(s.decided, changes)
			s.acknowledge(p, b)
		}
	})
}

func (s *sim) newBatch(t *tenure) *batch {
	size := 8 + s.rng.IntN(smallLimits.Piece)
	if s.chance(s.large) {
		size = pick(s, smallLimits.Piece, 2*smallLimits.Piece, size*4, size*30)
	}
	b := &batch{data: make([]byte, 0, size+8), tenure: t, follows: t.last, late: t.ended()}
	for b.data = binary.BigEndian.AppendUint64(b.data, uint64(len(s.batches))); len(b.data) < size; {
		b.data = binary.BigEndian.AppendUint64(b.data, s.rng.Uint64())
	}
	b.data, t.last, s.batches = b.data[:size], b, append(s.batches, b)
	return b
}

// callEnded is an actor that has yet to hear that its tenure is over.
func (p *process) callEnded(t *tenure) {
	s, answer := p.on.sim, error(nil)
	s.reach("a call on an ended tenure")
	if s.chance(0.2) {
		p.core.Confirm(p.on.clock(), t.Tenure, func(err error) { answer = err })
		s.check(errors.Is(answer, ErrEnded), "an ended tenure was not refused a confirmation")
		return
	}
	p.append(t)
}

func (p *process) confirm(t *tenure) {
	s, latest := p.on.sim, p.on.sim.lastBegin
	p.core.Confirm(p.on.clock(), t.Tenure, func(err error) {
		if err == nil {
			s.reach("a confirmation")
			s.check(t.begin >= latest, "the tenure at %d was confirmed after the one at %d had begun", t.begin, latest)
		}
	})
}

// arrange takes a step towards the members that the group should have.
func (p *process) arrange(t *tenure) {
	s, status := p.on.sim, p.core.Status()
	change := func(c Change) {
		s.changes++
		p.core.Change(p.on.clock(), t.Tenure, c, func(Index, error) {})
	}
	// Those that are gone go first, since they make every majority harder to find.
	for _, f := range status.Followers {
		if s.gone(f.Peer) || (!f.Voter && s.node(f.Node) == s.standby) {
			change(Change{Peer: f.Peer, Remove: true})
			return
		}
	}
	for _, f := range status.Followers {
		if !f.Voter && f.CaughtUp {
			change(Change{Peer: Peer{f.ID, f.Node, true}})
			return
		}
	}
	members := status.Applied.Members
	for _, n := range s.nodes {
		if _, member := members.Find(n.id); !member && n != s.standby && n.id != 0 {
			if !s.removed[n.id] {
				change(Change{Peer: Peer{n.id, n.name, false}})
			} else if s.steady() {
				p.after(0, func() { s.renew(n) })
			}
			return
		}
	}
	// A leader that tries to remove itself must be refused.
	if leaving, member := members.Find(s.standby.id); member && members.Voters() > s.size {
		if change(Change{Peer: leaving, Remove: true}); leaving.ID == status.ID {
			p.resign(t)
		}
	}
}

// resign ends a tenure in good order, and hands over.
func (p *process) resign(t *tenure) {
	t.resigned = true
	p.on.sim.note("%s resigns", p.on.name)
	p.core.Resign(p.on.clock(), t.Tenure, func(Index, error) {
		p.after(p.on.sim.moment(), func() {
			p.core.End(t.Tenure)
			p.handOver()
		})
	})
}

func (p *process) handOver() {
	if voters := slices.DeleteFunc(p.core.followers(), func(f Follower) bool { return !f.Voter }); len(voters) > 0 {
		to := pick(p.on.sim, voters...)
		p.on.sim.note("%s hands over to %s", p.on.name, to.Node)
		p.core.HandOver(p.on.clock(), to.ID)
	}
}
