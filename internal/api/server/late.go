package server

import (
	"slices"
	"sync"

	"github.com/settee/settee/internal/model/protocol"
)

const (
	// A connection with unordered execution may have this many commands, or about
	// this many bytes of them, waiting for transactions, and as much again waiting
	// for fsyncs and for the client to read.
	maxLate      = 1024
	maxLateBytes = 16 << 20
)

var errTooManyBlocked = protocol.Errorf(protocol.StatusTryAgain,
	"the connection has %d commands or %d MiB waiting for transactions, which is the limit", maxLate, maxLateBytes>>20)

// lateReplies are the commands that have left their batch, so that others need
// not wait for them. Vbuckets and the connection share it.
type lateReplies struct {
	mu      sync.Mutex
	drained sync.Cond
	// Each command counts in one of these until its reply is written. A lock may
	// be held for long, so too many that are blocked are refused, and the
	// connection reads on. Too many of the others make it wait.
	blocked, slowed load

	finished []*slot
	// replyBytes counts the large replies, once for a run that shares the memory
	// at lastReply.
	replyBytes int
	lastReply  *byte
	// returned are the commands whose replies found no room. They are sent again
	// one at a time, as all at once would mostly come back, each after a fetch.
	returned []*slot
	retrying *slot

	writing bool
	batches sampler
}

type load struct{ count, bytes int }

func (l load) full() bool { return l.count >= maxLate || l.bytes >= maxLateBytes }

// charge is what a late command adds to its connection's counts.
type charge struct {
	load              *load
	bytes, replyBytes int
}

// move makes the command count in another load, or in none.
func (c *charge) move(to *load, bytes int) {
	if c.load != nil {
		c.load.count, c.load.bytes = c.load.count-1, c.load.bytes-c.bytes
	}
	if c.load, c.bytes = to, bytes; to != nil {
		to.count, to.bytes = to.count+1, to.bytes+bytes
	}
}

// block counts a command that is to wait for a transaction, if there is room.
func (l *lateReplies) block(s *slot) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if s.load != &l.blocked && l.blocked.full() {
		return errTooManyBlocked
	}
	s.move(&l.blocked, len(s.Value))
	l.drained.Signal()
	l.heardOf(s)
	return nil
}

// slow counts a command that waits for an fsync or for the client.
func (l *lateReplies) slow(s *slot, bytes int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	s.move(&l.slowed, bytes)
	l.heardOf(s)
}

// reserve counts a large reply, if there is room.
func (l *lateReplies) reserve(s *slot, reply []byte) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case s.SharesReply && l.lastReply == &reply[0]:
		return true
	case l.replyBytes > resultBytes:
		return false
	case s.SharesReply:
		l.lastReply = &reply[0]
	}
	s.replyBytes = len(reply)
	l.replyBytes += len(reply)
	return true
}

func (l *lateReplies) takeBack(s *slot) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.retrying == s {
		l.returned = slices.Insert(l.returned, 0, s)
	} else {
		l.returned = append(l.returned, s)
	}
	l.heardOf(s)
}

func (l *lateReplies) finish(s *slot) {
	l.mu.Lock()
	defer l.mu.Unlock()
	s.Value = nil
	s.move(&l.slowed, 0)
	l.finished = append(l.finished, s)
	l.heardOf(s)
}

// heardOf starts the writer if a vbucket's word on a command gives it work.
func (l *lateReplies) heardOf(s *slot) {
	if l.retrying == s {
		l.retrying = nil
	}
	if !l.writing && (len(l.finished) > 0 || l.mayRetry()) {
		l.writing = true
		go s.conn.writeLate()
	}
}

func (l *lateReplies) mayRetry() bool {
	return len(l.returned) > 0 && l.retrying == nil && l.replyBytes <= resultBytes
}

func (c *conn) writeLate() {
	l := &c.late
	var out []byte
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.mayRetry() || len(l.finished) > 0 {
		if l.mayRetry() {
			l.retry()
		} else {
			out = c.writeFinished(out)
		}
	}
	l.writing = false
}

// retry lets go of the mutex meanwhile, as does writeFinished.
func (l *lateReplies) retry() {
	s := l.returned[0]
	l.retrying, l.returned[0], l.returned = s, nil, l.returned[1:]
	l.mu.Unlock()
	defer l.mu.Lock()
	s.Arrived = s.bucket.Now()
	s.vbucket.Send(&s.Request)
}

func (c *conn) writeFinished(out []byte) []byte {
	l := &c.late
	slots := l.finished
	l.finished = nil
	if s := slots[0]; l.batches.next() {
		s.bucket.Metrics.Latency.Observe(s.bucket.Now().Sub(s.Arrived).Seconds())
	}
	l.mu.Unlock()
	var outcomes tally
	for _, s := range slots {
		if s.bucket.Tenure != nil {
			s.gate(false)
		}
		outcomes.add(&s.Command, &s.Result)
	}
	outcomes.report(slots[0].bucket.Metrics)
	c.noteSlow(slots...)
	for i, s := range slots {
		var rest []byte
		if out, rest = s.appendReply(out); len(out) >= outBytes || rest != nil || i == len(slots)-1 {
			_ = c.writeWith(out, rest) // an error has closed the socket
			out = out[:0]
		}
	}
	l.mu.Lock()
	for _, s := range slots {
		s.move(nil, 0)
		l.replyBytes -= s.replyBytes
	}
	l.lastReply = nil
	l.drained.Signal()
	return out
}

// The conditions that a connection waits for.
func (l *lateReplies) none() bool    { return l.blocked.count+l.slowed.count == 0 }
func (l *lateReplies) hasRoom() bool { return !l.slowed.full() }

func (l *lateReplies) holds(condition func() bool) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return condition()
}

func (l *lateReplies) await(condition func() bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for !condition() {
		l.drained.Wait()
	}
}

// slowDown keeps the connection from reading on while the disk or the client is behind.
func (c *conn) slowDown() {
	if l := &c.late; !l.holds(l.hasRoom) {
		c.flush()
		l.await(l.hasRoom)
	}
}

// barrier waits for every earlier command of the connection.
func (c *conn) barrier() {
	c.settle()
	if l := &c.late; !l.holds(l.none) {
		c.flush()
		c.watching(func() { l.await(l.none) })
	}
}
