// Package metrics holds the daemon's counters. Counting is one atomic add;
// whoever shows them reads and combines them only when asked.
package metrics

import (
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// Bucket counts what one bucket has done since it was opened.
type Bucket struct {
	Opened time.Time

	// Document commands, and those among them that found no document.
	Reads, Writes, Misses atomic.Int64
	// Outcomes counts them again, by how they ended.
	Outcomes [Outcomes]atomic.Int64
	// FlushCommands are the requests to empty the bucket that came as packets.
	FlushCommands atomic.Int64
	// Fetches are the lookups that went to disk.
	Fetches atomic.Int64
	// Slowed writes waited for a flush that they had not asked for, and Refused
	// commands met a full queue or a full disk.
	Slowed, Refused atomic.Int64

	Flushes, FlushedItems atomic.Int64

	Expired, PurgedTombstones, ErasedCollections, Sweeps, SweptEntries atomic.Int64

	Commits, Reverts, Spills atomic.Int64

	StreamedItems, Backfills, ReplicatedItems, Rollbacks atomic.Int64

	// Latency is the time from reading a batch of commands to having their replies.
	Latency prometheus.Histogram
	// FlushTime is the time that a flusher's commit takes, fsync included.
	FlushTime prometheus.Histogram
	// Panics counts by kind of actor.
	Panics *prometheus.CounterVec

	readings readings
}

// NewBucket returns the counters of the named bucket.
func NewBucket(name string) *Bucket {
	labels := prometheus.Labels{"bucket": name}
	histogram := func(name, help string) prometheus.Histogram {
		return prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: name, Help: help, ConstLabels: labels,
			Buckets: prometheus.ExponentialBuckets(4e-6, 2, 22),
		})
	}
	return &Bucket{
		Opened:    time.Now(),
		Latency:   histogram("settee_request_seconds", "Time from reading a batch of document commands to having its replies, sampled."),
		FlushTime: histogram("settee_fsync_seconds", "Time that a flusher takes to commit a batch, fsync included."),
		Panics: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "settee_actor_restarts_total", Help: "Panics that a supervisor has handled, by kind of actor.", ConstLabels: labels,
		}, []string{"kind"}),
	}
}
