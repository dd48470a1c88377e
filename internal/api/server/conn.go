package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/actors/dcp"
	"github.com/settee/settee/internal/api/auth"
	"github.com/settee/settee/internal/api/scan"
	"github.com/settee/settee/internal/model/memtext"
	"github.com/settee/settee/internal/model/protocol"
)

const (
	// strangerBodySize is the largest packet of a client that has no rights.
	strangerBodySize = 16 << 10
	// outBytes is how much output gathers before it is written without waiting
	// for the end of the batch.
	outBytes = 256 << 10
	// streamPatience is how long a stream's consumer may leave its socket full.
	streamPatience = 10 * time.Minute
	// partingPatience is how long a client has to take its last replies.
	partingPatience = time.Second
	// shortWait is longer than most waits. Within it a client need not be watched.
	shortWait = 20 * time.Millisecond
)

// conn is one client. Its fields belong to the goroutine that reads from it,
// except where they say otherwise.
type conn struct {
	server *Server
	socket net.Conn
	// peer is the client's address, also if another node passes its commands on.
	peer string
	in   *protocol.Reader
	out  []byte
	// text translates both of those, for a client of the text protocol.
	text    *memtext.Session
	traffic traffic
	now     time.Time // when the requests in hand arrived
	// over is why the connection ends once its output is written.
	over error

	// ctx ends when the connection is to, from outside.
	ctx    context.Context
	cancel context.CancelFunc

	accepted    time.Time
	hasDeadline bool // for reading
	// readAhead is set if a wait may have read requests that are yet to be handled.
	readAhead bool
	// gone is set once the client is known to have hung up. Vbuckets read it.
	gone atomic.Bool

	// writing guards the socket's write side, which late replies and streams share.
	writing       sync.Mutex
	writePatience time.Duration
	writeRenewed  time.Time

	dialect
	identity *auth.Identity
	exchange *auth.Exchange
	// triedLogin is set by any attempt, after which the client is not anonymous.
	triedLogin bool
	// partial is set while the command in hand has yet to check its collections.
	partial bool
	// home is the selected bucket. Commands go to bucket, which is the same unless this
	// node leads it in a cluster.
	home, bucket *actors.Bucket
	unwatch      func() bool

	seat
	// gated is the tenure whose command is being answered, and withheld is set if its gate
	// has stopped a reply.
	gated     *actors.Bucket
	withheld  bool
	forwarder forwarder
	// proxied is set if the other end is a node's forwarder, and spent once that has been refused.
	proxied, spent bool
	pusher         pusher

	pipeline pipeline
	late     lateReplies
	txn      transaction

	session *dcp.Session
	link    *sessionLink
	// streamed are the packets in hand for the session.
	streamed []protocol.Packet
	// scanning is set once the connection has created a scan or a snapshot.
	scanning bool
	snapshot scan.LeaseID
}

func newConn(s *Server, socket net.Conn) *conn {
	socket = quicken(socket)
	c := &conn{server: s, socket: socket, peer: socket.RemoteAddr().String(), accepted: time.Now(), writePatience: s.Patience}
	c.in = protocol.NewReader(meteredReader{socket, &c.traffic.read})
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.pipeline.init()
	c.late.drained.L = &c.late.mu
	return c
}

var errQuit = errors.New("the client has quit")

func (c *conn) serve() {
	defer c.close()
	if c.proxied {
		c.over = c.welcome()
	} else {
		c.bindDefault()
	}
	var p protocol.Packet
	for c.over == nil {
		if c.over = c.fill(); c.over != nil {
			break
		}
		c.now = time.Now()
		for c.over == nil {
			ok, err := c.take(&p)
			if !ok {
				c.over = err
				break
			}
			c.dispatch(&p, err)
		}
		c.relay()
		c.settle()
		c.passOn()
		c.endBatch()
		if c.flush(); c.lapsed() {
			c.follow()
		}
		if c.pusher.due {
			c.startPushing()
		}
		p = protocol.Packet{} // or an idle connection would keep the buffer of a large one
	}
}

// fill waits for more bytes. A client that has rights may be idle for ever, but
// not in the middle of a packet.
func (c *conn) fill() error {
	if c.readAhead {
		c.readAhead = false
		return c.ctx.Err()
	}
	var deadline time.Time
	if c.identity == nil && c.bucket == nil {
		deadline = c.accepted.Add(c.server.Patience)
	} else if c.in.Partial() {
		deadline = time.Now().Add(c.server.Patience)
	}
	if c.hasDeadline || !deadline.IsZero() {
		c.hasDeadline = !deadline.IsZero()
		if err := errors.Join(c.socket.SetReadDeadline(deadline), c.ctx.Err()); err != nil {
			return err // after the deadline is set, or that could undo an interrupt
		} else if c.lapsed() { // or a nudge
			return nil
		}
	}
	err := c.in.Fill()
	if err != nil && errors.Is(err, os.ErrDeadlineExceeded) && c.ctx.Err() == nil && (deadline.IsZero() || time.Now().Before(deadline)) {
		c.hasDeadline = true // it was nudged
		return nil
	}
	return err
}

// interrupt ends the connection from any goroutine, after the requests in hand.
func (c *conn) interrupt() {
	c.cancel()
	_ = c.socket.SetReadDeadline(time.Unix(1, 0))
	_ = c.socket.SetWriteDeadline(time.Now().Add(partingPatience))
}

// reply adds a packet to the output.
func (c *conn) reply(p protocol.Packet) {
	if c.gated != nil && c.gated.Deposed() {
		c.withheld = true
		return
	}
	if c.Has(protocol.FeatureDurations) && p.Opcode != protocol.OpHello {
		var frame protocol.DurationFrame
		p.Frames = frame.Of(&p, time.Since(c.now))
	}
	if c.out = p.AppendTo(c.out); len(c.out) >= outBytes {
		c.flush()
	}
}

func (c *conn) flush() {
	if len(c.out) > 0 {
		c.flushWith(nil)
	}
}

// flushWith writes the output, and then the rest of its last packet.
func (c *conn) flushWith(rest []byte) {
	if err := c.deliver(c.out, rest); err != nil && c.over == nil {
		c.over = err
	}
	if c.out = c.out[:0]; cap(c.out) > 2*outBytes {
		c.out = nil
	}
}

// write sends whole packets, from any goroutine.
func (c *conn) write(b []byte) error { return c.writeWith(b, nil) }

// writeWith is write for packets of which the last ends in rest.
func (c *conn) writeWith(b, rest []byte) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	if err := c.transmit(b); err != nil {
		return err
	}
	return c.transmit(rest)
}

// transmit writes to the socket. Moving the deadline is not free, so that is done
// only when much of it is used up.
func (c *conn) transmit(b []byte) error {
	const piece = 1 << 20 // of which a slow client must read one in time
	for len(b) > 0 {
		if now := time.Now(); now.Sub(c.writeRenewed) > c.writePatience/4 {
			c.writeRenewed = now
			_ = c.socket.SetWriteDeadline(now.Add(c.writePatience)) // or Write fails too
			if c.ctx.Err() != nil {
				c.interrupt()
			}
		}
		n, err := c.socket.Write(b[:min(len(b), piece)])
		c.traffic.written.Add(int64(n))
		if b = b[n:]; err != nil || len(b) == 0 {
			if err != nil {
				c.Disconnect()
			}
			return err
		}
	}
	return nil
}

// Disconnect closes the socket, from any goroutine.
func (c *conn) Disconnect() {
	c.cancel()
	_ = c.socket.Close() // it may be closed already
}

// whileConnected runs a wait whose context ends if the client goes away. It finds
// that out by reading ahead, which also shows whether more requests follow.
func (c *conn) whileConnected(watchAfter time.Duration, wait func(context.Context)) {
	ctx, cancel := context.WithCancel(c.ctx)
	defer cancel()
	watched := make(chan struct{})
	timer := time.AfterFunc(watchAfter, func() {
		defer close(watched)
		var err error
		for err == nil {
			err = c.in.ReadAhead()
		}
		for errors.Is(err, protocol.ErrBufferFull) && ctx.Err() == nil && !hungUp(c.socket) {
			select {
			case <-ctx.Done():
			case <-time.After(shortWait):
			}
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			cancel()
		}
	})
	wait(ctx)
	if !timer.Stop() {
		cancel()
		_ = c.socket.SetReadDeadline(time.Unix(1, 0))
		<-watched
		_ = c.socket.SetReadDeadline(time.Time{}) // if that undoes an interrupt, fill sees it
		c.hasDeadline, c.readAhead, c.leased, c.now = true, true, false, time.Now()
	}
}

// watching runs a wait for parked commands, which their vbuckets end if the
// client goes away meanwhile.
func (c *conn) watching(wait func()) {
	c.whileConnected(shortWait, func(ctx context.Context) {
		defer context.AfterFunc(ctx, func() { c.gone.Store(true) })()
		wait()
	})
}

func (c *conn) close() {
	if value := recover(); value != nil {
		c.server.Log.Error("connection panicked", "peer", c.peer, "panic", fmt.Sprint(value), "stack", string(debug.Stack()))
	} else if !errors.Is(c.over, io.EOF) && !errors.Is(c.over, errQuit) && c.ctx.Err() == nil {
		c.server.Log.Debug("closing a connection", "peer", c.peer, "reason", c.over)
	}
	if c.gone.Store(true); c.pusher.cancel != nil {
		c.interrupt() // or a push could wait long for a client that has stopped reading
	}
	c.unbind()
	c.Disconnect()
}

// bind makes the connection's commands go to a bucket, or to none.
func (c *conn) bind(bucket *actors.Bucket) {
	if bucket != c.home {
		c.unbind()
		if bucket != nil && bucket.Enter() {
			c.home, c.bucket, c.unwatch = bucket, bucket, context.AfterFunc(bucket.Closing, c.interrupt)
		}
	}
	if c.in.Limit = protocol.MaxBodySize; c.identity == nil && c.bucket == nil {
		c.in.Limit = strangerBodySize
	}
}

// unbind ends all that the connection has going on in its bucket.
func (c *conn) unbind() {
	if c.pusher.stop(); c.bucket == nil {
		return
	}
	c.txn.revert()
	c.late.await(c.late.none)
	if c.session != nil {
		c.link.unwatch()
		c.session.Close()
		c.session = nil
	}
	c.releaseScans()
	if c.forwarder.hangUp(); c.attached != nil {
		c.leave()
	}
	c.unwatch()
	c.home.Leave()
	c.home, c.bucket = nil, nil
}

func (c *conn) releaseScans() {
	if c.scanning {
		c.server.scans.ReleaseAll(c)
		c.server.snapshots.ReleaseAll(c)
	}
}
