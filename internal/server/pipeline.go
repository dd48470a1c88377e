package server

import (
	"sync/atomic"
	"time"

	"github.com/settee/settee/internal/actorkit"
	"github.com/settee/settee/internal/protocol"
	"github.com/settee/settee/messages"
)

const (
	// maxBatch is how many document commands a connection has out before it waits.
	maxBatch = 256
	// resultBytes is about how much a batch's values may take. Those of cache
	// misses are not known in advance, so the last batch's stand in for them.
	resultBytes = 1 << 20
	firstWindow = 8
	// keptResult is the largest buffer that a slot keeps for its next command.
	keptResult = 4 << 10

	// timedBatches is how many batches share one measurement of latency.
	timedBatches = 8
)

// pipeline is the document commands that a connection has sent to vbuckets and
// not yet answered.
type pipeline struct {
	slots []*slot
	used  int
	// arrived is when the batch began, by the bucket's clock.
	arrived time.Time
	// pending counts those that are unfinished, and one more while the connection
	// is not waiting. Whoever takes it to zero signals finished.
	pending  atomic.Int32
	finished chan struct{}
	// parked is signalled when a command waits for a transaction, so that the
	// replies before it go out meanwhile.
	parked chan struct{}

	// quiet is set from a quiet command until the next noop.
	quiet bool

	bytes  int // of the results seen so far
	window int // how many may be unfinished when a read is added
	count  struct {
		reads, writes, misses int64
		batches               sampler
	}
}

func (p *pipeline) init() {
	p.finished, p.parked, p.window = make(chan struct{}, 1), make(chan struct{}, 1), firstWindow
	p.pending.Store(1)
}

// slot is one document command and what its reply needs. It is the command's Caller.
type slot struct {
	messages.Request
	conn    *conn
	bucket  *messages.Roster
	dialect dialect
	form    *form
	opcode  protocol.Opcode
	opaque  uint32
	// late is set once the reply is to go out on its own, with lateBytes counted for it.
	late      bool
	lateBytes int
	done      atomic.Bool
}

// next returns the slot for the connection's next command.
func (c *conn) next() *slot {
	p := &c.pipeline
	if p.used == len(p.slots) {
		p.slots = append(p.slots, nil)
	}
	if p.slots[p.used] == nil {
		s := &slot{conn: c}
		s.Caller, p.slots[p.used] = s, s
	}
	return p.slots[p.used]
}

// submit sends the slot from next to a vbucket.
func (c *conn) submit(s *slot, vbucket actorkit.Address) {
	p := &c.pipeline
	reads := s.form.value
	p.used, p.quiet = p.used+1, p.quiet || s.form.quiet
	p.pending.Add(1)
	vbucket.Send(&s.Request)
	finished := s.done.Load()
	if finished {
		p.bytes += len(s.Result.Value)
	}
	if p.used == maxBatch || p.bytes > resultBytes || (reads && !finished && int(p.pending.Load()) > p.window) {
		c.settle()
	}
}

// Delayed implements messages.Caller.
func (s *slot) Delayed() {
	p := &s.conn.pipeline
	switch {
	case s.late:
	case s.dialect.Has(protocol.FeatureUnordered):
		if s.Result.Changed {
			s.Value = nil // it is stored already
		}
		s.Detach()
		s.late, s.lateBytes = true, len(s.Value)
		s.conn.late.add(s)
		p.arrive()
	case !s.Result.Changed:
		select {
		case p.parked <- struct{}{}:
		default:
		}
	}
}

// Finished implements messages.Caller.
func (s *slot) Finished() {
	if s.late {
		s.conn.finishLate(s)
		return
	}
	p := &s.conn.pipeline
	s.done.Store(true)
	p.arrive()
}

func (p *pipeline) arrive() {
	if p.pending.Add(-1) == 0 {
		p.finished <- struct{}{}
	}
}

// settle waits for the batch, and adds its replies to the output in order.
func (c *conn) settle() {
	p := &c.pipeline
	if p.used == 0 {
		return
	}
	next, largest := 0, 1
	for waiting := p.pending.Add(-1) != 0; waiting; {
		select {
		case <-p.finished:
			waiting = false
		case <-p.parked:
			for ; next < p.used && p.slots[next].done.Load(); next++ {
				c.answer(p.slots[next])
			}
			c.flush()
		}
	}
	p.pending.Store(1)
	late := 0
	for ; next < p.used; next++ {
		if s := p.slots[next]; s.late {
			p.slots[next], late = nil, late+1
		} else {
			largest = max(largest, len(s.Result.Value))
			c.answer(s)
		}
	}
	c.report()
	if late < p.used && p.count.batches.next() { // late commands are timed when they finish
		c.bucket.Metrics.Latency.Observe(time.Since(c.now).Seconds())
	}
	p.used, p.bytes, p.window = 0, 0, max(1, min(2*p.window, resultBytes/largest, maxBatch))
	if late > 0 && c.late.over(maxLate, maxLateBytes) {
		c.flush()
		c.late.await(maxLate, maxLateBytes)
	}
}

// answer adds a finished slot's reply to the output, and readies the slot for reuse.
func (c *conn) answer(s *slot) {
	if s.Result.Err != nil && s.Result.Err.Status == protocol.StatusNotFound {
		c.pipeline.count.misses++
	}
	if c.out = s.appendReply(c.out); len(c.out) >= outBytes {
		c.flush()
	}
	if s.Key, s.Value = nil, nil; cap(s.Result.Value) > keptResult {
		s.Result.Value = nil
	}
	s.done.Store(false)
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
	add(&m.Misses, &n.misses)
}

// sampler picks the first of every timedBatches.
type sampler int

func (s *sampler) next() bool {
	*s++
	return *s%timedBatches == 1
}
