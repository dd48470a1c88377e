package vbucket

import (
	"slices"
	"time"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// openCheckpoint is what has happened since the last checkpoint was closed. Its
// documents are the cache's dirty items, where a rewrite replaces the version
// before it.
type openCheckpoint struct {
	since time.Time // of its first change; zero if there is none

	// sealed holds what has left the cache or was never there: system events,
	// and the items that came before a drop.
	sealed      []store.Write
	sealedBytes int64
	// early finds in sealed the items that left the cache before the close, and so
	// can no longer be rewritten there.
	early map[key]int

	touched     map[*collections.Open]struct{}
	lastTouched *collections.Open
	erased      []collections.Dropped
	blocks      []store.NewBlock
	branched    bool

	waiters
	views     []*messages.OpenView
	announced messages.Urgency
	// closing waits for the flush under way.
	closing *messages.CloseCheckpoint
}

// waiters are answered when a checkpoint is fsynced.
type waiters struct {
	requests  []*messages.Request
	callbacks []func(error)
}

func (w *waiters) answer(err error) {
	requests, callbacks := w.requests, w.callbacks
	*w = waiters{}
	for _, r := range requests {
		if err != nil {
			r.Fail(err)
		} else {
			r.Caller.Finished()
		}
	}
	for _, callback := range callbacks {
		callback(err)
	}
}

// flush is the vbucket's side of a closed checkpoint that a flusher has.
type flush struct {
	waiters
	closed *store.Checkpoint // the flusher's until Flushed
	high   document.Seqno
	since  time.Time
	items  int
	bytes  int64
	// settled is set if the checkpoint ends at a point that a stream may see.
	settled bool
	// passedOver is set if another flusher came for the next checkpoint too early.
	passedOver bool
}

// writeOverhead is about the memory of a store.Write beside its bytes.
const writeOverhead = 128

// replace stores the next version of a key whose current one has that usage.
func (vb *core) replace(c *collections.Open, before document.Usage, next *document.Item) {
	vb.count(c, next.Usage().Minus(before))
	vb.put(c, next)
}

func (vb *core) count(c *collections.Open, change document.Usage) {
	c.Usage, vb.total = c.Plus(change), vb.total.Plus(change)
	assert(c.Items >= 0, "a collection has fewer than no items")
	vb.touch(c)
}

// put adds an item to the checkpoint by way of the cache.
func (vb *core) put(c *collections.Open, it *document.Item) {
	if it.State != document.Absent {
		vb.advance(&it.Meta)
		c.High, c.HighItem = it.Seqno, it.Seqno
	}
	vb.cache.Put(it)
	vb.cache.Trim(trimPages)
	vb.changed()
}

// advance moves the vbucket's record past a new item.
func (vb *core) advance(m *document.Meta) {
	assert(m.Seqno > vb.record.High, "a seqno was issued twice")
	vb.record.High, vb.record.MaxCAS = m.Seqno, max(vb.record.MaxCAS, m.CAS)
	if m.Expiry != 0 {
		vb.record.Due.Note(m.State, m.Expiry)
		vb.dueSinceSweep.Note(m.State, m.Expiry)
	}
}

// touch notes that the open checkpoint must store a collection's counts.
func (vb *core) touch(c *collections.Open) {
	if cp := &vb.checkpoint; c != cp.lastTouched {
		if cp.touched == nil {
			cp.touched = map[*collections.Open]struct{}{}
		}
		cp.touched[c], cp.lastTouched = struct{}{}, c
	}
}

func (vb *core) add(w store.Write) {
	vb.checkpoint.sealed = append(vb.checkpoint.sealed, w)
	vb.checkpoint.sealedBytes += int64(w.Size()) + writeOverhead
}

// seal copies the dirty items out of the cache. Each takes the place of any
// version that was sealed early, so that a checkpoint has a key once.
func (vb *core) seal() {
	items, bytes := vb.cache.Dirty()
	if items == 0 {
		return
	}
	arena := make([]byte, 0, bytes)
	cp := &vb.checkpoint
	cp.sealed = slices.Grow(cp.sealed, items)
	vb.cache.TakeDirty(func(it *document.Item) {
		w := store.Write{Generation: vb.ledger.Open[it.Collection].Start}
		w.Item, arena = it.CloneInto(arena)
		if at, ok := cp.early[key{it.Collection, string(it.Key)}]; ok {
			// The arena of the old version stays, and so do its bytes in the count.
			cp.sealed[at], cp.sealedBytes = w, cp.sealedBytes+int64(w.Size())
		} else {
			vb.add(w)
		}
	})
}

// sealEarly seals before a collection ends, while the dirty items are still of
// the life that they were written to.
func (vb *core) sealEarly() {
	cp := &vb.checkpoint
	from := len(cp.sealed)
	if vb.seal(); cp.early == nil {
		cp.early = make(map[key]int, len(cp.sealed)-from)
	}
	for at := from; at < len(cp.sealed); at++ {
		cp.early[key{cp.sealed[at].Collection, string(cp.sealed[at].Key)}] = at
	}
}

// changed notes that there is something to store.
func (vb *core) changed() {
	if vb.checkpoint.since.IsZero() {
		vb.checkpoint.since = vb.now
	}
	vb.announce(messages.Lazy)
	vb.reportBacklog(vb.limits.quantum)
}

func (vb *core) announce(u messages.Urgency) {
	if u > vb.checkpoint.announced {
		vb.checkpoint.announced = u
		vb.flusher().Send(messages.Dirtied{VBucket: vb.id(), Urgency: u})
	}
}

// reportBacklog corrects the bucket's backlog if it is off by more than tolerance.
func (vb *core) reportBacklog(tolerance int64) {
	_, bytes := vb.cache.Dirty()
	if bytes += vb.checkpoint.sealedBytes; vb.flush != nil {
		bytes += vb.flush.bytes
	}
	if change := bytes - vb.backlog; max(change, -change) > tolerance {
		vb.env.Backlog.Add(change)
		vb.backlog = bytes
	}
}

// afterSync calls back once everything so far is on disk.
func (vb *core) afterSync(callback func(error)) {
	switch {
	case !vb.checkpoint.since.IsZero():
		vb.checkpoint.callbacks = append(vb.checkpoint.callbacks, callback)
		vb.announce(messages.Urgent)
	case vb.flush != nil:
		vb.flush.callbacks = append(vb.flush.callbacks, callback)
	default:
		callback(nil)
	}
}

// closeCheckpoint hands the open checkpoint to a flusher, and opens the next.
func (vb *core) closeCheckpoint(m *messages.CloseCheckpoint) {
	cp := &vb.checkpoint
	switch {
	case vb.flush != nil && len(m.Parts) > 0:
		assert(cp.closing == nil, "two flushers commit transactions")
		cp.closing = m
		return
	case vb.flush != nil:
		vb.flush.passedOver = true
		m.Answer(nil, nil)
		return
	case len(m.Parts) == 0 && cp.since.IsZero() && len(cp.views) == 0:
		cp.announced = messages.Clean
		m.Answer(nil, nil)
		return
	}
	cp.announced = messages.Urgent // the parts need no announcement
	for _, part := range m.Parts {
		vb.join(part)
	}
	vb.seal()
	vb.cache.CloseCheckpoint()
	closed, views := vb.contents(), append(vb.checkViews(cp.views), vb.viewsForStreams()...)
	unchanged := cp.since.IsZero()
	vb.flush = &flush{waiters: cp.waiters, closed: closed, high: closed.High, since: cp.since, items: len(closed.Writes), bytes: closed.Bytes, settled: vb.whole()}
	clear(cp.touched)
	*cp = openCheckpoint{touched: cp.touched}
	m.Answer(&messages.Flush{Checkpoint: closed, Unchanged: unchanged, Views: views}, nil)
}

func (vb *core) contents() *store.Checkpoint {
	cp := &vb.checkpoint
	if !vb.record.State.Follows() {
		vb.record.Snapshot = document.Snapshot{Start: vb.record.High, End: vb.record.High}
	}
	for i := range cp.sealed {
		if cp.sealed[i].State != document.Absent {
			vb.record.IndexEntries++
		}
	}
	closed := &store.Checkpoint{VBucket: vb.record, After: vb.persisted, Writes: cp.sealed, Blocks: cp.blocks, Bytes: cp.sealedBytes + writeOverhead, Erased: cp.erased}
	for c := range cp.touched {
		if vb.ledger.Open[c.ID] == c {
			closed.Stats = append(closed.Stats, store.CollectionStats{ID: c.ID, Stats: c.Stats})
		}
	}
	if cp.branched {
		closed.Failover = vb.failover
	}
	return closed
}

func (vb *core) flushed() {
	f := vb.flush
	assert(f != nil, "a checkpoint was flushed that was not closed")
	assert(f.closed.High >= vb.persisted && f.closed.High <= vb.record.High, "the persisted seqno left its bounds")
	vb.flush, vb.persisted = nil, f.closed.High
	vb.cache.Persisted()
	vb.reportBacklog(0)
	if f.settled {
		vb.publish(f.closed)
	}
	f.answer(nil)
	vb.cache.TrimAll()

	cp := &vb.checkpoint
	if m := cp.closing; m != nil {
		cp.closing = nil
		vb.closeCheckpoint(m)
	} else if u := cp.announced; f.passedOver {
		cp.announced = messages.Clean
		vb.announce(u)
	}
}
