package admin

import (
	"cmp"
	"net/http"
	"net/url"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/api/topology"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster"
	"github.com/settee/settee/internal/model/protocol"
)

const bucketsPath = "/pools/default/buckets"

func (d *door) routeBuckets() {
	d.route("GET "+bucketsPath, anyUser, d.listBuckets)
	d.route("GET "+bucketsPath+"/{bucket}", mapReader, func(c *call) error {
		where, err := d.askedOf(c).Await(c.Context(), c.bucket)
		if err != nil {
			return unserved{err}
		}
		return c.json(http.StatusOK, d.describe(c, c.bucket, where, time.Now()))
	})
	basicStatsFigure.route(d)
	d.routeSamples()
	d.route("POST "+bucketsPath+"/{bucket}/controller/compactBucket", bucketAdmin, compact)
	change := func(pattern, action string, code int, change func(*call) error) {
		d.route(pattern, nodeAdmin, func(c *call) error {
			err := c.readForm()
			name := cmp.Or(c.PathValue("bucket"), c.PostForm.Get("name"))
			if err == nil {
				// A grant may lower a node's admin in one bucket, even in one yet to be made.
				err = c.permit(name, config.RoleAdmin)
			}
			if err == nil {
				err = change(c)
				d.BucketsChanged()
			}
			if err != nil {
				return c.refuseChange(err)
			}
			d.warnOfIdleSettings(name, c.PostForm)
			d.Log.Info(action, append([]any{"bucket", name}, c.origin().Fields()...)...)
			c.w.WriteHeader(code)
			return nil
		})
	}
	change("POST "+bucketsPath, "created a bucket", http.StatusAccepted, func(c *call) error {
		cfg := config.NewBucket(c.PostForm.Get("name"))
		cfg.Flush = false // as in Couchbase, unless it is asked for
		if err := d.applySettings(&cfg, c.PostForm, false); err != nil {
			return err
		}
		if err := d.catalog().CreateBucket(cfg); err != nil {
			return err
		}
		if hazard := cfg.Hazard(); hazard != nil {
			d.Log.Warn(hazard.Error())
		}
		return nil
	})
	change("POST "+bucketsPath+"/{bucket}", "changed a bucket's settings", http.StatusOK, func(c *call) error {
		return d.catalog().UpdateBucket(c.PathValue("bucket"), func(cfg *config.Bucket) error { return d.applySettings(cfg, c.PostForm, true) })
	})
	change("DELETE "+bucketsPath+"/{bucket}", "deleted a bucket", http.StatusOK, func(c *call) error {
		return d.catalog().DropBucket(c.PathValue("bucket"))
	})
}

// catalog keeps the buckets that are made at run time.
type catalog interface {
	CreateBucket(config.Bucket) error
	UpdateBucket(name string, change func(*config.Bucket) error) error
	DropBucket(name string) error
	Droppable(name string) bool
}

func (d *door) catalog() catalog {
	if d.Cluster != nil {
		return d.Cluster
	}
	return d.Node
}

// refuseChange repeats the cause under "errors", where the SDKs' bucket managers look for it.
func (c *call) refuseChange(err error) error {
	field := "_"
	if protocol.StatusOf(err) == protocol.StatusExists {
		field = "name"
	}
	c.w.Header().Set(protocol.CodeHeader, string(protocol.CodeOf(err)))
	return c.json(httpCodeOf(err), map[string]any{"error": err.Error(), "errors": map[string]string{field: err.Error()}})
}

type bucketJSON struct {
	topology.Config
	URI                string            `json:"uri"`
	StreamingURI       string            `json:"streamingUri"`
	StorageBackend     string            `json:"storageBackend"`
	ReplicaNumber      int               `json:"replicaNumber"`
	ReplicaIndex       bool              `json:"replicaIndex"`
	EvictionPolicy     string            `json:"evictionPolicy"`
	ConflictResolution string            `json:"conflictResolutionType"`
	CompressionMode    string            `json:"compressionMode"`
	Durability         string            `json:"durabilityMinLevel"`
	MaxTTL             int64             `json:"maxTTL"`
	NumVBuckets        int               `json:"numVBuckets"`
	Quota              map[string]int64  `json:"quota"`
	Controllers        map[string]string `json:"controllers"`
	BasicStats         *basicStats       `json:"basicStats,omitempty"`
}

// election is how long a request for descriptions waits for leaders in all. Couchbase's tools
// fail on one without figures, and ask right after a change of memory has reopened a bucket.
const election = 3 * time.Second

func (d *door) describe(c *call, b *actors.Bucket, where topology.Config, asked time.Time) bucketJSON {
	cfg := b.Config.Load()
	out := bucketJSON{
		Config: where,
		URI:    bucketsPath + "/" + url.PathEscape(b.Name), StreamingURI: "/pools/default/bucketsStreaming/" + url.PathEscape(b.Name),
		StorageBackend: storageBackend, EvictionPolicy: evictionPolicy,
		ConflictResolution: conflictResolution, CompressionMode: compressionMode, Durability: "none",
		MaxTTL: int64(cfg.MaxTTL / time.Second), NumVBuckets: cfg.VBuckets, ReplicaNumber: d.copiesOf(cfg) - 1,
		Quota: map[string]int64{"ram": cfg.Memory, "rawRAM": cfg.Memory}, Controllers: map[string]string{},
	}
	if c.watches(b.Name) {
		out.BasicStats, _ = basicStatsFigure.await(d, c, b, max(0, election-time.Since(asked))) // or it has no leader, and so no figures
	}
	if cfg.Durable {
		out.Durability = "persistToMajority"
	}
	if cfg.Flush {
		out.Controllers["flush"] = bucketsPath + "/" + url.PathEscape(b.Name) + "/controller/doFlush"
	}
	out.Nodes = d.withMemory(c, out.Nodes...)
	return out
}

func (d *door) listBuckets(c *call) error {
	list, asked := []bucketJSON{}, time.Now()
	for _, b := range d.Node.Buckets() {
		if !c.user.Knows(b.Name) {
			continue
		}
		node := d.askedOf(c)
		m := cmp.Or(node.Map(b), &cluster.Map{}) // one that has never had a leader is nowhere
		list = append(list, d.describe(c, b, node.Render(m, b), asked))
	}
	return c.json(http.StatusOK, list)
}
