package status

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/cluster"
)

const prefix = "settee_"

// Registry returns what one scrape shows: the node as described, the counters of
// its buckets by name, its cluster unless that is nil, and the process.
func Registry(node Node, counters map[string]*metrics.Bucket, nodes *cluster.Status) *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(scrape{node, counters, nodes})
	prometheus.WrapRegistererWithPrefix(prefix, registry).MustRegister(
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collectors.NewGoCollector())
	return registry
}

// scrape is an unchecked collector, since buckets and streams come and go.
type scrape struct {
	node     Node
	counters map[string]*metrics.Bucket
	cluster  *cluster.Status
}

func (scrape) Describe(chan<- *prometheus.Desc) {}

func (s scrape) Collect(out chan<- prometheus.Metric) {
	e := emitter{out: out}
	e.with("version", s.node.Version).gauge("build_info", 1, "Always 1; the label is the version.")
	e.gauge("connections", int64(s.node.Connections), "Open connections on the binary ports.")
	e.counter("connections_accepted_total", s.node.Accepted, "Connections accepted on the binary ports.")
	if s.cluster != nil {
		e.cluster(s.cluster)
	}
	for i := range s.node.Buckets {
		b := &s.node.Buckets[i]
		m, e := s.counters[b.Name], e.with("bucket", b.Name)
		e.requests(b, m)
		e.storage(b, m)
		e.transactions(b, m)
		e.streams(b, m)
		m.Panics.Collect(out)
	}
}

func (e emitter) requests(b *Bucket, m *metrics.Bucket) {
	const operations = "Document commands, by kind."
	e.with("kind", "read").counter("operations_total", b.Reads, operations)
	e.with("kind", "write").counter("operations_total", b.Writes, operations)
	e.counter("not_found_total", m.Misses.Load(), "Document commands that found no document.")
	e.counter("slowed_writes_total", m.Slowed.Load(), "Writes that waited for a flush that they had not asked for.")
	e.counter("refused_total", m.Refused.Load(), "Commands refused by a full queue or a full disk.")
	e.gauge("parked_requests", b.Parked, "Requests that wait for the disk or for a transaction.")
	m.Latency.Collect(e.out)

	e.gauge("memory_limit_bytes", b.MemoryBytes, "The bucket's configured memory.")
	e.gauge("cache_bytes", b.CacheBytes, "Memory that the document cache uses.")
	e.gauge("cache_items", b.CacheItems, "Entries in the document cache.")
	e.counter("cache_evictions_total", b.Evictions, "Entries evicted from the document cache.")
	e.counter("cache_misses_total", m.Fetches.Load(), "Lookups that went to the store.")
}

func (e emitter) storage(b *Bucket, m *metrics.Bucket) {
	e.gauge("items", b.Items, "Documents.")
	e.gauge("data_bytes", b.DataBytes, "Keys, values and extended attributes of the documents.")
	e.gauge("tombstones", b.Tombstones, "Records of deleted documents.")
	e.gauge("flush_backlog_items", b.BacklogItems, "Writes that are not yet on disk.")
	e.gauge("flush_backlog_bytes", b.BacklogBytes, "Size of the writes that are not yet on disk.")
	e.counter("flushes_total", m.Flushes.Load(), "Batches that the flushers have committed.")
	e.counter("flushed_items_total", m.FlushedItems.Load(), "Items in those batches.")
	m.FlushTime.Collect(e.out)

	e.gauge("disk_bytes", b.DiskBytes, "Size of the store's files.")
	if b.DiskFreeBytes != nil {
		e.gauge("disk_free_bytes", *b.DiskFreeBytes, "Space left on the store's file system.")
	}
	e.gauge("disk_full", flag(b.DiskFull), "1 while writes are refused for lack of space.")

	e.counter("expired_total", m.Expired.Load(), "Documents that have expired.")
	e.counter("purged_tombstones_total", m.PurgedTombstones.Load(), "Tombstones purged.")
	e.counter("purged_collections_total", m.ErasedCollections.Load(), "Dropped collections erased, counted once in each vbucket.")
	e.gauge("purge_pending_collections", b.Dropped, "Dropped collections yet to be erased, counted once in each vbucket.")
	e.counter("swept_entries_total", m.SweptEntries.Load(), "Entries of the seqno index that the compactor has read.")
	e.counter("sweeps_total", m.Sweeps.Load(), "Passes of the compactor over a vbucket.")
}

func (e emitter) transactions(b *Bucket, m *metrics.Bucket) {
	const owners, ended = "Transactions and manifest changes at the lock manager.", "Transactions that have ended."
	e.with("state", "holding").gauge("lock_owners", int64(b.Transactions.Holding), owners)
	e.with("state", "waiting").gauge("lock_owners", int64(b.Transactions.Waiting), owners)
	e.gauge("transactions_open", b.Transactions.Open, "Transactions that hold locks or wait for them.")
	e.with("outcome", "committed").counter("transactions_total", b.Commits, ended)
	e.with("outcome", "reverted").counter("transactions_total", m.Reverts.Load(), ended)
	e.counter("transaction_spills_total", m.Spills.Load(), "Times that a transaction wrote its full buffer to disk.")
}

// streams has no series for each connection, because clients choose the names.
func (e emitter) streams(b *Bucket, m *metrics.Bucket) {
	var worst int64
	for _, s := range b.Streams {
		worst = max(worst, int64(s.Lag))
	}
	e.gauge("stream_connections", int64(len(b.Streams)), "DCP connections.")
	e.gauge("stream_lag_seqnos", worst, "Seqnos that are synced and not yet sent to the DCP connection furthest behind.")
	e.counter("streamed_items_total", m.StreamedItems.Load(), "Changes sent on streams.")
	e.counter("stream_backfills_total", m.Backfills.Load(), "Times that a stream read from disk.")
	e.counter("replicated_items_total", m.ReplicatedItems.Load(), "Changes applied to replica vbuckets.")
	e.counter("replica_rollbacks_total", m.Rollbacks.Load(), "Times that a replica vbucket started again from nothing.")
	if b.Replica != nil {
		e.gauge("replica_connected", flag(b.Replica.Connected), "1 while the replica is connected to its source.")
		e.gauge("replica_lag_seqnos", int64(b.Replica.Lag), "Seqnos that the source had, when last asked, and the replica had not.")
		if measured := b.Replica.Measured; !measured.IsZero() {
			// A replica that waits for its disk asks nothing, so its lag alone can look good.
			e.gauge("replica_lag_age_seconds", int64(b.Time.Sub(measured).Seconds()), "Time since the replica's lag was measured.")
		}
	}
}

func flag(set bool) int64 {
	if set {
		return 1
	}
	return 0
}

// emitter sends samples that share some labels.
type emitter struct {
	out           chan<- prometheus.Metric
	names, values []string
}

func (e emitter) with(name, value string) emitter {
	n := len(e.names)
	return emitter{e.out, append(e.names[:n:n], name), append(e.values[:n:n], value)}
}

func (e emitter) gauge(name string, value int64, help string) {
	e.emit(prometheus.GaugeValue, name, value, help)
}

func (e emitter) counter(name string, value int64, help string) {
	e.emit(prometheus.CounterValue, name, value, help)
}

func (e emitter) emit(kind prometheus.ValueType, name string, value int64, help string) {
	e.out <- prometheus.MustNewConstMetric(prometheus.NewDesc(prefix+name, help, e.names, nil), kind, float64(value), e.values...)
}
