package model

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/document"
)

// usedVBuckets bounds those that hold keys, so that steps meet. The rest of a
// bucket's vbuckets make each one's share of the cache small enough to overflow.
const usedVBuckets = 4

// settings are what a seed fixes for its whole run.
type settings struct {
	vbuckets, keys int
	durable        bool
	// tombstoneHours and ttlHours are how many hours a tombstone and a document
	// last at most. The second may be zero, for no limit.
	tombstoneHours, ttlHours hour
	sweepInterval            time.Duration
	// syncTime slows the disk, so that changes gather behind a flush.
	syncTime time.Duration
	// With chain each replica follows the one before it, and otherwise the active.
	replicas int
	chain    bool
	// clustered makes the active a cluster of one, so that all goes through a log and a tenure.
	clustered bool
	// emphasis multiplies the weights of each family of steps. An even mix would
	// seldom pile up enough of one kind.
	emphasis map[string]int
}

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

func drawSettings(rng *rand.Rand) settings {
	s := settings{
		vbuckets: pick(rng, 1, 2, 4, 32, 64), keys: pick(rng, 8, 16, 40), durable: rng.IntN(8) == 0,
		tombstoneHours: pick[hour](rng, 1, 1, 3), ttlHours: pick[hour](rng, 0, 0, 0, 3),
		sweepInterval: pick(rng, 10*time.Millisecond, 100*time.Millisecond, time.Hour),
		syncTime:      pick(rng, 0, 0, 200*time.Microsecond, time.Millisecond),
		replicas:      pick(rng, 0, 1, 1, 2, 2), chain: rng.IntN(3) > 0,
		emphasis: map[string]int{},
	}
	for _, f := range families {
		s.emphasis[f.name] = pick(rng, 1, 1, 1, 3)
	}
	// A cluster takes a new source only some time after its start, so it never becomes a replica.
	s.clustered = s.replicas == 0 && s.chain
	return s
}

func (s settings) String() string {
	return fmt.Sprintf("vbuckets=%d keys=%d durable=%t tombstone_age=%v max_ttl=%v sweep_interval=%v sync=%v replicas=%d chain=%t clustered=%t emphasis=%v",
		s.vbuckets, s.keys, s.durable, lifetime(s.tombstoneHours), lifetime(s.ttlHours), s.sweepInterval, s.syncTime, s.replicas, s.chain, s.clustered, s.emphasis)
}

// lifetime returns a duration that is over once that many hours have passed.
func lifetime(hours hour) time.Duration { return max(0, time.Duration(hours)*time.Hour-30*time.Minute) }

func (s settings) apply(b *config.Bucket) {
	b.VBuckets, b.Memory, b.Durable, b.Flush, b.Scopes = s.vbuckets, 16<<20, s.durable, true, nil
	b.TombstoneAge, b.MaxTTL, b.SweepInterval = lifetime(s.tombstoneHours), lifetime(s.ttlHours), s.sweepInterval
}

// keyList returns the keys that every collection uses, in order.
func (s settings) keyList() (keys []string) {
	for i := 0; len(keys) < s.keys; i++ {
		if key := fmt.Sprintf("k%04d", i); document.VBucketOf([]byte(key), s.vbuckets) < usedVBuckets {
			keys = append(keys, key)
		}
	}
	return keys
}
