package daemon

import (
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
)

// webLimits are the two bounds that net/http lacks: on connections, and on a
// client that does not read. Its WriteTimeout would end every long reply.
type webLimits struct {
	connections int64
	patience    time.Duration
	log         hclog.Logger

	open   atomic.Int64
	warned atomic.Int64 // in Unix seconds
}

type webListener struct {
	net.Listener
	*webLimits
}

func (l webListener) Accept() (net.Conn, error) {
	for {
		socket, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := &webConn{Conn: socket, limits: l.webLimits}
		if l.open.Add(1) <= l.connections {
			return c, nil
		}
		if now := time.Now().Unix(); now-l.warned.Load() > 10 {
			l.warned.Store(now)
			l.log.Warn("refusing connections, as limits.connections are open", "limit", l.connections)
		}
		_ = c.Close() // nothing has used it
	}
}

// webConn hides its socket's ReadFrom, by which net/http would send files past Write.
type webConn struct {
	net.Conn
	limits *webLimits
	closed sync.Once
}

// Write closes the connection if the client is too slow. It leaves the deadline
// to the handlers.
func (c *webConn) Write(b []byte) (written int, err error) {
	const piece = 1 << 20 // of which a slow client must read one in time
	for err == nil && written < len(b) {
		timer := time.AfterFunc(c.limits.patience, func() { _ = c.Close() }) // which fails the write
		var n int
		n, err = c.Conn.Write(b[written:min(len(b), written+piece)])
		timer.Stop()
		written += n
	}
	return written, err
}

// CloseWrite lets net/http deliver a refusal to a client that is still sending.
func (c *webConn) CloseWrite() error { return c.Conn.(*net.TCPConn).CloseWrite() }

func (c *webConn) Close() error {
	c.closed.Do(func() { c.limits.open.Add(-1) })
	return c.Conn.Close()
}
