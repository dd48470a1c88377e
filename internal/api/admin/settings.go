package admin

import (
	"fmt"
	"maps"
	"math"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
)

// What holds for every bucket, in Couchbase's words where it has them.
const (
	bucketType         = "membase"
	storageBackend     = "pebble"
	evictionPolicy     = "fullEviction"
	compressionMode    = "off"
	conflictResolution = "seqno"
)

// fixedSettings are those that settee does not vary. A request may state what
// holds, so a bucket's description can be sent back; any other value is refused.
var fixedSettings = map[string]struct {
	accepted []string
	why      string
}{
	"bucketType":             {[]string{bucketType, "couchbase"}, "every bucket is kept on disk"},
	"storageBackend":         {[]string{storageBackend}, "every bucket is stored in Pebble"},
	"evictionPolicy":         {[]string{evictionPolicy}, "keys are evicted with their values"},
	"compressionMode":        {[]string{compressionMode}, "values are cached and returned uncompressed"},
	"conflictResolutionType": {[]string{conflictResolution}, "a bucket has one writable copy, so nothing conflicts"},
	"replicaNumber":          {[]string{"0"}, "a node keeps one copy, and a replica is another daemon with replica_of"},
	// The Go SDK sends 1 unasked. It is about the view indexes of replicas, of which there are none.
	"replicaIndex": {[]string{"0", "1"}, "it is a flag"},
}

// historyOff gives each history setting the value that asks for no history.
var historyOff = map[string]string{
	"historyRetentionCollectionDefault": "false",
	"historyRetentionBytes":             "0",
	"historyRetentionSeconds":           "0",
}

func applySettings(cfg *config.Bucket, form url.Values) error {
	for _, key := range slices.Sorted(maps.Keys(form)) {
		value := form.Get(key)
		if slices.ContainsFunc(form[key], func(other string) bool { return other != value }) {
			return protocol.Invalidf("%s has several values: %q", key, form[key])
		}
		if off, isHistory := historyOff[key]; isHistory {
			if value != off {
				return errNoHistory
			}
		} else if err := applySetting(cfg, key, value); err != nil {
			return protocol.Invalidf("%s cannot be %q: %v", key, value, err)
		}
	}
	return nil
}

func applySetting(cfg *config.Bucket, key, value string) error {
	number, err := strconv.ParseUint(value, 10, 31)
	if err != nil {
		err = fmt.Errorf("use a whole number from 0 to %d", math.MaxInt32)
	}
	switch key {
	case "name":
		if value != cfg.Name {
			return fmt.Errorf("the bucket %q cannot be renamed", cfg.Name)
		}
		return nil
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
	default:
		return checkFixed(key, value)
	}
	return err
}

func checkFixed(key, value string) error {
	setting, known := fixedSettings[key]
	if !known {
		return fmt.Errorf("settee has no setting %q; leave it out", key)
	}
	if err := oneOf(value, setting.accepted...); err != nil {
		return fmt.Errorf("%s; %w", setting.why, err)
	}
	return nil
}

func oneOf(value string, choices ...string) error {
	if !slices.Contains(choices, value) {
		return fmt.Errorf("leave it out, or use one of %q", choices)
	}
	return nil
}
