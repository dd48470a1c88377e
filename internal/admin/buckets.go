package admin

import (
	"fmt"
	"maps"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/settee/settee/internal/config"
	"github.com/settee/settee/internal/protocol"
	"github.com/settee/settee/internal/topology"
	"github.com/settee/settee/messages"
)

const bucketsPath = "/pools/default/buckets"

func (d *door) routeBuckets() {
	d.route("GET "+bucketsPath, anyUser, d.listBuckets)
	d.route("GET "+bucketsPath+"/{bucket}", bucketReader, func(c *call) error {
		b, err := d.describe(c, c.bucket)
		if err != nil {
			return err
		}
		return c.json(http.StatusOK, b)
	})
	change := func(pattern string, code int, change func(*call) error) {
		d.route(pattern, nodeAdmin, func(c *call) error {
			if err := c.ParseForm(); err != nil {
				return protocol.Invalidf("cannot read the form: %v", err)
			}
			err := change(c)
			d.BucketsChanged()
			if status := protocol.StatusOf(err); status == protocol.StatusExists || status == protocol.StatusInvalid {
				// The SDKs look for the cause here.
				field := map[bool]string{true: "name", false: "_"}[status == protocol.StatusExists]
				return c.json(http.StatusBadRequest, map[string]any{"errors": map[string]string{field: err.Error()}})
			}
			if err == nil {
				c.w.WriteHeader(code)
			}
			return err
		})
	}
	change("POST "+bucketsPath, http.StatusAccepted, func(c *call) error {
		cfg := config.NewBucket(c.PostForm.Get("name"))
		cfg.Flush = false // as in Couchbase, unless it is asked for
		if err := applySettings(&cfg, c.PostForm); err != nil {
			return err
		}
		return d.Node.CreateBucket(cfg)
	})
	change("POST "+bucketsPath+"/{bucket}", http.StatusOK, func(c *call) error {
		if err := c.permit(c.PathValue("bucket"), config.RoleAdmin); err != nil {
			return err
		}
		return d.Node.UpdateBucket(c.PathValue("bucket"), func(cfg *config.Bucket) error { return applySettings(cfg, c.PostForm) })
	})
	change("DELETE "+bucketsPath+"/{bucket}", http.StatusOK, func(c *call) error {
		if err := c.permit(c.PathValue("bucket"), config.RoleAdmin); err != nil {
			return err
		}
		return d.Node.DropBucket(c.PathValue("bucket"))
	})
}

// fixedSettings are those that settee does not vary, with the values that it
// accepts. Where it accepts several, they ask for nothing that a client could
// miss, or are what the SDKs send unasked; the bucket's description says what holds.
var fixedSettings = map[string][]string{
	"bucketType":                        {"membase", "couchbase"},
	"conflictResolutionType":            {"seqno"},
	"evictionPolicy":                    {"fullEviction", "valueOnly"},
	"compressionMode":                   {"off", "passive", "active"},
	"storageBackend":                    {"couchstore", "magma"},
	"replicaNumber":                     {"0", "1", "2", "3"},
	"replicaIndex":                      {"0", "1"},
	"historyRetentionCollectionDefault": {"false"},
	"historyRetentionBytes":             {"0"},
	"historyRetentionSeconds":           {"0"},
}

func applySettings(cfg *config.Bucket, form url.Values) error {
	for _, key := range slices.Sorted(maps.Keys(form)) {
		value := form.Get(key)
		number, err := strconv.ParseUint(value, 10, 31)
		if err != nil {
			err = fmt.Errorf("it must be a whole number from 0 to %d", math.MaxInt32)
		}
		switch key {
		case "name":
			err = nil
		case "ramQuotaMB", "ramQuota":
			cfg.Memory = int64(number) << 20
		case "numVBuckets":
			cfg.VBuckets = int(number)
		case "maxTTL":
			cfg.MaxTTL = time.Duration(number) * time.Second
		case "flushEnabled":
			cfg.Flush, err = value == "1", oneOf(value, "0", "1")
		case "durabilityMinLevel":
			cfg.Durable, err = value != "none", oneOf(value, "none", "majority", "majorityAndPersistActive", "persistToMajority")
		case "historyRetentionCollectionDefault", "historyRetentionBytes", "historyRetentionSeconds":
			if err = oneOf(value, fixedSettings[key]...); err != nil {
				return errNoHistory
			}
		default:
			if fixedSettings[key] == nil {
				return protocol.Invalidf("the setting %q is not supported", key)
			}
			err = oneOf(value, fixedSettings[key]...)
		}
		if err != nil {
			return protocol.Invalidf("%s cannot be %q: %v", key, value, err)
		}
	}
	return nil
}

func oneOf(value string, choices ...string) error {
	if !slices.Contains(choices, value) {
		return fmt.Errorf("settee supports %q", choices)
	}
	return nil
}

type bucketJSON struct {
	topology.Config
	BucketType         string            `json:"bucketType"`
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
	BasicStats         map[string]int64  `json:"basicStats"`
}

func (d *door) describe(c *call, b *messages.Roster) (bucketJSON, error) {
	totals, err := b.Totals()
	cfg := b.Config.Load()
	out := bucketJSON{
		Config: d.seenBy(c).Config(b),
		// The nearest of Couchbase's names. With magma, consumers would ask for history.
		BucketType: "membase", StorageBackend: "couchstore", EvictionPolicy: "fullEviction",
		ConflictResolution: "seqno", CompressionMode: "off", Durability: "none",
		MaxTTL: int64(cfg.MaxTTL / time.Second), NumVBuckets: cfg.VBuckets,
		Quota: map[string]int64{"ram": cfg.Memory, "rawRAM": cfg.Memory}, Controllers: map[string]string{},
		BasicStats: map[string]int64{"itemCount": totals.Items, "dataUsed": totals.Bytes, "memUsed": totals.Cache.Bytes},
	}
	if cfg.Durable {
		out.Durability = "persistToMajority"
	}
	if cfg.Flush {
		out.Controllers["flush"] = bucketsPath + "/" + url.PathEscape(b.Name) + "/controller/doFlush"
	}
	return out, err
}

func (d *door) listBuckets(c *call) error {
	list := []bucketJSON{}
	for _, b := range d.Node.Buckets() {
		if c.user.RoleIn(b.Name) == config.RoleNone {
			continue
		}
		if described, err := d.describe(c, b); err == nil { // or it is closing
			list = append(list, described)
		}
	}
	return c.json(http.StatusOK, list)
}
