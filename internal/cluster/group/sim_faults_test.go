package group

import (
	"slices"
	"time"

	"github.com/settee/settee/internal/storage/disk"
	"github.com/settee/settee/internal/test/crashfs"
)

// weather is what goes wrong all the time. Its zero value is a calm.
type weather struct {
	// These are the shares of messages that are dropped, come twice, and come much later.
	loss, duplication, straggling float64
	latency, diskLatency          time.Duration
	// aim is the chance of a failure in each of the rarer things that are done to a disk.
	aim float64
	// cutUntil says until when nothing gets from one node to another.
	cutUntil map[line]time.Duration
	// sharedPower has all nodes lose power with any whose write fails.
	sharedPower bool
}

type line struct{ from, to *node }

// drawWeather leaves out some troubles in each run, or they would hide one another.
func (s *sim) drawWeather() {
	const ms = time.Millisecond
	s.weather = weather{
		loss: pick(s, 0, 0, 0.02, 0.15), duplication: pick(s, 0, 0.02, 0.2), straggling: pick(s, 0, 0.01, 0.05),
		latency: pick(s, 0, 5*ms, 40*ms), diskLatency: pick(s, 0, 5*ms, 40*ms),
		aim: pick(s, 0, 0.05, 0.3), cutUntil: map[line]time.Duration{},
	}
	s.pace, s.large = pick(s, 15*ms, 40*ms, 100*ms), pick(s, 0, 0.05, 0.3)
	s.note("%d members, %+v, %+v", s.size, s.weather, s.load)
}

func (s *sim) calm() {
	s.weather, s.pace, s.large = weather{}, 15*time.Millisecond, 0
	for _, n := range s.nodes {
		n.pausedUntil, n.logStalledUntil, n.storeStalledUntil = 0, 0, 0
		n.disk.FailAt(0, crashfs.PowerCut)
		n.bootAfter(s.between(0, Tick))
	}
}

// copies returns how many times a message arrives.
func (s *sim) copies(from, to *node) int {
	switch {
	case s.now < s.cutUntil[line{from, to}]:
		if s.now >= s.cutUntil[line{to, from}] {
			s.reach("a message stopped one way")
		}
		return 0
	case s.chance(s.loss):
		s.reach("a message dropped")
		return 0
	case s.chance(s.duplication):
		s.reach("a message duplicated")
		return 2
	}
	return 1
}

func (s *sim) delay() time.Duration {
	if s.chance(s.straggling) {
		return s.between(0, 3*time.Second)
	}
	return s.moment() + s.between(0, s.latency)
}

// moment is the time that a goroutine takes to get its turn.
func (s *sim) moment() time.Duration   { return s.between(0, 200*time.Microsecond) }
func (s *sim) diskTime() time.Duration { return s.moment() + s.between(0, s.diskLatency) }

// downtime is how long a fault lasts.
func (s *sim) downtime() time.Duration {
	return s.between(0, pick(s, Tick/10, 6*Tick, 2*time.Second, 4*time.Second))
}

func (s *sim) failure() crashfs.Failure {
	return pick(s, crashfs.PowerCut, crashfs.PowerCut, crashfs.BadWrite)
}

// faults are what goes wrong now and then. Each is given a node, which is the leader half of the time.
var faults = []func(*sim, *node){
	func(s *sim, n *node) { n.stop(true, s.downtime()) },
	func(s *sim, n *node) { n.stop(false, s.downtime()) },
	func(s *sim, n *node) { n.disk.FailAt(1+s.rng.IntN(20), s.failure()) },
	(*sim).blackout, (*sim).pause, (*sim).stall, (*sim).partition, (*sim).isolate,
	(*sim).interrupt, (*sim).move, (*sim).damage, (*sim).secede,
}

func (s *sim) storm() {
	chosen := slices.DeleteFunc(slices.Clone(faults), func(func(*sim, *node)) bool { return s.chance(0.4) })
	chosen = append(chosen, pick(s, faults...))
	for gap := pick(s, 8*Tick, 20*Tick); s.now < stormLength; {
		s.runFor(s.between(0, gap))
		n := s.leaseholder()
		if n == nil || s.chance(0.5) {
			n = pick(s, s.nodes...)
		}
		pick(s, chosen...)(s, n)
	}
	s.runFor(s.downtime())
}

func (s *sim) blackout(*node) {
	if s.chance(0.5) {
		for _, n := range s.nodes {
			n.stop(true, s.between(0, 5*Tick))
		}
	}
}

func (s *sim) pause(n *node) {
	n.pausedUntil = s.now + s.downtime()
	s.note("%s is paused until %v", n.name, n.pausedUntil)
	if s.chance(0.3) {
		s.hangUp(n)
	}
}

func (s *sim) stall(n *node) {
	*pick(s, &n.logStalledUntil, &n.storeStalledUntil) = s.now + s.downtime() + pick(s, 0, stallLimit, stallLimit)
	s.note("%s stalls, its log until %v and its store until %v", n.name, n.logStalledUntil, n.storeStalledUntil)
}

// partition cuts some of the lines, each in one direction.
func (s *sim) partition(*node) {
	until, share := s.now+s.downtime(), pick(s, 0.2, 0.5)
	for _, from := range s.nodes {
		for _, to := range s.nodes {
			if from != to && s.chance(share) {
				s.cutUntil[line{from, to}] = until
				s.note("nothing gets from %s to %s until %v", from.name, to.name, until)
			}
		}
	}
}

// isolate makes a node deaf, mute or both. The others may see its connections close.
func (s *sim) isolate(n *node) {
	until, how := s.now+s.downtime(), pick(s, "deaf", "mute", "cut off", "cut off")
	s.note("%s is %s until %v", n.name, how, until)
	for _, other := range s.nodes {
		if how != "mute" {
			s.cutUntil[line{other, n}] = until
		}
		if how != "deaf" {
			s.cutUntil[line{n, other}] = until
		}
	}
	if s.chance(0.6) {
		s.hangUp(n)
	}
}

// hangUp tells the others that a node has closed its connections, whether or not it lives.
func (s *sim) hangUp(n *node) {
	for _, other := range s.nodes {
		if p := other.process; p != nil && other != n {
			p.after(s.delay(), func() { p.core.Gone(other.clock(), n.name) })
		}
	}
}

// interrupt ends the leader's tenure, in good order or not.
func (s *sim) interrupt(n *node) {
	if holder := s.leaseholder(); holder != nil {
		n = holder
	}
	p := n.process
	if p == nil {
		return
	}
	p.after(0, func() {
		switch t := p.tenure; {
		case t == nil || t.ended():
			p.core.Stand(n.clock(), 0)
		case s.chance(0.4):
			p.resign(t)
		case s.chance(0.5):
			p.handOver()
		default:
			s.note("%s ends its tenure", n.name)
			p.core.End(t.Tenure)
		}
	})
}

// move wants a node's copy on the one that stands by.
func (s *sim) move(n *node) {
	s.note("%s is to stand by", n.name)
	s.standby = n
}

// steady reports whether no change of members is under way, and every voter knows of the last.
// Only then is it certain who can be done without.
func (s *sim) steady() bool {
	return s.members != nil && !slices.ContainsFunc(s.nodes, func(n *node) bool {
		p, _ := s.members.Find(n.id)
		return n.seceding || (p.Voter && !slices.Equal(n.knows, s.members))
	})
}

// damage destroys a node's files, if that leaves a majority.
func (s *sim) damage(n *node) {
	gone := slices.DeleteFunc(slices.Clone(s.members), func(p Peer) bool { return !s.gone(p) })
	if !s.steady() || s.decided < s.changes || 2*(len(gone)+1) >= min(s.size, s.members.Voters()) {
		return
	}
	switch how := pick(s, "a disk wiped", "a log lost", "a store lost"); how {
	case "a log lost":
		s.destroy(n, how, logDir)
	case "a store lost":
		s.destroy(n, how, stateDir)
	default:
		s.destroy(n, how, logDir, stateDir)
	}
}

// renew empties a node whose member has been removed.
func (s *sim) renew(n *node) {
	if s.removed[n.id] {
		s.destroy(n, "a disk wiped", logDir, stateDir)
	}
}

func (s *sim) destroy(n *node, how string, dirs ...string) {
	n.stop(true, s.downtime())
	s.reach(how)
	s.note("%s has %s", n.name, how)
	for _, dir := range dirs {
		s.must(n.disk.RemoveAll(dir))
		s.must(disk.SyncDir(n.disk, n.disk.PathDir(dir)))
	}
	n.id, n.knows = 0, nil
}

// secede destroys all nodes but one, which goes on alone.
func (s *sim) secede(survivor *node) {
	if survivor.process == nil || survivor.knows == nil || s.chance(0.7) {
		return
	}
	s.reach("a secession")
	for _, n := range s.nodes {
		if n != survivor {
			s.destroy(n, "a disk wiped", logDir, stateDir)
		}
	}
	survivor.seceding = true
	survivor.stop(s.chance(0.5), s.downtime())
}

// outage takes one member out of a calm group for many times the log that is kept for it.
func (s *sim) outage() {
	const forever = time.Hour
	victim, bound := s.node(pick(s, s.members...).Node), smallLimits.LiveTail
	how := pick(s, "a long outage", "a long stall of a log", "a long stall of a store")
	switch s.note("%s has %s", victim.name, how); how {
	case "a long outage":
		victim.stop(true, forever)
		bound = smallLimits.SilentTail
	case "a long stall of a log":
		victim.logStalledUntil = s.now + forever
	default:
		victim.storeStalledUntil = s.now + forever
	}
	s.reach(how)
	// A log is cut in whole segments, and only at a tick.
	bound += 4 * smallSegment
	perBound := int(bound) / (smallLimits.Piece/2 + 64)
	s.idle, s.pace = false, 10*time.Millisecond
	start := s.acknowledgements
	s.await("no progress without "+victim.name, func() bool {
		done := s.acknowledgements - start
		for _, n := range s.nodes {
			if n.process != nil && done > 2*perBound && n != s.standby {
				s.checkBounds(n, bound)
			}
		}
		return done > 4*perBound
	})
}

func (s *sim) checkBounds(n *node, bound int64) {
	log, memory := n.core.log.BytesAfter(0), n.core.appending.bytes+n.core.applying.bytes
	s.check(log <= bound, "the log is not bounded: %s has %d bytes", n.name, log)
	s.check(logFiles(n.disk) <= int(bound/smallSegment)+3, "the log is not bounded: %s has %d files", n.name, logFiles(n.disk))
	s.check(memory <= smallLimits.Behind+2*smallLimits.InFlight, "memory is not bounded: %s has %d bytes waiting", n.name, memory)
}
