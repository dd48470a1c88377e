package lockmanager

// The rule: a request is granted, whole, exactly when no earlier request
// conflicts with it, whether that one is held or waiting. Waits point only
// backwards in time, so there is no cycle and nobody is passed. It follows that
// a grant unblocks nobody, and that a span once clear stays clear.
//
// Recording every conflict would take quadratic space, and waking all waiters of
// a range on each release quadratic time. Instead a waiter watches one request
// that blocks it, and looks again only when that one leaves. Which one matters:
//
//   - First, the last in the tree. In a queue for one key that is the waiter just
//     ahead, so each release wakes one waiter however long the queue is.
//   - If the span is still blocked after that, one chosen by chance. Any fixed
//     choice has an order of releases that wakes every range waiter for every key
//     beneath it. By the time a random one of n blockers leaves, half are expected
//     to have gone, so a waiter looks O(log n) times in all.
//
// Each look is a search of logarithmic depth, with one exception that [shelf]
// describes.

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
)

// ownerID names one request, from acquire to release.
type ownerID uint64

// levels is the number of key spaces. Spans on different levels never conflict.
const levels = 2

// A span is a lock on the keys from start up to, but not including, end. An end
// of "" is unbounded. A span with no keys in it conflicts with nothing.
type span struct {
	level      int
	exclusive  bool
	start, end string
}

// singleKey reports whether end is the very next key after start.
func (s span) singleKey() bool {
	n := len(s.start)
	return len(s.end) == n+1 && s.end[n] == 0 && s.end[:n] == s.start
}

type request struct {
	owner   ownerID
	arrival serial // above the spans of earlier requests, and not above its own
	nodes   []node

	cleared  int        // nodes[:cleared] have no conflict left
	blocker  *request   // conflicts with nodes[cleared]; nil once granted
	slot     int        // blocker.watchers[slot] is this request
	watchers []*request // those whose blocker is this request, in no order
}

// A shelf is one of the trees that the spans of a level and mode are divided
// among. A search prunes by maxEnd and by minSerial, and goes astray in a subtree
// where one span passes the first test and another the second. Among single keys
// that cannot happen, as they end in the order in which they start. Nor among
// holders, as a holder that conflicts with a waiter is always the earlier.
//
// It can among waiting ranges: a waiter that looks again may have to step over
// later ranges that cover it, where their starts alternate with those of earlier
// ranges that do not. Ruling that out takes a dynamic stabbing-minimum
// structure, which so rare a pattern does not justify.
type shelf int

const (
	waitingKeys shelf = iota
	waitingRanges
	holders
	shelves
)

// table is the state of the lock manager. It has no goroutine, lock or clock.
type table struct {
	shared, exclusive [levels][shelves]tree

	requests map[ownerID]*request
	waiters  int
	next     serial
	random   *rand.Rand
}

// newTable seeds its chance with a constant, so that a run can be repeated.
// Chance decides costs and [table.blocker], never a grant.
func newTable() *table {
	return &table{requests: map[ownerID]*request{}, random: rand.New(rand.NewPCG(1, 2))}
}

// held and waiting count requests, not spans.
func (t *table) held() int    { return len(t.requests) - t.waiters }
func (t *table) waiting() int { return t.waiters }

// blocker returns one owner that a waiter waits for, which may itself be waiting.
func (t *table) blocker(owner ownerID) (ownerID, bool) {
	if r := t.requests[owner]; r != nil && r.blocker != nil {
		return r.blocker.owner, true
	}
	return 0, false
}

// acquire grants all of spans or queues them all, to be granted by a later
// release. An owner has one request at a time: adding to it could deadlock.
func (t *table) acquire(owner ownerID, spans []span) (granted bool) {
	if t.requests[owner] != nil {
		panic(fmt.Sprintf("lockmanager: owner %d acquired twice", owner))
	}
	r := &request{owner: owner, arrival: t.next, nodes: make([]node, 0, len(spans))}
	for _, s := range spans {
		if below(s.start, s.end) {
			r.nodes = append(r.nodes, node{span: s, serial: t.next, request: r, priority: t.random.Uint64()})
			t.next++
		}
	}
	t.requests[owner] = r

	if blocker := t.advance(r, false); blocker != nil {
		r.watch(blocker)
	}
	t.shelve(r)
	return r.blocker == nil
}

// release frees a holder's locks or cancels a waiter, and returns the owners
// that this grants, in order of arrival. It ignores an unknown owner.
func (t *table) release(owner ownerID) (granted []ownerID) {
	r := t.requests[owner]
	if r == nil {
		return nil
	}
	delete(t.requests, owner)
	t.unshelve(r)
	if r.blocker != nil {
		r.unwatch()
	}

	slices.SortFunc(r.watchers, func(a, b *request) int { return cmp.Compare(a.arrival, b.arrival) })
	for _, w := range r.watchers {
		if blocker := t.advance(w, true); blocker != nil {
			w.watch(blocker)
			continue
		}
		t.unshelve(w)
		w.blocker = nil
		t.shelve(w)
		granted = append(granted, w.owner)
	}
	return granted
}

// advance moves r past its clear spans, and returns a request that blocks the
// next one, or nil if none is left. again says that r has waited on its current
// span before.
func (t *table) advance(r *request, again bool) *request {
	for ; r.cleared < len(r.nodes); r.cleared++ {
		q := query{span: r.nodes[r.cleared].span, before: r.arrival}
		if n := t.conflict(&q, again); n != nil {
			return n.request
		}
		again = false
	}
	return nil
}

// conflict tries waiters before holders, as they are likely to leave later.
func (t *table) conflict(q *query, byChance bool) *node {
	search := func(in *tree) *node {
		if byChance {
			return in.sample(q, t.random)
		}
		return in.last(q)
	}
	for s := range shelves {
		if n := search(&t.exclusive[q.level][s]); n != nil {
			return n
		}
		if q.exclusive {
			if n := search(&t.shared[q.level][s]); n != nil {
				return n
			}
		}
	}
	return nil
}

// shelve files r as held or waiting, by whether it has a blocker. That must not
// change until unshelve.
func (t *table) shelve(r *request) {
	for i := range r.nodes {
		t.treeOf(&r.nodes[i]).insert(&r.nodes[i])
	}
	if r.blocker != nil {
		t.waiters++
	}
}

func (t *table) unshelve(r *request) {
	for i := range r.nodes {
		t.treeOf(&r.nodes[i]).remove(&r.nodes[i])
	}
	if r.blocker != nil {
		t.waiters--
	}
}

func (t *table) treeOf(n *node) *tree {
	trees := &t.shared[n.level]
	if n.exclusive {
		trees = &t.exclusive[n.level]
	}
	switch {
	case n.request.blocker == nil:
		return &trees[holders]
	case n.singleKey():
		return &trees[waitingKeys]
	}
	return &trees[waitingRanges]
}

func (r *request) watch(blocker *request) {
	r.blocker, r.slot = blocker, len(blocker.watchers)
	blocker.watchers = append(blocker.watchers, r)
}

// unwatch fills r's slot with the last watcher, to cancel in constant time.
func (r *request) unwatch() {
	watchers := r.blocker.watchers
	last := len(watchers) - 1
	watchers[r.slot] = watchers[last]
	watchers[r.slot].slot = r.slot
	watchers[last] = nil
	r.blocker.watchers = watchers[:last]
}
