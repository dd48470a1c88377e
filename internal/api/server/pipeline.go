package server

import (
	"sync/atomic"
	"time"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/messages"
)

const (
	// maxBatch is how many document commands a connection has in hand before it
	// waits, and batchBytes about how much their values may take, decompressed.
	maxBatch   = 256
	batchBytes = 1 << 20
	// resultBytes is about how much a batch's replies may take. The sizes of cache
	// misses are not known in advance, so the last batch's stand in for them.
	resultBytes = 1 << 20
	firstWindow = 8

	// timedBatches is how many batches share one measurement of latency.
	timedBatches = 8
)

// pipeline is a connection's batch: the document commands that it has read and
// not yet answered.
type pipeline struct {
	// Of slots[:used], those before sent have gone to their vbuckets, and those
	// before answered are free again.
	slots                []*slot
	answered, sent, used int
	// No durable write before synced waits for its fsync, and the keys before
	// prefetched have been asked for.
	synced, prefetched int
	// arrived is the time, by the bucket's clock, at which commands are sent.
	arrived time.Time

	// awaited is the slot whose progress is to be signalled on moved.
	awaited atomic.Pointer[slot]
	moved   chan struct{}
	// replyBytes counts the large replies that are not yet in the output.
	replyBytes atomic.Int64

	// quiet is set from a quiet command until the next noop.
	quiet bool
	// left is set if a command of the batch has become late.
	left bool

	valueBytes int
	// window is how many commands may be reading from disk at once. It follows
	// from the largest value of the last batch.
	window, unfinished, largest int

	count struct {
		reads, writes int64
		outcomes      tally
		batches       sampler
	}
}

func (p *pipeline) init() { p.moved, p.window = make(chan struct{}, 1), firstWindow }

// next returns the slot for the connection's next command.
func (c *conn) next() *slot {
	p := &c.pipeline
	if p.used == len(p.slots) {
		p.slots = append(p.slots, nil)
	}
	if p.slots[p.used] == nil {
		s := &slot{conn: c}
		s.Caller, s.Client, p.slots[p.used] = s, s, s
	}
	return p.slots[p.used]
}

// submit adds the slot from next to the batch, and sends it to a vbucket unless
// it must wait its turn.
func (c *conn) submit(s *slot, vbucket actorkit.Address) {
	p := &c.pipeline
	s.vbucket = vbucket
	p.used, p.quiet = p.used+1, p.quiet || s.form.quiet
	p.valueBytes, p.largest = p.valueBytes+len(s.Value), max(p.largest, len(s.Value))
	if s.ordered() {
		p.advance()
	} else if p.send(); s.form.value && s.reached() < done {
		p.unfinished++
	}
	if p.used == maxBatch || p.valueBytes > batchBytes || p.unfinished >= p.window || p.owesMuch() {
		c.settle()
	}
}

func (p *pipeline) send() {
	s := p.slots[p.sent]
	p.sent, s.Arrived = p.sent+1, p.arrived
	s.vbucket.Send(&s.Request)
}

// owesMuch reports whether replies should be written before more are made.
func (p *pipeline) owesMuch() bool { return p.replyBytes.Load() > outBytes }

// settle runs the rest of the batch, and adds its replies to the output in order.
func (c *conn) settle() {
	p := &c.pipeline
	if p.used == 0 {
		return
	}
	began := c.now
	c.sendHeld()
	timed := c.answerBefore(p.sent) // late commands are timed when they finish
	c.report()
	if timed && p.count.batches.next() {
		c.bucket.Metrics.Latency.Observe(time.Since(began).Seconds())
	}
	p.window = max(1, min(2*p.window, resultBytes/max(p.largest, 1), maxBatch))
	p.answered, p.sent, p.used, p.synced, p.prefetched = 0, 0, 0, 0, 0
	p.valueBytes, p.unfinished, p.largest = 0, 0, 0
	if p.left {
		p.left = false
		c.slowDown()
	}
}

// answerBefore waits for the commands before a slot, answers those that have not
// left the batch, and reports whether there were any.
func (c *conn) answerBefore(end int) (answered bool) {
	p := &c.pipeline
	if p.answered < end {
		c.await(end-1, done) // first, as the others are then likely to need no wait
	}
	first := p.answered
	for ; p.answered < end; p.answered++ {
		if s := p.slots[p.answered]; c.await(p.answered, done) == left {
			p.slots[p.answered], p.left = nil, true
		} else {
			p.largest, answered = max(p.largest, len(s.Result.Value)), true
			c.answer(s)
		}
	}
	if answered {
		c.noteSlow(p.slots[first:end]...)
	}
	if end == p.sent && p.replyBytes.Load() != 0 {
		p.replyBytes.Store(0)
	}
	return answered
}

// await returns once a command that was sent has come at least that far.
func (c *conn) await(i int, goal progress) progress {
	s := c.pipeline.slots[i]
	for {
		now := s.reached()
		switch {
		case now >= goal:
			return now
		case now == fenced:
			c.awaitTransaction(i)
			continue
		case now == fetching:
			c.pipeline.prefetch()
		}
		c.pipeline.awaitChange(s, now)
	}
}

func (p *pipeline) awaitChange(s *slot, from progress) {
	p.awaited.Store(s)
	for s.reached() == from {
		<-p.moved
	}
	p.awaited.Store(nil)
}

// answer adds a finished slot's reply to the output, and readies the slot for reuse.
func (c *conn) answer(s *slot) {
	if s.bucket.Tenure != nil {
		s.gate(c.txn.active())
	}
	c.pipeline.count.outcomes.add(&s.Command, &s.Result)
	var rest []byte
	if c.out, rest = s.appendReply(c.out); len(c.out) >= outBytes || rest != nil {
		c.flushWith(rest)
	}
	if s.Key, s.Value = nil, nil; s.SharesReply || cap(s.Result.Value) > messages.LargeReply {
		s.Result.Value, s.SharesReply = nil, false
	}
	s.state.Store(uint32(pending))
}

// report adds the batch to the bucket's counters, which all connections share.
func (c *conn) report() {
	n, m := &c.pipeline.count, c.bucket.Metrics
	add := func(total *atomic.Int64, n *int64) {
		if *n != 0 {
			total.Add(*n)
			*n = 0
		}
	}
	add(&m.Reads, &n.reads)
	add(&m.Writes, &n.writes)
	n.outcomes.report(m)
}

// sampler picks the first of every timedBatches.
type sampler int

func (s *sampler) next() bool {
	*s++
	return *s%timedBatches == 1
}
