package vbucket

import (
	"slices"

	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/messages"
)

// fences keep plain commands off the keys that transactions hold. The lock
// manager has settled who holds what; a plain command asks only here.
type fences struct {
	byOwner map[document.TxnID]*fence
	keys    map[key][]holder
	ranged  []*fence
	spilled []*fence
	// waiting fences let a parked command go first.
	waiting []*messages.Fence
}

type fence struct {
	owner  document.TxnID
	keys   []document.Lock
	ranges *document.LockSet
	// high holds the last seqno that the owner spilled in each collection. It is
	// nil until the first.
	high map[document.CollectionID]document.Seqno
	// usage is what its commit has added to the counts, ahead of the fsync.
	usage []messages.UsageChange
}

type holder struct {
	owner     document.TxnID
	exclusive bool
}

func (f *fences) block(r *messages.Request) bool {
	return len(f.byOwner) > 0 && f.blockKey(r.Collection, r.Key, r.Op.Writes() || r.Reap != 0)
}

func (f *fences) blockKey(collection document.CollectionID, name []byte, write bool) bool {
	return f.newestBlocker(collection, name, write) != 0
}

// newestBlocker returns the highest owner that keeps the access out, or zero.
func (f *fences) newestBlocker(collection document.CollectionID, name []byte, write bool) (newest document.TxnID) {
	for _, h := range f.keys[key{collection, string(name)}] {
		if write || h.exclusive {
			newest = max(newest, h.owner)
		}
	}
	for _, r := range f.ranged {
		if r.ranges.Writable.Holds(collection, name) || (write && r.ranges.Readable.Holds(collection, name)) {
			newest = max(newest, r.owner)
		}
	}
	return newest
}

// spilledIn reports whether uncommitted data may be on disk in the span, or
// anywhere if that is nil.
func (f *fences) spilledIn(span *document.Span) bool {
	return slices.ContainsFunc(f.spilled, func(s *fence) bool {
		return span == nil || (s.ranges != nil && s.ranges.Writable.Overlaps(*span)) ||
			slices.ContainsFunc(s.keys, func(l document.Lock) bool { return l.Exclusive && l.Overlaps(*span) })
	})
}

// withoutCommitting takes out of a status the counts of commits that are not yet durable.
func (f *fences) withoutCommitting(s messages.Status) messages.Status {
	for _, raised := range f.byOwner {
		for _, change := range raised.usage {
			s.Usage = s.Minus(change.Usage)
			if stats, asked := s.Collections[change.Collection]; asked {
				stats.Usage = stats.Minus(change.Usage)
				s.Collections[change.Collection] = stats
			}
		}
	}
	return s
}

func (f *fences) markSpilled(s *fence) {
	if s.high == nil {
		s.high, f.spilled = map[document.CollectionID]document.Seqno{}, append(f.spilled, s)
	}
}

func (vb *core) fence(m *messages.Fence) {
	f := &vb.fences
	if !m.Spilled && vb.record.State != document.Active {
		m.Fail(vb.wrongState())
		return
	}
	if vb.wouldStarve(m) {
		f.waiting = append(f.waiting, m)
		return
	}
	if f.byOwner == nil {
		f.byOwner, f.keys = map[document.TxnID]*fence{}, map[key][]holder{}
	}
	raised := &fence{owner: m.Owner, keys: m.Keys, ranges: m.Ranges}
	f.byOwner[m.Owner] = raised
	for _, l := range m.Keys {
		k := key{l.Collection, l.Start}
		f.keys[k] = append(f.keys[k], holder{m.Owner, l.Exclusive})
	}
	if m.Ranges != nil {
		f.ranged = append(f.ranged, raised)
	}
	if m.Spilled {
		f.markSpilled(raised)
	}
	m.Finish(nil)
}

// wouldStarve reports whether the fence covers a parked write that only older
// transactions hold up. Readers that overlap in time could otherwise keep it out
// for good. A fence never waits, even so, for a newer transaction, so there is
// no cycle.
func (vb *core) wouldStarve(m *messages.Fence) bool {
	starves := func(k key) bool {
		q := vb.parking.fenced[k]
		return q != nil && vb.fences.newestBlocker(k.collection, []byte(k.name), q.requests[0].Op.Writes()) < m.Owner
	}
	if len(vb.parking.fenced) == 0 {
		return false
	}
	if m.Ranges != nil {
		for k := range vb.parking.fenced {
			if m.Ranges.Readable.Holds(k.collection, []byte(k.name)) && starves(k) {
				return true
			}
		}
	}
	return slices.ContainsFunc(m.Keys, func(l document.Lock) bool { return starves(key{l.Collection, l.Start}) })
}

func (vb *core) admitFences() {
	waiting := vb.fences.waiting
	vb.fences.waiting = nil
	for _, m := range waiting {
		vb.fence(m)
	}
}

func (vb *core) unfence(owner document.TxnID) {
	const manyKeys = 256
	f := &vb.fences
	f.waiting = slices.DeleteFunc(f.waiting, func(m *messages.Fence) bool { return m.Owner == owner })
	lifted := f.byOwner[owner]
	if lifted == nil {
		return
	}
	delete(f.byOwner, owner)
	isLifted := func(other *fence) bool { return other == lifted }
	f.ranged, f.spilled = slices.DeleteFunc(f.ranged, isLifted), slices.DeleteFunc(f.spilled, isLifted)
	for _, l := range lifted.keys {
		k := key{l.Collection, l.Start}
		if f.keys[k] = slices.DeleteFunc(f.keys[k], func(h holder) bool { return h.owner == owner }); len(f.keys[k]) == 0 {
			delete(f.keys, k)
		}
	}
	if len(f.byOwner) == 0 && len(lifted.keys) > manyKeys {
		f.byOwner, f.keys = nil, nil // a map never shrinks
	}
	if lifted.high != nil {
		// Streams go on from the next run, so there must be one.
		vb.changed()
		vb.announce(messages.Urgent)
		vb.retryLooks()
	}
	vb.resumeFenced(lifted)
	vb.admitFences()
}

func (vb *core) resumeFenced(lifted *fence) {
	if len(vb.parking.fenced) == 0 {
		return
	}
	if lifted.ranges != nil {
		for _, q := range vb.parking.fencedQueues() {
			vb.resume(q)
		}
		return
	}
	for _, l := range lifted.keys {
		if q := vb.parking.fenced[key{l.Collection, l.Start}]; q != nil {
			vb.resume(q)
		}
	}
}
