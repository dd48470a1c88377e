package main

import (
	"math/rand/v2"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/cli/bench"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
)

// bareReads opens the store of a daemon that has stopped, and returns how many
// random keys a second Pebble gets in this process, with no network, actor or cache.
func bareReads(s *server, w bench.Work, memory int64) float64 {
	const vbuckets = 64
	db := must(store.Open(store.Options{
		FS: vfs.Default, Dir: filepath.Join(s.dir, "data", "buckets", "default"), VBuckets: vbuckets,
		Memory: memory, Log: hclog.NewNullLogger(), Fatal: check,
	}))
	defer func() { check(db.Close()) }()
	var readers sync.WaitGroup
	var found atomic.Int64
	end := time.Now().Add(*length)
	for range w.Connections {
		readers.Go(func() {
			for time.Now().Before(end) {
				key := bench.Key(rand.IntN(w.Keys))
				space := store.Keyspace{Partition: store.Partition{VBucket: document.VBucketOf(key, vbuckets)}}
				if value, _ := db.Get(space.Key(key)); value != nil { // an error is not counted
					found.Add(1)
				}
			}
		})
	}
	readers.Wait()
	return float64(found.Load()) / length.Seconds()
}
