package lockmanager

import (
	"cmp"
	"math/rand/v2"
	"strings"
)

// A serial numbers spans in order of arrival.
type serial uint64

// A node is one span of a request. It is in one [tree] at a time.
type node struct {
	span
	serial  serial
	request *request

	left, right *node
	priority    uint64 // random, and no lower than the children's
	maxEnd      string // of the subtree; "" is unbounded
	minSerial   serial // of the subtree
}

// tree is an interval tree: a treap ordered by start, then by serial. Its
// expected depth is logarithmic in any order of insertion, and unlike a tree
// balanced by rule, it gives [tree.sample] random roots to stop at.
type tree struct {
	root   *node
	visits uint64 // nodes touched so far; lets tests measure cost without a clock
}

// A query matches the spans that overlap its own and arrived before a serial.
type query struct {
	span
	before serial
}

func (q *query) matches(n *node) bool {
	return n.serial < q.before && below(n.start, q.end) && below(q.start, n.end)
}

// excludes reports that nothing under n can match.
func (q *query) excludes(n *node) bool {
	return n.minSerial >= q.before || !below(q.start, n.maxEnd)
}

// below reports whether key is less than an end, which may be unbounded.
func below(key, end string) bool { return end == "" || key < end }

func (n *node) precedes(other *node) bool {
	return cmp.Or(strings.Compare(n.start, other.start), cmp.Compare(n.serial, other.serial)) < 0
}

// summarize brings maxEnd and minSerial up to date with n's children.
func (n *node) summarize() *node {
	n.maxEnd, n.minSerial = n.end, n.serial
	for _, child := range [...]*node{n.left, n.right} {
		if child == nil {
			continue
		}
		if n.maxEnd != "" && below(n.maxEnd, child.maxEnd) {
			n.maxEnd = child.maxEnd
		}
		n.minSerial = min(n.minSerial, child.minSerial)
	}
	return n
}

func (t *tree) insert(n *node) { t.root = t.insertUnder(t.root, n) }

func (t *tree) insertUnder(top, n *node) *node {
	t.visits++
	switch {
	case top == nil || n.priority > top.priority:
		n.left, n.right = t.split(top, n)
		return n.summarize()
	case n.precedes(top):
		top.left = t.insertUnder(top.left, n)
	default:
		top.right = t.insertUnder(top.right, n)
	}
	return top.summarize()
}

// split divides a subtree into the nodes before pivot and those after it.
func (t *tree) split(top, pivot *node) (before, after *node) {
	if top == nil {
		return nil, nil
	}
	t.visits++
	if top.precedes(pivot) {
		top.right, after = t.split(top.right, pivot)
		return top.summarize(), after
	}
	before, top.left = t.split(top.left, pivot)
	return before, top.summarize()
}

// remove takes out n, which must be in the tree.
func (t *tree) remove(n *node) { t.root = t.removeUnder(t.root, n) }

func (t *tree) removeUnder(top, n *node) *node {
	t.visits++
	switch {
	case top == n:
		return t.join(n.left, n.right)
	case n.precedes(top):
		top.left = t.removeUnder(top.left, n)
	default:
		top.right = t.removeUnder(top.right, n)
	}
	return top.summarize()
}

// join is the inverse of split.
func (t *tree) join(before, after *node) *node {
	if before == nil || after == nil {
		return cmp.Or(before, after)
	}
	t.visits++
	if before.priority > after.priority {
		before.right = t.join(before.right, after)
		return before.summarize()
	}
	after.left = t.join(before, after.left)
	return after.summarize()
}

// last returns the last match in the tree's order, or nil. Among spans with one
// start, that is the latest to arrive.
func (t *tree) last(q *query) *node { return t.lastUnder(t.root, q) }

func (t *tree) lastUnder(top *node, q *query) *node {
	for ; top != nil; top = top.left {
		t.visits++
		if q.excludes(top) {
			break
		}
		if !below(top.start, q.end) {
			continue
		}
		if n := t.lastUnder(top.right, q); n != nil {
			return n
		}
		if q.matches(top) {
			return top
		}
	}
	return nil
}

// sample returns a match chosen by chance, or nil. It stops at the highest match
// on its way down, and tosses a coin wherever there are two ways.
func (t *tree) sample(q *query, random *rand.Rand) *node { return t.sampleUnder(t.root, q, random) }

func (t *tree) sampleUnder(top *node, q *query, random *rand.Rand) *node {
	if top == nil {
		return nil
	}
	t.visits++
	switch {
	case q.excludes(top):
		return nil
	case q.matches(top):
		return top
	case !below(top.start, q.end):
		return t.sampleUnder(top.left, q, random)
	}
	first, second := top.left, top.right
	if random.IntN(2) == 0 {
		first, second = second, first
	}
	if n := t.sampleUnder(first, q, random); n != nil {
		return n
	}
	return t.sampleUnder(second, q, random)
}
