package vbucket

import (
	"maps"
	"slices"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/messages"
)

// fences keep plain commands off the keys that transactions hold. The lock
// manager has settled who holds what; a plain command asks only here.
//
// A parked command watches one fence that is in its way, and looks again only
// when that one is lifted, so the end of a transaction wakes nobody else.
type fences struct {
	// byOwner leaves out a fence of ranges alone until there is something to note in it.
	byOwner map[document.TxnID]*fence
	// keys has for each key one exclusive holder, or any number of shared ones.
	keys map[key][]holder
	// ranged are the owners that have ranges, in order. Every vbucket has them all,
	// so they take no more than their IDs. index has their ranges, and some others.
	ranged []document.TxnID
	index  *document.RangeIndex
	// waiting fences let a parked command go first.
	waiting map[document.TxnID]*waitingFence
	// newest is the highest owner that has asked for a fence.
	newest document.TxnID
}

type fence struct {
	keys []document.Lock
	// places says where it is among the holders of each of its keys.
	places   []int
	watchers map[*queue]struct{}
	// usage is what its commit has added to the counts. Nobody is shown that
	// until the fence is lifted.
	usage []messages.UsageChange
}

// holder is a fence's nth key.
type holder struct {
	*fence
	nth int
}

// of returns an owner's fence, or nil if it has none.
func (f *fences) of(owner document.TxnID) *fence {
	if f.byOwner[owner] == nil && f.hasRanges(owner) {
		f.add(owner, nil)
	}
	return f.byOwner[owner]
}

func (f *fences) hasRanges(owner document.TxnID) bool {
	_, found := slices.BinarySearch(f.ranged, owner)
	return found
}

func (f *fences) add(owner document.TxnID, keys []document.Lock) {
	if f.byOwner == nil {
		f.byOwner, f.keys = map[document.TxnID]*fence{}, map[key][]holder{}
	}
	added := &fence{keys: keys, places: make([]int, len(keys))}
	f.byOwner[owner] = added
	for i, l := range keys {
		k := key{l.Collection, l.Start}
		added.places[i] = len(f.keys[k])
		f.keys[k] = append(f.keys[k], holder{added, i})
	}
}

// blocker returns a fence that keeps the command out, or nil.
func (f *fences) blocker(r *messages.Request) *fence {
	if len(f.byOwner) == 0 && len(f.ranged) == 0 {
		return nil
	}
	return f.keyBlocker(r.Collection, r.Key, r.Op.Writes() || r.Reap != 0)
}

func (f *fences) keyBlocker(collection document.CollectionID, name []byte, write bool) *fence {
	if holders := f.keys[key{collection, string(name)}]; len(holders) > 0 {
		if h := holders[0]; write || h.keys[h.nth].Exclusive {
			return h.fence
		}
	}
	if owner := f.index.Find(collection, name, write, f.hasRanges); owner != 0 {
		return f.of(owner)
	}
	return nil
}

// withoutCommitting takes out of a status the counts of commits that still have their fences.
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

func (vb *core) fence(m *messages.Fence) {
	vb.fences.newest = max(vb.fences.newest, m.Owner)
	vb.admitFence(waitingFence{Fence: m})
}

func (vb *core) raise(m *messages.Fence) {
	f := &vb.fences
	if !m.Recovered && vb.record.State != document.Active {
		m.Fail(vb.wrongState())
		return
	}
	if len(m.Keys) > 0 {
		f.add(m.Owner, m.Keys)
	}
	if m.Ranges != nil {
		place, _ := slices.BinarySearch(f.ranged, m.Owner)
		f.ranged, f.index = slices.Insert(f.ranged, place, m.Owner), f.index.Newer(m.Index)
	}
	m.Finish(nil)
}

func (vb *core) unfence(m *messages.Unfence) {
	f := &vb.fences
	f.withdraw(m.Owner, errFenceWithdrawn)
	f.liftRanges(m)
	lifted := f.byOwner[m.Owner]
	if lifted == nil {
		return
	}
	f.liftKeys(m.Owner, lifted)
	for _, q := range slices.SortedFunc(maps.Keys(lifted.watchers), byKey) { // so that a run can be repeated
		if other := f.blocker(q.requests[0].Request); other != nil {
			q.watch(other)
		} else {
			vb.resume(q)
		}
	}
}

func (f *fences) liftRanges(m *messages.Unfence) {
	if place, found := slices.BinarySearch(f.ranged, m.Owner); found {
		f.ranged = slices.Delete(f.ranged, place, place+1)
	}
	if f.index = f.index.Newer(m.Index); len(f.ranged) == 0 {
		f.ranged, f.index = nil, nil
	}
}

func (f *fences) liftKeys(owner document.TxnID, lifted *fence) {
	const manyKeys = 256
	delete(f.byOwner, owner)
	for i, l := range lifted.keys {
		k := key{l.Collection, l.Start}
		holders := f.keys[k]
		last := len(holders) - 1
		if last == 0 {
			delete(f.keys, k)
			continue
		}
		moved, place := holders[last], lifted.places[i]
		holders[place], moved.places[moved.nth] = moved, place
		holders[last], f.keys[k] = holder{}, holders[:last]
	}
	if len(f.byOwner) == 0 && len(lifted.keys) > manyKeys {
		f.byOwner, f.keys = nil, nil // a map never shrinks
	}
}
