package group

import (
	"errors"
	"slices"
	"time"

	"github.com/hashicorp/go-hclog"
	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/settee/settee/internal/test/crashfs"
)

// node is a machine.
type node struct {
	sim  *sim
	name string
	disk *crashfs.Disk
	// Its clock runs at rate, from an offset that each start draws anew.
	rate   float64
	offset time.Duration
	// Nothing happens on it, to its log or to its store before these true times.
	pausedUntil, logStalledUntil, storeStalledUntil time.Duration

	// id is the member that its files hold, or zero after damage to them.
	id MemberID
	// knows is the members in its store.
	knows Peers
	// An empty founder calls Found as it starts. One that is late skips that once.
	founders       Peers
	late, seceding bool
	boots          int
	*process       // nil while it is down
}

// process does for a core what a [Member] does, with events for goroutines.
type process struct {
	on      *node
	storage *Storage
	core    *Core
	state   *modelState

	appends, applies          []*raftpb.Message
	appending, applying, cuts bool
	// installed is called when the appends so far are done.
	installed func()
	// receiving ends the snapshot that is arriving.
	receiving func(arrived bool)
	leading
}

func (n *node) clock() Instant {
	return Instant(n.offset + time.Duration(float64(n.sim.now)*n.rate))
}

// trueSpan returns how long the node's clock takes over a duration.
func (n *node) trueSpan(d time.Duration) time.Duration { return time.Duration(float64(d)/n.rate) + 2 }

func (n *node) bootAfter(d time.Duration) {
	n.boots++
	boot := n.boots
	n.sim.after(d, func() {
		if n.boots == boot && n.process == nil {
			n.boot()
		}
	})
}

func (n *node) boot() {
	s, p := n.sim, &process{on: n}
	n.offset, n.pausedUntil = s.between(0, time.Hour), 0
	files := modelFiles(n.disk, s.newID, func(state *modelState) { p.state, state.observe = state, n.observe })
	staged := n.staged()
	if !n.write("a start", 11, func() (err error) { p.storage, err = OpenStorage(files); return err }) {
		return
	}
	if base := Index(p.storage.log.Base().Index); slices.Contains(staged, p.storage.snapshotDir(base)) {
		s.reach("a swap finished at a start")
	}
	s.check(n.id == 0 || n.id == p.storage.ID(), "%s has lost its member, though its disk lost nothing that was synced: %s", n.name, p.storage.Lost)
	if !n.prepare(p) {
		return
	}
	n.id, n.knows = p.storage.ID(), p.storage.Applied().Members
	s.note("%s starts as %d, with %d applied and a log from %v to %v", n.name, n.id, p.storage.Applied().Index, p.storage.log.Base(), p.storage.log.Last())
	p.checkStore()
	var err error
	p.core, err = NewCore(p.storage, smallLimits, logger{hclog.NewNullLogger(), func(err error) { panic(err) }}, n.clock())
	s.must(err)
	n.process = p
	p.after(s.between(0, Tick), p.tick)
	p.after(0, p.work)
}

func (n *node) staged() (paths []string) {
	names, _ := n.disk.List(logDir) // or it has none
	for _, name := range names {
		paths = append(paths, n.disk.PathJoin(logDir, name))
	}
	return paths
}

// prepare founds a group or secedes from one, if the node is to.
func (n *node) prepare(p *process) bool {
	s, storage := n.sim, p.storage
	_, founder := n.founders.Find(storage.ID())
	switch {
	case n.seceding:
		n.id = 0
		s.expectOfSurvivor(p)
		if !n.write("Secede", 40, func() error { return storage.Secede(n.name, []byte("seceded")) }) {
			return false
		}
		n.seceding = false
		s.seceded(p)
	case n.late:
		n.late = false
	case founder && storage.Applied().Index == 0:
		return n.write("Found", 16, func() error { return storage.Found(n.founders, []byte("first")) })
	}
	return true
}

// write does something to the disk, and reports whether the process has survived it.
// The weather may aim a failure at it, if it is said to take that many writes.
func (n *node) write(what string, writes int, do func() error) bool {
	s := n.sim
	if writes > 0 && s.chance(s.aim) {
		n.disk.FailAt(1+s.rng.IntN(writes), s.failure())
	}
	err := do()
	if err == nil && !n.disk.Off() {
		return true
	}
	s.check(err == nil || errors.Is(err, crashfs.ErrFailed), "%s fails in %s: %v", n.name, what, err)
	s.reach("a failure in " + what)
	s.note("%s has a failure in %s", n.name, what)
	for _, other := range s.nodes {
		if other == n || s.sharedPower {
			other.stop(n.disk.Off() || s.sharedPower, s.downtime())
		}
	}
	return false
}

// stop kills the node's process, and starts another after a while.
func (n *node) stop(powerCut bool, downtime time.Duration) {
	if p := n.process; p != nil && p.receiving != nil {
		p.receiving(false)
	}
	if n.process = nil; powerCut {
		n.sim.note("%s loses power", n.name)
		n.disk = n.disk.Reboot(n.sim.rng)
	} else {
		n.sim.note("%s is killed", n.name)
		n.sim.hangUp(n)
	}
	n.bootAfter(downtime)
}

// after runs a step of the process, unless it has ended, and hands out the work that comes of it.
func (p *process) after(d time.Duration, step func()) { p.afterStall(d, new(time.Duration), step) }

func (p *process) afterStall(d time.Duration, stalledUntil *time.Duration, step func()) {
	n, s := p.on, p.on.sim
	s.after(d, func() {
		if n.process != p {
			return
		}
		if wait := max(n.pausedUntil, *stalledUntil) - s.now; wait > 0 {
			p.afterStall(min(wait, Tick), stalledUntil, step)
		} else if step(); n.process == p {
			p.dispatch()
		}
	})
}

func (p *process) tick() {
	if p.core.tenure != nil && p.core.successor() != 0 {
		p.on.sim.reach("a stalled leader that handed over")
	}
	p.core.Tick(p.on.clock())
	p.cuts = p.cuts || p.core.CutDue()
	p.on.sim.check(!p.core.lost, "%s lacks entries that it acknowledged", p.on.name)
	p.after(p.on.trueSpan(Tick), p.tick)
}

func (p *process) dispatch() {
	s := p.on.sim
	for again := true; again; {
		out := p.core.Take()
		p.appends, p.applies, again = append(p.appends, out.Append...), append(p.applies, out.Apply...), false
		for _, m := range out.Send {
			if !p.send(m) {
				p.core.Dropped(m)
				again = true
			}
		}
		for _, order := range out.Apply {
			s.committed(p.on, order.Entries)
		}
		if out.Changed {
			p.after(s.moment(), p.lead)
		}
	}
	if !p.appending && (len(p.appends) > 0 || p.cuts || p.installed != nil) {
		p.appendSome()
	}
	if !p.applying && len(p.applies) > 0 {
		p.applySome()
	}
}

func (p *process) appendSome() {
	n, s, orders, installed := p.on, p.on.sim, p.appends, p.installed
	p.appending, p.appends, p.installed = true, nil, nil
	finish := func() {
		if p.appending = false; installed != nil {
			installed()
		}
	}
	p.afterStall(s.diskTime(), &n.logStalledUntil, func() {
		if !p.appendOrders(orders) {
			return
		}
		p.after(s.moment(), func() {
			if p.core.Appended(n.clock(), orders, p.storage.Applied); !p.cuts {
				finish()
				return
			}
			needs := p.core.Needs()
			p.cuts = false
			p.after(s.diskTime(), func() {
				if p.cut(needs) {
					finish()
				}
			})
		})
	})
}

func (p *process) appendOrders(orders []*raftpb.Message) bool {
	n, s, what, writes := p.on, p.on.sim, "an append", 0
	for _, m := range orders {
		switch {
		case m.Snapshot != nil:
			what, writes = "an install", 18
		case len(m.Entries) > 0 && m.Entries[0].GetIndex() <= p.core.log.Last().Index:
			s.reach("entries replaced")
			writes = max(writes, 3)
		case writes == 0 && changesMembers(m):
			what, writes = "a change of members", 6
		}
	}
	if !n.write(what, writes, func() error { return p.storage.Append(orders) }) {
		return false
	}
	if what == "an install" {
		s.reach("a snapshot installed")
		s.note("%s installs the snapshot at %d", n.name, p.storage.Applied().Index)
		if _, founder := n.founders.Find(n.id); founder && n.knows == nil {
			s.reach("a founder that got a snapshot")
		}
		n.knows = p.storage.Applied().Members
		p.checkStore()
	}
	return true
}

func changesMembers(order *raftpb.Message) bool {
	return slices.ContainsFunc(order.Entries, func(e *raftpb.Entry) bool { return e.GetType() == raftpb.EntryConfChange })
}

func (p *process) cut(needs Needs) bool {
	s, before, writes := p.on.sim, p.core.log.Base(), 0
	if s.chance(0.1) { // cuts are common
		writes = 4
	}
	survived := p.on.write("a cut", writes, func() error { return p.storage.Cut(needs, smallLimits) })
	if p.core.log.Base() != before {
		s.reach("a log cut")
	}
	return survived
}

func (p *process) applySome() {
	n, s, orders, what, writes := p.on, p.on.sim, p.applies, "an apply", 0
	if p.applying, p.applies = true, nil; slices.ContainsFunc(orders, changesMembers) {
		what, writes = "a change of members", 4
	}
	p.afterStall(s.diskTime(), &n.storeStalledUntil, func() {
		var outcome Outcome
		if !n.write(what, writes, func() (err error) { outcome, err = p.storage.Apply(orders); return err }) {
			return
		}
		n.knows = outcome.applied.Members
		p.after(s.moment(), func() {
			p.core.Applied(n.clock(), outcome)
			p.applying = false
		})
	})
}

// send puts a message on the network, and reports false if it knows that to be in vain.
func (p *process) send(m *raftpb.Message) bool {
	s, from := p.on.sim, p.on
	i := slices.IndexFunc(s.nodes, func(n *node) bool { return n.id == MemberID(m.GetTo()) })
	if i < 0 || s.nodes[i].process == nil {
		return s.chance(0.5) && m.GetType() != raftpb.MsgSnap
	}
	to := s.nodes[i]
	if m.GetType() == raftpb.MsgSnap {
		p.after(s.delay(), func() { p.sendSnapshot(to, proto.CloneOf(m)) })
		return true
	}
	wire, err := proto.Marshal(m)
	s.must(err)
	for range s.copies(from, to) {
		sent := s.now
		s.after(s.delay(), func() {
			if sent < s.latest[line{from, to}] {
				s.reach("a message overtaken")
			}
			s.latest[line{from, to}] = sent
			if q := to.process; q != nil {
				q.after(0, func() { q.receive(wire) })
			}
		})
	}
	return true
}

func (p *process) receive(wire []byte) {
	m := &raftpb.Message{}
	if p.on.sim.must(proto.Unmarshal(wire, m)); len(m.Entries) > 0 && p.core.behind() {
		p.on.sim.reach("a follower that took no more")
	}
	p.core.Step(p.on.clock(), m)
}

// sendSnapshot sends the store as it is now, which may be later than Raft asked for.
func (p *process) sendSnapshot(to *node, m *raftpb.Message) {
	s, image := p.on.sim, p.state.image
	applied, err := DecodeApplied(image.record)
	s.must(err)
	m.Snapshot = applied.Snapshot()
	report := func(arrived bool) {
		if !arrived {
			s.reach("a snapshot failed")
		}
		arrived = arrived && s.copies(to, p.on) > 0
		p.after(s.delay(), func() { p.core.SnapshotSent(p.on.clock(), MemberID(m.GetTo()), arrived) })
	}
	copies := s.copies(p.on, to)
	if copies == 0 {
		report(false)
	}
	for range copies {
		s.after(s.delay()+s.between(0, 2*Tick), func() {
			if q := to.process; q != nil && q.receiving == nil && q.core.id == MemberID(m.GetTo()) {
				q.receiveSnapshot(proto.CloneOf(m), image, report)
			} else {
				report(false)
			}
		})
	}
}

func (p *process) receiveSnapshot(m *raftpb.Message, image image, report func(arrived bool)) {
	n, s, index := p.on, p.on.sim, Index(m.GetSnapshot().GetMetadata().GetIndex())
	p.receiving = report
	stage := func() error {
		return p.storage.Stage(index, func(dir string) error { return image.writeTo(n.disk, dir) })
	}
	drop := func() {
		if slices.Contains(n.staged(), p.storage.snapshotDir(index)) {
			s.reach("a snapshot not needed")
		}
		if n.write("staging", 4, p.storage.DropSnapshots) {
			p.receiving = nil
			report(true)
		}
	}
	p.after(s.diskTime(), func() {
		if n.write("staging", 12, stage) {
			p.after(s.diskTime(), func() {
				p.core.Step(n.clock(), m)
				p.installed = func() { p.after(s.diskTime(), drop) }
			})
		}
	})
}
