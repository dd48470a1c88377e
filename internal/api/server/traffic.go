package server

import (
	"io"
	"sync/atomic"
)

// traffic counts bytes. Each connection has its own, so that no two contend for it.
type traffic struct{ read, written atomic.Int64 }

func (t *traffic) add(other *traffic) {
	t.read.Add(other.read.Load())
	t.written.Add(other.written.Load())
}

type meteredReader struct {
	io.Reader
	count *atomic.Int64
}

func (r meteredReader) Read(b []byte) (int, error) {
	n, err := r.Reader.Read(b)
	r.count.Add(int64(n))
	return n, err
}

// traffic returns the bytes of all connections that there have been.
func (s *Server) traffic() (read, written int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var total traffic
	total.add(&s.departed)
	for c := range s.conns {
		total.add(&c.traffic)
	}
	return total.read.Load(), total.written.Load()
}
