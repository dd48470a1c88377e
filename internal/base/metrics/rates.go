package metrics

import (
	"sync"
	"time"
)

// Work is an amount of each thing that a bucket counts, or of each in a second.
type Work struct {
	Commands, Fetches float64
	Outcomes          [Outcomes]float64
}

type reading struct {
	at time.Time
	Work
}

// readings are those from which rates are reckoned. Two are kept, so that askers
// who come in quick succession still get the rate over a useful span.
type readings struct {
	mu           sync.Mutex
	older, newer reading
}

// shortestSpan is the least time that a rate covers, once the bucket is that old.
const shortestSpan = time.Second

// Rates returns the work per second since an earlier call, or since the bucket
// was opened. So nothing is sampled while nobody asks.
func (b *Bucket) Rates(now time.Time) Work {
	r := &b.readings
	r.mu.Lock()
	defer r.mu.Unlock()
	current := reading{now, Work{Commands: float64(b.Reads.Load() + b.Writes.Load()), Fetches: float64(b.Fetches.Load())}}
	for o := range current.Outcomes {
		current.Outcomes[o] = float64(b.Outcomes[o].Load())
	}
	if r.newer.at.IsZero() {
		r.older.at, r.newer.at = b.Opened, b.Opened
	}
	if now.Sub(r.newer.at) >= shortestSpan {
		r.older, r.newer = r.newer, current
	}
	seconds := max(now.Sub(r.older.at), shortestSpan).Seconds()
	rates := Work{Commands: (current.Commands - r.older.Commands) / seconds, Fetches: (current.Fetches - r.older.Fetches) / seconds}
	for o := range rates.Outcomes {
		rates.Outcomes[o] = (current.Outcomes[o] - r.older.Outcomes[o]) / seconds
	}
	return rates
}
