package model

import (
	"io"
	"math"
	"net"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

// line is the network from a replica to its source. It can stall at any byte, and
// it carries nothing that a source says after its power has failed.
type line struct {
	t        *testing.T
	listener net.Listener

	mu      sync.Mutex
	changed sync.Cond
	// to is empty while the source is down. power is that of this start of it.
	to    string
	power *testbed.Power
	conns []net.Conn
	// allowance is how many more bytes may reach the replica.
	allowance int
}

func newLine(t *testing.T) *line {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	l := &line{t: t, listener: listener, allowance: math.MaxInt}
	l.changed.L = &l.mu
	t.Cleanup(func() {
		_ = listener.Close()
		l.leadTo("", nil)
	})
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			l.connect(near)
		}
	}()
	return l
}

func (l *line) address() string { return l.listener.Addr().String() }

// leadTo breaks the connections, unless they are to that start of that source.
func (l *line) leadTo(address string, power *testbed.Power) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if power == l.power {
		return
	}
	for _, c := range l.conns {
		_ = c.Close()
	}
	l.to, l.power, l.conns = address, power, nil
	l.changed.Broadcast()
}

func (l *line) stallAfter(bytes int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.allowance = bytes
	l.changed.Broadcast()
}

func (l *line) clear() { l.stallAfter(math.MaxInt) }

func (l *line) connect(near net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	far, err := new(net.Dialer).DialContext(l.t.Context(), "tcp", l.to)
	if err != nil {
		_ = near.Close()
		return
	}
	l.conns = append(l.conns, near, far)
	pass := func(to io.Writer, from io.Reader) {
		_, _ = io.Copy(to, from) // however it ends, both sides are closed
		_, _ = near.Close(), far.Close()
	}
	go pass(far, near)
	go pass(downstream{l, near, l.power}, far)
}

// grant waits until some bytes may pass, and returns how many. None do once that
// start of the source is over.
func (l *line) grant(power *testbed.Power, wanted int) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.allowance == 0 && l.power == power {
		l.changed.Wait()
	}
	if l.power != power || power.Failed() {
		return 0
	}
	granted := min(wanted, l.allowance)
	l.allowance -= granted
	return granted
}

// downstream is the direction from the source to the replica.
type downstream struct {
	line  *line
	to    io.Writer
	power *testbed.Power
}

func (d downstream) Write(b []byte) (sent int, err error) {
	for sent < len(b) && err == nil {
		n := d.line.grant(d.power, len(b)-sent)
		if n == 0 {
			return sent, io.ErrClosedPipe
		}
		n, err = d.to.Write(b[sent : sent+n])
		sent += n
	}
	return sent, err
}
