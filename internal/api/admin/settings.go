package admin

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/settee/settee/internal/api/topology"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
)

// What holds for every bucket, in Couchbase's words where it has them.
const (
	storageBackend     = "pebble"
	evictionPolicy     = "fullEviction"
	compressionMode    = "off"
	conflictResolution = "seqno"
)

// fixedSettings are those that settee does not vary. A request may state what
// holds, so a bucket's description can be sent back. It may also give an idle value,
// which Couchbase's tools send and whose absence loses nothing: that gets a warning.
var fixedSettings = map[string]struct {
	holds []string
	idle  func(value string) bool
	why   string
}{
	"bucketType":             {[]string{topology.BucketType, "couchbase"}, among(), "every bucket is kept on disk"},
	"storageBackend":         {[]string{storageBackend}, among("couchstore", "magma"), "every bucket is stored in Pebble"},
	"evictionPolicy":         {[]string{evictionPolicy}, among("valueOnly"), "keys are evicted with their values"},
	"compressionMode":        {[]string{compressionMode}, among("passive", "active"), "values are cached and returned uncompressed"},
	"conflictResolutionType": {[]string{conflictResolution}, among(), "a bucket has one writable copy, so nothing conflicts"},
	// The Go SDK sends 1 unasked. It is about the view indexes of replicas, of which there are none.
	"replicaIndex":  {[]string{"0", "1"}, among(), "it is a flag"},
	"authType":      {nil, among("sasl", "none"), "clients log in as users, and only the configuration makes a bucket anonymous"},
	"saslPassword":  {[]string{""}, func(string) bool { return true }, "a bucket has no password; make a user of its name"},
	"proxyPort":     {[]string{"0"}, isPort, "memcached clients use the binary port"},
	"threadsNumber": {nil, among("2", "3", "4", "5", "6", "7", "8"), "all buckets have the same priority"},

	"autoCompactionDefined":       {[]string{"false"}, among(), "compaction needs no settings"},
	"parallelDBAndViewCompaction": {[]string{"false"}, among("true"), "there are no views"},
}

func among(values ...string) func(string) bool {
	return func(value string) bool { return slices.Contains(values, value) }
}

func isPort(value string) bool {
	port, err := strconv.ParseUint(value, 10, 16)
	return err == nil && port > 0
}

// warnOfIdleSettings logs no value, as one may be a password.
func (d *door) warnOfIdleSettings(bucket string, form url.Values) {
	for _, key := range slices.Sorted(maps.Keys(form)) {
		if setting, fixed := fixedSettings[key]; fixed && !slices.Contains(setting.holds, form.Get(key)) {
			d.Log.Warn("a bucket setting has no effect", "bucket", bucket, "setting", key, "why", setting.why)
		}
	}
	d.warnOfCopies(bucket, form)
}

// historyOff gives each history setting the value that asks for no history.
var historyOff = map[string]string{
	"historyRetentionCollectionDefault": "false",
	"historyRetentionBytes":             "0",
	"historyRetentionSeconds":           "0",
}

func (d *door) applySettings(cfg *config.Bucket, form url.Values, exists bool) error {
	for _, key := range slices.Sorted(maps.Keys(form)) {
		value := form.Get(key)
		if slices.ContainsFunc(form[key], func(other string) bool { return other != value }) {
			return protocol.Invalidf("%s has several values", key)
		}
		if off, isHistory := historyOff[key]; isHistory {
			if value != off {
				return errNoHistory
			}
		} else if err := applySetting(cfg, key, value); err != nil {
			return protocol.Invalidf("%s cannot be %q: %v", key, value, err)
		}
	}
	return d.applyCopies(cfg, form, exists)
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
	case "copies", "replicaNumber": // see applyCopies
		return nil
	case "memoryBytes": // settee's own
		if cfg.Memory, err = strconv.ParseInt(value, 10, 64); err != nil {
			return errors.New("use a whole number of bytes")
		}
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
	switch {
	case setting.idle(value) || slices.Contains(setting.holds, value):
		return nil
	case setting.holds == nil:
		return fmt.Errorf("%s; leave it out", setting.why)
	}
	return fmt.Errorf("%s; %w", setting.why, oneOf(value, setting.holds...))
}

func oneOf(value string, choices ...string) error {
	if !slices.Contains(choices, value) {
		return fmt.Errorf("leave it out, or use one of %q", choices)
	}
	return nil
}
