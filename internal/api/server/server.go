// Package server is the binary door: it reads packets, checks rights, and turns
// commands into messages.
//
// A connection reads all the requests that have arrived, sends each to its
// vbucket, waits once and writes once. An idle vbucket runs on the connection's
// goroutine, so a cached read costs no allocation, no wake-up and, in a
// pipeline, a fraction of a system call.
package server

import (
	"errors"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/api/auth"
	"github.com/settee/settee/internal/api/scan"
	"github.com/settee/settee/internal/api/slow"
	"github.com/settee/settee/internal/api/topology"
	"github.com/settee/settee/internal/cluster"
)

// Options are what a server needs.
type Options struct {
	Node     *actors.Node
	Users    *auth.Registry
	Topology topology.Node
	// Cluster is nil for a single node.
	Cluster *cluster.Cluster
	Log     hclog.Logger
	Slow    *slow.Log
	// MaxConnections bounds the connections of all its listeners together.
	MaxConnections int
	// Patience is how long a client may take to log in, to send the rest of a
	// packet, or to read a reply. Zero means a minute.
	Patience time.Duration
}

// Server serves the binary protocol on any number of listeners.
type Server struct {
	Options
	started time.Time
	running sync.WaitGroup

	// An SDK may continue a scan on another of its connections, so scans are the
	// node's. They end with the connection that created them, as snapshots do.
	scans     *scan.Leases[*scan.Scan]
	snapshots *scan.Leases[*scan.Snapshot]

	flushes delayedFlushes

	mu        sync.Mutex
	listeners []net.Listener
	conns     map[*conn]struct{}
	accepted  int64
	// departed is the traffic of the connections that have ended.
	departed traffic
	closed   bool
}

// New returns a server that has no listener yet.
func New(opts Options) *Server {
	if opts.Patience == 0 {
		opts.Patience = time.Minute
	}
	return &Server{
		Options: opts, started: time.Now(), conns: map[*conn]struct{}{},
		scans:     scan.NewLeases[*scan.Scan]("scan", maxScans, opts.Patience),
		snapshots: scan.NewLeases[*scan.Snapshot]("snapshot", scan.MaxSnapshots, opts.Patience),
	}
}

// Serve accepts connections in the background, until Close.
func (s *Server) Serve(l net.Listener) { s.serve(l, false) }

func (s *Server) serve(l net.Listener, proxied bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listeners = append(s.listeners, l)
	s.running.Go(func() { s.accept(l, proxied) })
}

func (s *Server) accept(l net.Listener, proxied bool) {
	const pause = 100 * time.Millisecond
	var warned time.Time
	warn := func(message string, args ...any) {
		if time.Since(warned) > 10*time.Second {
			warned = time.Now()
			s.Log.Warn(message, args...)
		}
	}
	for {
		socket, err := l.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // out of file descriptors, as a rule
			warn("cannot accept a connection", "error", err)
			time.Sleep(pause)
		case !s.admit(socket, proxied):
			warn("refusing connections, as limits.connections are open", "limit", s.MaxConnections)
			_ = socket.Close()
		}
	}
}

func (s *Server) admit(socket net.Conn, proxied bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || len(s.conns) >= s.MaxConnections {
		return false
	}
	c := newConn(s, socket)
	c.proxied, s.conns[c] = proxied, struct{}{}
	s.accepted++
	s.running.Go(func() {
		c.serve()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.conns, c)
		s.departed.add(&c.traffic)
	})
	return true
}

// Connections returns how many are open, and how many there have been.
func (s *Server) Connections() (open int, total int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.conns), s.accepted
}

// Stop stops accepting, and asks each connection to end after the requests in hand.
func (s *Server) Stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	for _, l := range s.listeners {
		_ = l.Close() // it may be closed already
	}
	for c := range s.conns {
		c.interrupt()
	}
}

// Wait returns once every connection has ended. Some end only when the node closes.
func (s *Server) Wait() { s.running.Wait() }
