package cli

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"time"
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
