package testbed

import (
	"net"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// relay passes connections on to an address. While it is cut it passes nothing and
// closes nothing, as a network that has lost its route does.
type relay struct {
	address string

	mu     sync.Mutex
	mended *sync.Cond
	cut    bool
	closed bool
	conns  map[net.Conn]bool
}

func newRelay(t testing.TB, target string) *relay {
	r := &relay{address: FreeAddress(t), conns: map[net.Conn]bool{}}
	r.mended = sync.NewCond(&r.mu)
	l, err := net.Listen("tcp", r.address)
	require.NoError(t, err)
	var running sync.WaitGroup
	running.Go(func() {
		for near, err := l.Accept(); err == nil; near, err = l.Accept() {
			running.Go(func() { r.join(near, target) })
		}
	})
	t.Cleanup(func() {
		_ = l.Close() // nothing more can be done
		r.change(func() {
			r.closed = true
			for c := range r.conns {
				_ = c.Close() // likewise
			}
		})
		running.Wait()
	})
	return r
}

func (r *relay) change(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
	r.mended.Broadcast()
}

// passes waits while the relay is cut, and reports false once it is closed.
func (r *relay) passes() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.cut && !r.closed {
		r.mended.Wait()
	}
	return !r.closed
}

func (r *relay) join(near net.Conn, target string) {
	defer func() { _ = near.Close() }() // it may be closed already
	if !r.passes() {
		return
	}
	far, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	r.change(func() { r.conns[near], r.conns[far] = true, true })
	defer r.change(func() { delete(r.conns, near); delete(r.conns, far) })
	var pumps sync.WaitGroup
	pumps.Go(func() { r.pump(near, far) })
	r.pump(far, near)
	pumps.Wait()
}

func (r *relay) pump(to, from net.Conn) {
	defer func() { _ = to.Close() }() // likewise
	for buffer := make([]byte, 64<<10); r.passes(); {
		n, err := from.Read(buffer)
		if !r.passes() || err != nil {
			return
		}
		if _, err := to.Write(buffer[:n]); err != nil {
			return
		}
	}
}
