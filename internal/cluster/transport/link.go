package transport

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// A connection that has moved nothing for deadAfter is dialled again. TCP would take
	// minutes to give up, and back off for as long after the network has healed.
	deadAfter = 3 * time.Second
	redial    = 150 * time.Millisecond
)

// queueBytes bounds what waits to be sent on each lane of a link.
var queueBytes = map[Lane]int{Beats: 4 << 20, Entries: 16 << 20}

// Link sends frames to one node, and dials again as often as it takes. A frame that
// finds no connection or no room is dropped; Raft sends again what matters.
type Link struct {
	transport *Transport
	opts      LinkOptions
	cancel    context.CancelFunc
	lanes     map[Lane]*lane
}

// LinkOptions say where a link leads.
type LinkOptions struct {
	Node string
	// Address is asked before each attempt.
	Address func() string
	// Changed is told when a lane has connected, with nil, and why it has not.
	Changed func(Lane, error)
}

type lane struct {
	wake  chan struct{}
	holds atomic.Int32

	mu      sync.Mutex // guards what follows
	conn    *Conn
	pending []byte
}

// Link starts a link.
func (t *Transport) Link(opts LinkOptions) *Link {
	ctx, cancel := context.WithCancel(t.ctx)
	l := &Link{t, opts, cancel, map[Lane]*lane{Beats: {wake: make(chan struct{}, 1)}, Entries: {wake: make(chan struct{}, 1)}}}
	for name, q := range l.lanes {
		t.running.Go(func() { l.keep(ctx, name, q) })
	}
	return l
}

// Close ends the link.
func (l *Link) Close() { l.cancel() }

// Connected reports whether both lanes are.
func (l *Link) Connected() bool {
	for _, q := range l.lanes {
		if q.connection() == nil {
			return false
		}
	}
	return true
}

func (q *lane) connection() *Conn {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.conn
}

// Send queues the frame whose contents fill appends, and reports false if it is dropped.
func (l *Link) Send(name Lane, fill func([]byte) []byte) bool {
	q := l.lanes[name]
	q.mu.Lock()
	ok := q.conn != nil && len(q.pending) < queueBytes[name]
	if ok {
		q.pending = appendFrame(q.pending, fill)
	}
	if q.mu.Unlock(); q.holds.Load() == 0 {
		q.signal()
	}
	return ok
}

func (q *lane) signal() {
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

// Hold has the heartbeats of many groups share one write, by gathering that lane's frames until Release.
func (l *Link) Hold() { l.lanes[Beats].holds.Add(1) }

// Release ends a Hold.
func (l *Link) Release() {
	l.lanes[Beats].holds.Add(-1)
	l.lanes[Beats].signal()
}

// Ping sends an empty frame on each lane, which must be done well within three seconds.
func (l *Link) Ping() {
	for name := range l.lanes {
		l.Send(name, func(b []byte) []byte { return b })
	}
}

func (l *Link) keep(ctx context.Context, name Lane, q *lane) {
	for ctx.Err() == nil {
		c, err := l.transport.Dial(ctx, l.opts.Address(), l.opts.Node, name)
		if err == nil {
			q.use(c)
			l.opts.Changed(name, nil)
			err = q.pump(ctx, c)
			q.use(nil)
		} else if worthTelling(err) || errors.Is(err, errNoNode) { // of which a listener says nothing, as any probe causes it
			l.transport.Warn("cannot connect to a node", l.opts.Node, err)
		}
		l.opts.Changed(name, err)
		select {
		case <-ctx.Done():
		case <-time.After(redial):
		}
	}
}

func (q *lane) use(c *Conn) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.conn, q.pending = c, nil
}

// pump writes what is queued, until the connection fails.
func (q *lane) pump(ctx context.Context, c *Conn) error {
	const largestKept = 2 << 20
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	context.AfterFunc(ctx, func() { _ = c.Close() })
	// The other end answers nothing but signs of life, by which a line that has died is known.
	go func() { cancel(c.Frames(func([]byte) {})) }()
	var out []byte
	for {
		select {
		case <-q.wake:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		if cap(out) > largestKept {
			out = nil
		}
		q.mu.Lock()
		out, q.pending = q.pending, out[:0]
		if q.mu.Unlock(); len(out) == 0 {
			continue
		}
		if _, err := c.Write(out); err != nil {
			return err
		}
	}
}

// Receive serves the other end of a link's lane: it calls take with each frame, of
// which a ping is empty, and returns why the connection has ended.
func (c *Conn) Receive(take func([]byte)) error {
	var answered time.Time
	return c.Frames(func(frame []byte) {
		if now := time.Now(); now.Sub(answered) > deadAfter/6 {
			answered = now
			_ = c.SetWriteDeadline(now.Add(deadAfter)) // an error of either ends the reading
			_ = WriteFrame(c, nil)
		}
		take(frame)
	})
}
