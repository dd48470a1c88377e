package scan

import (
	"context"
	"crypto/rand"
	"sync"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/protocol"
)

// LeaseID names a lease, and cannot be guessed.
type LeaseID [16]byte

// Leases are the scans or snapshots that clients hold between requests. Each keeps
// old data on disk, so there are only so many, and one ends when nobody has used it
// for a while, or when its bucket closes.
type Leases[T interface{ Close() }] struct {
	noun  string
	limit int
	idle  time.Duration

	mu   sync.Mutex
	open map[LeaseID]*lease[T]
}

type lease[T any] struct {
	held    T
	bucket  *actors.Bucket
	holder  any
	timer   *time.Timer
	unwatch func() bool
	// busy is set from Take to PutBack, which then closes what was released.
	busy bool
}

// NewLeases returns an empty set of leases on what the noun names.
func NewLeases[T interface{ Close() }](noun string, limit int, idle time.Duration) *Leases[T] {
	return &Leases[T]{noun: noun, limit: limit, idle: idle, open: map[LeaseID]*lease[T]{}}
}

// Add takes over held, and closes it if there is no room. holder is for [Leases.ReleaseAll].
func (s *Leases[T]) Add(bucket *actors.Bucket, holder any, held T) (id LeaseID, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.open) >= s.limit {
		held.Close()
		return id, protocol.Errorf(protocol.StatusBusy, "the node has %d open %ss, which is the limit", s.limit, s.noun)
	}
	if !bucket.Enter() {
		held.Close()
		return id, actorkit.ErrStopped
	}
	_, _ = rand.Read(id[:]) // never fails
	end := func() { s.Release(id, bucket) }
	s.open[id] = &lease[T]{held: held, bucket: bucket, holder: holder, timer: time.AfterFunc(s.idle, end), unwatch: context.AfterFunc(bucket.Closing, end)}
	return id, nil
}

// Gone returns the error for a lease that there is not.
func (s *Leases[T]) Gone() error {
	return protocol.Errorf(protocol.StatusNotFound, "there is no such %s: it has ended, or was idle for too long", s.noun)
}

// Take returns what a lease holds, for the caller alone to use until it calls
// putBack. That reports false if the lease was released meanwhile.
func (s *Leases[T]) Take(id LeaseID, bucket *actors.Bucket) (held T, putBack func() bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch l := s.open[id]; {
	case l == nil || l.bucket != bucket:
		return held, nil, s.Gone()
	case l.busy:
		return held, nil, protocol.Errorf(protocol.StatusBusy, "the %s is being continued already", s.noun)
	default:
		l.busy = true
		l.timer.Stop()
		return l.held, sync.OnceValue(func() bool { return s.putBack(id, l) }), nil
	}
}

func (s *Leases[T]) putBack(id LeaseID, l *lease[T]) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if l.busy = false; s.open[id] == nil {
		s.remove(id, l)
		return false
	}
	l.timer.Reset(s.idle)
	return true
}

// Release ends a lease, and reports whether there was one.
func (s *Leases[T]) Release(id LeaseID, bucket *actors.Bucket) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.open[id]
	if l == nil || l.bucket != bucket {
		return false
	}
	s.remove(id, l)
	return true
}

// ReleaseAll ends the leases that were added for a holder.
func (s *Leases[T]) ReleaseAll(holder any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, l := range s.open {
		if l.holder == holder {
			s.remove(id, l)
		}
	}
}

func (s *Leases[T]) remove(id LeaseID, l *lease[T]) {
	delete(s.open, id)
	l.timer.Stop()
	if l.unwatch(); !l.busy {
		l.held.Close()
		l.bucket.Leave()
	}
}

// Count returns how many leases there are.
func (s *Leases[T]) Count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.open)
}
