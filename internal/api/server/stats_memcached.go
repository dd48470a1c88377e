package server

import (
	"fmt"
	"runtime"
	"strconv"
	"syscall"

	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/model/document"
)

// commandStats adds the counts of commands, by memcached's names and rules.
func (c *conn) commandStats(list *statList) {
	var n [metrics.Outcomes]int64
	for o := range n {
		n[o] = c.bucket.Metrics.Outcomes[o].Load()
	}
	list.add("",
		"cmd_get", n[metrics.GetHit]+n[metrics.GetMiss], "cmd_set", n[metrics.StoreAsked],
		"cmd_touch", n[metrics.TouchHit]+n[metrics.TouchMiss], "cmd_flush", c.bucket.Metrics.FlushCommands.Load(),
		"get_hits", n[metrics.GetHit], "get_misses", n[metrics.GetMiss],
		"delete_hits", n[metrics.DeleteHit], "delete_misses", n[metrics.DeleteMiss],
		"incr_hits", n[metrics.IncrementHit], "incr_misses", n[metrics.IncrementMiss],
		"decr_hits", n[metrics.DecrementHit], "decr_misses", n[metrics.DecrementMiss],
		"touch_hits", n[metrics.TouchHit], "touch_misses", n[metrics.TouchMiss],
		"cas_hits", n[metrics.CASHit], "cas_misses", n[metrics.CASMiss], "cas_badval", n[metrics.CASMismatch],
		"total_items", n[metrics.Stored],
	)
}

// processStats adds the figures that are the daemon's, and not one bucket's.
func (c *conn) processStats(list *statList) error {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		return fmt.Errorf("reading the processor time: %w", err)
	}
	seconds := func(t syscall.Timeval) string { return fmt.Sprintf("%d.%06d", t.Sec, t.Usec) }
	read, written := c.server.traffic()
	list.add("",
		"rusage_user", seconds(usage.Utime), "rusage_system", seconds(usage.Stime),
		"threads", runtime.GOMAXPROCS(0), "pointer_size", strconv.IntSize, "max_connections", c.server.MaxConnections,
		"bytes_read", read, "bytes_written", written,
	)
	return nil
}

func (c *conn) settingsStats(list *statList) {
	settings, flush := c.bucket.Config.Load(), "no"
	if settings.Flush {
		flush = "yes"
	}
	list.add("",
		"maxconns", c.server.MaxConnections, "maxbytes", settings.Memory, "item_size_max", document.MaxValueSize,
		"num_threads", runtime.GOMAXPROCS(0), "cas_enabled", "yes", "flush_enabled", flush, "binding_protocol", "auto-negotiate",
	)
}
