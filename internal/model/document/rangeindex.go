package document

import (
	"cmp"
	"math/rand/v2"
	"strings"
)

// RangeIndex says who holds a range lock on a key, in logarithmic time.
//
// A range is fenced in every vbucket, so an index for each would cost a begin a
// thousand insertions. Instead there is one for the bucket, and it is immutable:
// a change copies the paths that it touches, and shares the rest.
type RangeIndex struct {
	version           uint64
	shared, exclusive *rangeNode
}

// rangeNode is a node of an interval tree: a treap in the order of the starts.
type rangeNode struct {
	*Span
	owner TxnID
	nth   int // among its owner's locks

	left, right *rangeNode
	priority    uint64 // random, and no lower than the children's
	last        *Span  // of the subtree, the one that ends last
	version     uint64 // of the index that made it, which alone may change it
}

// With returns the index with the owner's range locks added. The locks must not
// change afterwards. A nil index is empty.
func (x *RangeIndex) With(owner TxnID, locks []Lock) *RangeIndex {
	return x.edit(owner, locks, (*RangeIndex).insert)
}

// Without undoes a With of the same arguments.
func (x *RangeIndex) Without(owner TxnID, locks []Lock) *RangeIndex {
	return x.edit(owner, locks, (*RangeIndex).remove)
}

// Newer returns whichever of the two was made later, from the other.
func (x *RangeIndex) Newer(y *RangeIndex) *RangeIndex {
	if x == nil || (y != nil && y.version > x.version) {
		return y
	}
	return x
}

// Find returns an owner that is wanted and whose range keeps a read or a write of
// the key out, or zero. Among several, chance decides.
func (x *RangeIndex) Find(collection CollectionID, key []byte, write bool, wanted func(TxnID) bool) TxnID {
	if x == nil {
		return 0
	}
	holds := func(n *rangeNode) bool { return n.Holds(collection, key) && wanted(n.owner) }
	n := x.exclusive.search(collection, key, holds)
	if n == nil && write {
		n = x.shared.search(collection, key, holds)
	}
	if n == nil {
		return 0
	}
	return n.owner
}

// search offers found the nodes that may hold the key, the highest first.
func (n *rangeNode) search(collection CollectionID, key []byte, found func(*rangeNode) bool) *rangeNode {
	for ; n != nil && endsAfter(n.last, collection, key); n = n.right {
		if found(n) {
			return n
		}
		if below := n.left.search(collection, key, found); below != nil {
			return below
		}
		if n.Collection > collection || (n.Collection == collection && n.Start > string(key)) {
			break
		}
	}
	return nil
}

func (x *RangeIndex) edit(owner TxnID, locks []Lock, change func(x *RangeIndex, top, n *rangeNode) *rangeNode) *RangeIndex {
	next := x
	for i := range locks {
		l := &locks[i]
		if !l.IsRange() {
			continue
		}
		if next == x {
			next = new(*cmp.Or(x, &RangeIndex{}))
			next.version++
		}
		root := &next.shared
		if l.Exclusive {
			root = &next.exclusive
		}
		*root = change(next, *root, &rangeNode{Span: &l.Span, owner: owner, nth: i, priority: rand.Uint64(), version: next.version})
	}
	return next
}

func (n *rangeNode) compare(m *rangeNode) int {
	return cmp.Or(cmp.Compare(n.Collection, m.Collection), strings.Compare(n.Start, m.Start), cmp.Compare(n.owner, m.owner), cmp.Compare(n.nth, m.nth))
}

// link returns n with those children, as a copy if an older index has it too.
func (x *RangeIndex) link(left, n, right *rangeNode) *rangeNode {
	if n.version != x.version {
		n = new(*n)
	}
	n.left, n.right, n.last, n.version = left, right, n.Span, x.version
	for _, child := range [...]*rangeNode{left, right} {
		if child != nil && endsLater(child.last, n.last) {
			n.last = child.last
		}
	}
	return n
}

func (x *RangeIndex) insert(top, n *rangeNode) *rangeNode {
	switch {
	case top == nil || n.priority > top.priority:
		before, after := x.split(top, n)
		return x.link(before, n, after)
	case n.compare(top) < 0:
		return x.link(x.insert(top.left, n), top, top.right)
	}
	return x.link(top.left, top, x.insert(top.right, n))
}

// split divides a subtree into the nodes before pivot and those after it.
func (x *RangeIndex) split(top, pivot *rangeNode) (before, after *rangeNode) {
	switch {
	case top == nil:
		return nil, nil
	case top.compare(pivot) < 0:
		before, after = x.split(top.right, pivot)
		return x.link(top.left, top, before), after
	}
	before, after = x.split(top.left, pivot)
	return before, x.link(after, top, top.right)
}

// remove takes out the node that equals n, which must be there.
func (x *RangeIndex) remove(top, n *rangeNode) *rangeNode {
	switch order := n.compare(top); {
	case order < 0:
		return x.link(x.remove(top.left, n), top, top.right)
	case order > 0:
		return x.link(top.left, top, x.remove(top.right, n))
	}
	return x.join(top.left, top.right)
}

// join is the inverse of split.
func (x *RangeIndex) join(before, after *rangeNode) *rangeNode {
	switch {
	case before == nil || after == nil:
		return cmp.Or(before, after)
	case before.priority > after.priority:
		return x.link(before.left, before, x.join(before.right, after))
	}
	return x.link(x.join(before, after.left), after, after.right)
}
