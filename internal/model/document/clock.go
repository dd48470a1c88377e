package document

import (
	"sync/atomic"
	"time"
)

// Clock issues CAS values: wall time while that moves forward, and a counter
// while it does not. It is safe for concurrent use.
type Clock struct {
	last atomic.Uint64
}

// Next returns a CAS above every one issued or observed so far.
func (c *Clock) Next(now time.Time) CAS {
	for {
		last := c.last.Load()
		next := max(uint64(now.UnixNano()), last+1)
		if c.last.CompareAndSwap(last, next) {
			return CAS(next)
		}
	}
}

// Observe makes every later CAS exceed cas.
func (c *Clock) Observe(cas CAS) {
	for {
		last := c.last.Load()
		if uint64(cas) <= last || c.last.CompareAndSwap(last, uint64(cas)) {
			return
		}
	}
}
