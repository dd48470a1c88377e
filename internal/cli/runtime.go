package cli

import (
	"os"
	"runtime"
	"runtime/debug"
	"sync"
)

// limitMemory has the garbage collector keep the process near its buckets'
// memory. Left alone, it lets the heap grow to twice what is live, and the caches
// are most of that. GOMEMLIMIT overrides it.
func limitMemory(buckets int64) {
	const runtimeAndConnections = 56 << 20
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(buckets + buckets/5 + runtimeAndConnections)
	}
}

// addSpareProcessor lets Go run one goroutine more than there are cores. One that
// is in an fsync keeps its place for a while, and Go looks at the network only
// now and then while Pebble's work fills them all. GOMAXPROCS overrides it.
var addSpareProcessor = sync.OnceFunc(func() {
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 1)
	}
})
