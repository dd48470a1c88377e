package cli

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"time"

	"github.com/settee/settee/actors"
)

// limitMemory has the garbage collector keep the process near its buckets'
// memory, of which the stores have that part. Left alone, it lets the heap grow to
// twice what is live, and the caches are most of that. GOMEMLIMIT overrides it.
func limitMemory(buckets, stores int64) {
	const runtimeAndConnections = 56 << 20
	limit := buckets + buckets/5 + runtimeAndConnections
	if !storesOnHeap {
		limit -= stores + stores/5 // C's allocator has its own slack
	}
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(limit)
	}
}

// followStores keeps the collector's limit in step with what Pebble holds outside
// Go's heap, until ctx ends.
func followStores(ctx context.Context, buckets func() []*actors.Bucket) {
	ticker := time.NewTicker(250 * time.Millisecond)
	defer ticker.Stop()
	for before := int64(0); ctx.Err() == nil; <-ticker.C {
		var total, stores int64
		for _, b := range buckets() {
			total, stores = total+b.Config.Load().Memory, stores+b.StoreMemory()
		}
		if limitMemory(total, stores); stores < before {
			trimAllocator()
		}
		before = stores
	}
}

// followCores lets Go run one goroutine more than there are cores, until ctx ends.
// One that is in an fsync keeps its place for a while, and Go looks at the network
// only now and then while Pebble's work fills them all. Once it is given a number,
// Go no longer watches the cores, so that is done here. GOMAXPROCS overrides it.
func followCores(ctx context.Context) {
	if os.Getenv("GOMAXPROCS") != "" {
		return
	}
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 1)
	go func() {
		ticker := time.NewTicker(time.Second)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				thisMachine.fitThreads()
			case <-ctx.Done():
				return
			}
		}
	}()
}

func (m machine) fitThreads() {
	if cores := m.cores(); cores > 0 {
		runtime.GOMAXPROCS(cores + 1) // which stops no goroutine if that is the number already
	}
}
