package admin

import (
	"net/http"
	"slices"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/api/topology"
	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/model/protocol"
)

// The figures that Couchbase's monitors read, by its names. A figure that settee
// does not have is left out.

func (d *door) routeSamples() {
	d.route("GET "+machinePath, access{peers: true}, func(c *call) error { return c.json(http.StatusOK, thisMachine()) })
	d.route("GET "+bucketsPath+"/{bucket}/stats", bucketWatcher, d.samples)
	d.route("GET "+bucketsPath+"/{bucket}/nodes/{node}/stats", bucketWatcher, d.samplesOfNode)
}

type basicStats struct {
	Items        int64   `json:"itemCount"`
	DataBytes    int64   `json:"dataUsed"`
	CacheBytes   int64   `json:"memUsed"`
	DiskBytes    int64   `json:"diskUsed"`
	QuotaPercent float64 `json:"quotaPercentUsed"`
	// These two are per second.
	Commands float64 `json:"opsPerSec"`
	Fetches  float64 `json:"diskFetches"`
}

var basicStatsFigure = figure[*basicStats]{"basic-stats", basicStatsOf}

func basicStatsOf(_ *call, b *actors.Bucket) (*basicStats, error) {
	totals, err := b.Census.Totals()
	if err != nil {
		return nil, err
	}
	rates := b.Metrics.Rates(time.Now())
	return &basicStats{
		Items: totals.Items, DataBytes: totals.Bytes, CacheBytes: totals.Cache.Bytes, DiskBytes: b.Store.DiskUsage(),
		QuotaPercent: 100 * float64(totals.Cache.Bytes) / float64(b.Config.Load().Memory), Commands: rates.Commands, Fetches: rates.Fetches,
	}, nil
}

// samples answers with series of one sample each, as settee keeps no history.
func (d *door) samples(c *call) error {
	totals, err := c.bucket.Census.Totals()
	if err != nil {
		return err
	}
	now, disk := time.Now(), c.bucket.Store.DiskUsage()
	connections, _ := d.Connections()
	series := map[string][1]float64{}
	for name, level := range map[string]int64{
		"timestamp": now.UnixMilli(), "curr_items": totals.Items, "curr_connections": int64(connections),
		"couch_total_disk_size": disk, "couch_docs_actual_disk_size": disk, "couch_docs_data_size": totals.Bytes,
		"mem_used": totals.Cache.Bytes, "ep_max_size": c.bucket.Config.Load().Memory,
		"ep_queue_size": int64(totals.Dirty), "disk_write_queue": int64(totals.Dirty),
	} {
		series[name] = [1]float64{float64(level)}
	}
	return c.sendSamples(now, series, c.bucket.Metrics.Rates(now))
}

// samplesOfNode gives the bucket's figures to its leader. Any other node has no active
// item and serves no command, so that sums over the nodes are true.
func (d *door) samplesOfNode(c *call) error {
	members := d.askedOf(c).Members()
	i := slices.IndexFunc(members, func(m topology.Member) bool { return m.Hostname == c.PathValue("node") })
	if i < 0 {
		return protocol.Errorf(protocol.StatusNotFound, "there is no node %q; this node is %s, and /pools/default lists them all",
			c.PathValue("node"), d.askedOf(c).Member().Hostname)
	} else if members[i].ThisNode {
		return d.samples(c)
	}
	now := time.Now()
	return c.sendSamples(now, map[string][1]float64{"timestamp": {float64(now.UnixMilli())}, "curr_items": {0}}, metrics.Work{})
}

func (c *call) sendSamples(now time.Time, series map[string][1]float64, rates metrics.Work) error {
	n := rates.Outcomes
	for name, rate := range map[string]float64{
		"ops": rates.Commands, "ep_bg_fetched": rates.Fetches,
		"cmd_get": n[metrics.GetHit] + n[metrics.GetMiss], "cmd_set": n[metrics.StoreAsked],
		"get_hits": n[metrics.GetHit], "get_misses": n[metrics.GetMiss],
		"delete_hits": n[metrics.DeleteHit], "delete_misses": n[metrics.DeleteMiss],
		"incr_hits": n[metrics.IncrementHit], "incr_misses": n[metrics.IncrementMiss],
		"decr_hits": n[metrics.DecrementHit], "decr_misses": n[metrics.DecrementMiss],
		"cas_hits": n[metrics.CASHit], "cas_misses": n[metrics.CASMiss], "cas_badval": n[metrics.CASMismatch],
	} {
		series[name] = [1]float64{rate}
	}
	type op struct {
		Samples map[string][1]float64 `json:"samples"`
		Count   int                   `json:"samplesCount"`
		Last    int64                 `json:"lastTStamp"`
	}
	return c.json(http.StatusOK, map[string]op{"op": {series, 1, now.UnixMilli()}})
}
