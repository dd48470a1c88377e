// Package status describes a running daemon to its operator. The command line,
// the console and Prometheus all show these values, which are gathered only when
// somebody asks.
package status

import (
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/model/document"
)

// Node describes the daemon, and the buckets that the asker may read.
type Node struct {
	Version       string   `json:"version"`
	UptimeSeconds int64    `json:"uptime_seconds"`
	Connections   int      `json:"connections"`
	Accepted      int64    `json:"connections_accepted"`
	Buckets       []Bucket `json:"buckets"`
	// Unserved names a cluster's buckets that have no leader, and so no figures.
	Unserved []string `json:"unserved,omitempty"`
}

// Bucket describes one bucket. Its counters start at zero when it is opened.
type Bucket struct {
	Name string `json:"name"`
	// Time is when the counters were read. Two readings give a rate if they agree on Opened.
	Time   time.Time `json:"time"`
	Opened time.Time `json:"opened"`
	// Role is "active", or "replica" while the bucket follows a source.
	Role       string `json:"role"`
	Items      int64  `json:"items"`
	DataBytes  int64  `json:"data_bytes"`
	Tombstones int64  `json:"tombstones"`

	MemoryBytes int64 `json:"memory_bytes"`
	CacheBytes  int64 `json:"cache_bytes"`
	CacheItems  int64 `json:"cache_items"`
	Evictions   int64 `json:"evictions"`

	BacklogItems int64 `json:"backlog_items"`
	BacklogBytes int64 `json:"backlog_bytes"`
	Parked       int64 `json:"parked_requests"`
	Dropped      int64 `json:"collections_to_erase"`
	DiskBytes    int64 `json:"disk_bytes"`
	// DiskFreeBytes is nil if the file system cannot tell.
	DiskFreeBytes *int64 `json:"disk_free_bytes,omitempty"`
	DiskFull      bool   `json:"disk_full"`

	Reads   int64 `json:"reads"`
	Writes  int64 `json:"writes"`
	Commits int64 `json:"commits"`

	Latency      Histogram    `json:"latency"`
	Transactions Transactions `json:"transactions"`
	Streams      []Stream     `json:"streams"`
	Replica      *Replica     `json:"replica,omitempty"`
	VBuckets     []VBucket    `json:"vbuckets,omitempty"`
}

// VBucket describes one vbucket. Its place in the list is its ID.
type VBucket struct {
	State     string         `json:"state"`
	Items     int64          `json:"items"`
	High      document.Seqno `json:"high_seqno"`
	Persisted document.Seqno `json:"persisted_seqno"`
}

// Stream describes one DCP connection.
type Stream struct {
	Name     string `json:"name"`
	Peer     string `json:"peer"`
	Producer bool   `json:"producer"`
	VBuckets int    `json:"vbuckets"`
	// Lag is the number of seqnos that are synced and not yet sent.
	Lag document.Seqno `json:"lag"`
}

// Replica describes a bucket's link to its source.
type Replica struct {
	Source    string `json:"source"`
	Connected bool   `json:"connected"`
	// Lag is the number of seqnos that the source had at Measured and this bucket had not.
	Lag      document.Seqno `json:"lag"`
	Measured time.Time      `json:"measured,omitzero"`
	Error    string         `json:"error,omitempty"`
}

// Describe asks a bucket's actors how they are. The caller must have entered it.
func Describe(bucket *actors.Bucket) (Bucket, error) {
	totals, err := bucket.Census.Totals()
	if err != nil {
		return Bucket{}, err
	}
	b := Bucket{
		Name: bucket.Name, Time: time.Now().UTC(), Opened: bucket.Metrics.Opened.UTC(),
		Role: "active", Items: totals.Items, DataBytes: totals.Bytes, Tombstones: totals.Tombstones,
		MemoryBytes: bucket.Config.Load().Memory, CacheBytes: totals.Cache.Bytes, CacheItems: totals.Cache.Items, Evictions: totals.Cache.Evictions,
		BacklogItems: int64(totals.Dirty), BacklogBytes: bucket.Backlog(), Parked: int64(totals.Parked), Dropped: int64(totals.Dropped),
		DiskBytes: bucket.Store.DiskUsage(), DiskFull: bucket.Disk.Full(),
		Reads: bucket.Metrics.Reads.Load(), Writes: bucket.Metrics.Writes.Load(), Commits: bucket.Metrics.Commits.Load(),
		Latency: histogramOf(bucket.Metrics.Latency), Streams: []Stream{},
	}
	if bucket.Following() {
		b.Role = "replica"
	}
	if free, known := bucket.Store.FreeSpace(); known {
		b.DiskFreeBytes = &free
	}
	if link := bucket.Streams.Replica(); link != nil {
		b.Replica = &Replica{link.Source, link.Connected, link.Lag, link.Measured, link.Error}
	}
	for _, s := range bucket.Streams.Status() {
		b.Streams = append(b.Streams, Stream{s.Name, s.Peer, s.Producer, s.Streams, s.Lag})
	}
	for i := range totals.VBuckets {
		vb := &totals.VBuckets[i]
		b.VBuckets = append(b.VBuckets, VBucket{vb.State.String(), vb.Items, vb.High, vb.Persisted})
	}
	b.Transactions, err = transactionsOf(bucket)
	return b, err
}
