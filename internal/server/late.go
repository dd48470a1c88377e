package server

import "sync"

const (
	// A connection with unordered execution stops reading while it has this many
	// commands, or this many bytes of them, waiting for an fsync or a transaction.
	maxLate      = 1024
	maxLateBytes = 16 << 20
)

// lateReplies are the commands that have left their batch, so that others need
// not wait for them. Vbuckets and the connection share it.
type lateReplies struct {
	mu      sync.Mutex
	drained sync.Cond
	// count and bytes cover the commands from add until their reply is written.
	count, bytes int
	finished     []*slot
	writing      bool
	batches      sampler
}

func (l *lateReplies) add(s *slot) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.count, l.bytes = l.count+1, l.bytes+s.lateBytes
}

func (l *lateReplies) over(count, bytes int) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.count > count || l.bytes > bytes
}

// await returns once no more than that many commands and bytes are late.
func (l *lateReplies) await(count, bytes int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.count > count || l.bytes > bytes {
		l.drained.Wait()
	}
}

func (c *conn) finishLate(s *slot) {
	l := &c.late
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.finished = append(l.finished, s); !l.writing {
		l.writing = true
		go c.writeLate()
	}
}

func (c *conn) writeLate() {
	l := &c.late
	var out []byte
	l.mu.Lock()
	defer l.mu.Unlock()
	for len(l.finished) > 0 {
		slots, bytes := l.finished, 0
		l.finished = nil
		if s := slots[0]; l.batches.next() {
			s.bucket.Metrics.Latency.Observe(s.bucket.Now().Sub(s.Arrived).Seconds())
		}
		l.mu.Unlock()
		for i, s := range slots {
			if out, bytes = s.appendReply(out), bytes+s.lateBytes; len(out) >= outBytes || i == len(slots)-1 {
				_ = c.write(out) // an error has closed the socket
				out = out[:0]
			}
		}
		l.mu.Lock()
		l.count, l.bytes = l.count-len(slots), l.bytes-bytes
		l.drained.Signal()
	}
	l.writing = false
}
