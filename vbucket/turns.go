package vbucket

// Plain commands and transactions take turns. Shared locks that overlap in time
// could keep a write out for good, and so could exclusive ones that each arrive
// while its key is being fetched. So once a queue has met a fence, later fences
// over its key wait until its first command has run.
//
// That must not close a cycle, as a transaction raises its fences in several
// vbuckets at once. Each command therefore has a horizon, which no owner in its
// way is above, and only owners above it wait for the command. Waits thus lead to
// ever older transactions. The owners within the horizon may still go ahead, but
// they were open already, so their number is finite. A command that waits for a
// fetch waits for no transaction, and any fence may wait for it.
//
// Nor does a fence starve: it is within the horizon of every later command.

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/tidwall/btree"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

var errFenceWithdrawn = protocol.Errorf(protocol.StatusTxnAborted, "the transaction ended while it waited for a plain command")

// waitingFence is a fence that is yet to be raised.
type waitingFence struct {
	*messages.Fence
	// Keys[:cleared] and the ranges before from have nobody left to wait for.
	cleared int
	from    key
	leader  *queue
}

func (k key) compare(other key) int {
	return cmp.Or(cmp.Compare(k.collection, other.collection), strings.Compare(k.name, other.name))
}

func byKey(a, b *queue) int { return a.key.compare(b.key) }

// contend notes that a queue has met a fence.
func (vb *core) contend(q *queue) {
	p := &vb.parking
	if p.contended == nil {
		p.contended = btree.NewBTreeGOptions(func(a, b *queue) bool { return a.key.compare(b.key) < 0 }, btree.Options{NoLocks: true})
	}
	if q.horizon == 0 {
		q.horizon = vb.fences.newest
		p.contended.Set(q)
	}
}

func (p *parking) anyContended() bool { return p.contended != nil && p.contended.Len() > 0 }

// contendedQueues returns a copy, as resuming a queue changes the set.
func (p *parking) contendedQueues() []*queue {
	if p.contended == nil {
		return nil
	}
	return p.contended.Items()
}

// goesBefore reports whether a fence over the queue's key must wait.
func (q *queue) goesBefore(owner document.TxnID) bool {
	return q.horizon != 0 && (q.fetch != nil || max(q.horizon, q.requests[0].horizon) < owner)
}

// admitFence raises a fence, or has it follow a queue.
func (vb *core) admitFence(w waitingFence) {
	f := &vb.fences
	if w.leader = vb.parking.leaderOf(&w); w.leader == nil {
		vb.raise(w.Fence)
		return
	}
	if f.waiting == nil {
		f.waiting = map[document.TxnID]*waitingFence{}
	}
	if w.leader.followers == nil {
		w.leader.followers = map[*waitingFence]struct{}{}
	}
	follower := new(w)
	f.waiting[w.Owner], w.leader.followers[follower] = follower, struct{}{}
}

// admitFollowers is called when a queue has moved on.
func (vb *core) admitFollowers(q *queue) {
	followers := q.followers
	if q.followers = nil; len(followers) == 0 {
		return
	}
	for _, w := range slices.SortedFunc(maps.Keys(followers), func(a, b *waitingFence) int { return cmp.Compare(a.Owner, b.Owner) }) {
		delete(vb.fences.waiting, w.Owner)
		vb.admitFence(*w)
	}
}

// withdraw fails the owner's fence if that is still waiting.
func (f *fences) withdraw(owner document.TxnID, err error) {
	if w := f.waiting[owner]; w != nil {
		delete(f.waiting, owner)
		delete(w.leader.followers, w)
		w.Fail(err)
	}
}

// leaderOf moves a fence past its keys that are clear, and returns the next
// queue that goes before it, or nil.
func (p *parking) leaderOf(w *waitingFence) *queue {
	if !p.anyContended() {
		return nil
	}
	for ; w.cleared < len(w.Keys); w.cleared++ {
		l := &w.Keys[w.cleared]
		if q := p.queues[key{l.Collection, l.Start}]; q != nil && q.goesBefore(w.Owner) {
			return q
		}
	}
	if w.Ranges == nil {
		return nil
	}
	// The queues and the ranges are both sorted, and each side skips to the other.
	queues := p.contended.Iter()
	defer queues.Release()
	for more := queues.Seek(&queue{key: w.from}); more; {
		q := queues.Item()
		span, found := w.Ranges.Readable.From(q.key.collection, q.key.name)
		switch start := (key{span.Collection, span.Start}); {
		case !found:
			return nil
		case q.key.compare(start) < 0:
			more = queues.Seek(&queue{key: start})
		case q.goesBefore(w.Owner):
			w.from = q.key
			return q
		default:
			more = queues.Next()
		}
	}
	return nil
}
