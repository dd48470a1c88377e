package group

import (
	"bytes"
	"encoding/binary"
	"slices"

	"go.etcd.io/raft/v3/raftpb"
)

// oracle knows all that any member has committed, acknowledged or served.
type oracle struct {
	batches          []*batch
	acknowledgements int
	// survivorHas is the least count of batches that a secession must keep.
	survivorHas uint64
	epoch
}

// epoch is what the oracle knows of one group. A secession begins another.
type epoch struct {
	// log has the committed entries from first on, and history the contents after each batch.
	first   Index
	log     []committedEntry
	history []contents
	records map[Index][]byte
	// lastBatch is the last in the history, and acknowledged the count at the last that was.
	lastBatch    *batch
	acknowledged uint64
	// These are the indexes of the latest tenure to begin, of the latest to serve, and of the latest mark.
	lastBegin, lastServed, lastMark Index

	members   Peers
	membersAt Index
	removed   map[MemberID]bool
}

type committedEntry struct {
	*raftpb.Entry
	// batches counts those of the epoch that end with it or before it.
	batches int
}

type batch struct {
	data    []byte
	tenure  *tenure
	follows *batch
	// late is set if its tenure had ended before it was proposed.
	late, acknowledged bool
	// count is that of a store which ends with it, once it is committed.
	count uint64
}

func (s *sim) reset(start image, applied Applied) {
	s.epoch = epoch{
		first: applied.Index, log: []committedEntry{{}}, history: []contents{start.contents},
		records: map[Index][]byte{}, members: applied.Members, removed: map[MemberID]bool{},
	}
}

func (e *epoch) tip() contents { return e.history[len(e.history)-1] }

func kindOf(e *raftpb.Entry) entryKind {
	if e.GetType() != raftpb.EntryNormal || len(e.GetData()) == 0 {
		return 0
	}
	return entryKind(e.Data[1])
}

// committed takes entries that a member is about to apply.
func (s *sim) committed(n *node, entries []*raftpb.Entry) {
	for _, e := range entries {
		at := int(Index(e.GetIndex()) - s.first)
		if at < len(s.log) {
			known := s.log[at]
			s.check(known.GetTerm() == e.GetTerm() && bytes.Equal(known.Data, e.Data), "a committed entry is lost: %s has another at %d", n.name, e.GetIndex())
			continue
		}
		s.check(at == len(s.log), "%s skips to entry %d", n.name, e.GetIndex())
		before := s.log[at-1]
		if kindOf(before.Entry) == kindPiece && before.GetTerm() != e.GetTerm() {
			s.reach("pieces discarded")
		}
		switch kindOf(e) {
		case kindBatch:
			before.batches++
		case kindBegin:
			s.lastBegin = Index(e.GetIndex())
		default:
		}
		s.log = append(s.log, committedEntry{e, before.batches})
	}
}

// observe sees what a node's store is given.
func (n *node) observe(before image, batches [][]byte, record []byte) (sync bool) {
	s, c := n.sim, before.contents
	if n.seceding { // it applies what was never committed
		return false
	}
	for _, data := range batches {
		if c = c.with(data); c.Count > s.tip().Count {
			s.extendHistory(c, data)
		}
	}
	s.checkImage(n, image{c, record})
	return s.chance(0.05)
}

func (s *sim) extendHistory(c contents, data []byte) {
	number := binary.BigEndian.Uint64(data)
	s.check(number < uint64(len(s.batches)) && bytes.Equal(s.batches[number].data, data), "a batch of %d bytes was applied that nobody proposed", len(data))
	b, last := s.batches[number], s.lastBatch
	s.check(!b.late, "a batch of an ended tenure was accepted")
	s.check(b.count == 0, "batch %d was applied twice", number)
	s.check(b.follows == last || (b.follows == nil && last.tenure.begin < b.tenure.begin), "batch %d is out of its tenure's order", number)
	if len(data) > smallLimits.Piece {
		s.reach("a batch in pieces")
	}
	b.count, s.lastBatch, s.history = c.Count, b, append(s.history, c)
}

// checkImage requires a store to be what the log makes it.
func (s *sim) checkImage(n *node, i image) {
	applied, err := DecodeApplied(i.record)
	s.must(err)
	at := int(applied.Index - s.first)
	s.check(at < len(s.log), "%s has applied entry %d, which is not committed", n.name, applied.Index)
	batches := s.log[at].batches
	s.check(batches < len(s.history) && s.history[batches] == i.contents, "stores differ at equal indexes: %s has %v at %d", n.name, i.contents, applied.Index)
	if known := s.records[applied.Index]; known != nil {
		s.check(bytes.Equal(known, i.record), "applied records differ at equal indexes: %s has %v", n.name, applied)
	}
	if s.records[applied.Index] = i.record; applied.Index > s.membersAt {
		s.changeMembers(applied)
	}
}

func (p *process) checkStore() {
	if p.storage.Applied().Index > 0 {
		p.on.sim.checkImage(p.on, p.state.image)
	}
}

func (s *sim) changeMembers(applied Applied) {
	before, after := s.members, applied.Members
	if s.members, s.membersAt = after, applied.Index; slices.Equal(before, after) {
		return
	}
	s.note("the members are %v at %d", after, applied.Index)
	switch {
	case len(after) > len(before):
		s.reach("a learner added")
	case len(after) == len(before):
		s.reach("a learner promoted")
	}
	for _, p := range before {
		if _, stays := after.Find(p.ID); !stays {
			s.reach("a member removed")
			s.removed[p.ID] = true
		}
	}
}

func (s *sim) acknowledge(p *process, b *batch) {
	s.reach("a batch acknowledged")
	s.check(b.count > 0 && p.state.image.Count >= b.count, "%s acknowledged a batch that it has not applied", p.on.name)
	b.acknowledged = true
	if s.acknowledgements++; b.tenure.served { // until then, its batches are its recovery and no client's
		s.acknowledged = max(s.acknowledged, b.count)
	}
}

func (s *sim) marked(index Index, err error) {
	if err == nil {
		s.check(kindOf(s.log[index-s.first].Entry) == kindMark && index != s.lastMark, "the mark at %d is not its proposer's", index)
		s.lastMark = index
	}
}

func (s *sim) countLostBatches() {
	for _, b := range s.batches {
		switch {
		case b.acknowledged || b.late:
		case b.count > 0:
			s.reach("a batch committed unacknowledged")
		default:
			s.reach("a batch lost unacknowledged")
		}
	}
}

// leased reports whether a node would answer a read now. One that is paused counts, as
// it may go on at any instant.
func (n *node) leased() bool {
	return n.process != nil && n.tenure != nil && n.tenure.LeasedAt(n.clock())
}

func (s *sim) leaseholder() *node {
	if i := slices.IndexFunc(s.nodes, (*node).leased); i >= 0 {
		return s.nodes[i]
	}
	return nil
}

// checkLeases follows every event, and the start of each lease is one.
func (s *sim) checkLeases() {
	var holder *node
	for _, n := range s.nodes {
		if !n.leased() {
			continue
		}
		if holder != nil {
			s.check(false, "two leases at one instant: of %s and %s", holder.name, n.name)
		}
		holder = n
	}
	if holder == nil {
		return
	}
	t := holder.tenure
	s.check(!t.ended() && !t.resigned, "a lease has outlived its tenure")
	s.check(t.begin >= s.lastServed, "a tenure has a lease after a later one has served")
	s.check(holder.state.image.Count >= s.acknowledged, "a leader serves without an acknowledged batch")
	if s.lastServed = t.begin; !t.served {
		t.served = true
		s.reach("a tenure that served")
	}
}

// expectOfSurvivor notes what a member that is about to secede has in its store and its log.
func (s *sim) expectOfSurvivor(p *process) {
	has, log := founded.Count, p.storage.log
	if applied := p.storage.Applied(); applied.Index > 0 {
		entries, err := log.Entries(uint64(applied.Index)+1, log.Last().Index+1, 1<<40)
		s.must(err)
		has = p.state.image.Count
		for _, e := range entries {
			if kindOf(e) == kindBatch {
				has++
			}
		}
	}
	s.survivorHas = max(s.survivorHas, has)
}

func (s *sim) seceded(p *process) {
	applied := p.storage.Applied()
	s.check(p.state.image.Count > s.survivorHas, "a secession has lost batches that the survivor had")
	s.check(slices.Equal(applied.Members, Peers{{p.storage.ID(), p.on.name, true}}), "a secession has left the members %v", applied.Members)
	s.reset(p.state.image, applied)
	s.survivorHas = 0
}
