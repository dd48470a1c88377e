package transport

import (
	"net"
	"sync"
)

// Queue is a listener for the connections of one lane, so that net/http can serve them.
type Queue struct {
	conns  chan net.Conn
	closed chan struct{}
	close  sync.Once
}

// NewQueue returns an empty queue.
func NewQueue() *Queue { return &Queue{conns: make(chan net.Conn), closed: make(chan struct{})} }

// Add waits until the connection is accepted, or closes it with the queue.
func (q *Queue) Add(c net.Conn) {
	select {
	case q.conns <- c:
	case <-q.closed:
		_ = c.Close() // nothing has used it
	}
}

// Accept implements net.Listener, as do the next two.
func (q *Queue) Accept() (net.Conn, error) {
	select {
	case c := <-q.conns:
		return c, nil
	case <-q.closed:
		return nil, net.ErrClosed
	}
}

// Close ends every Add and Accept.
func (q *Queue) Close() error {
	q.close.Do(func() { close(q.closed) })
	return nil
}

// Addr returns no address in particular.
func (q *Queue) Addr() net.Addr { return &net.TCPAddr{} }
