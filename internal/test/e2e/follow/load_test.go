package follow

import (
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/settee/settee/internal/test/testbed"
)

// pace keeps a worker from taking a core that the nodes need.
const pace = 2 * time.Millisecond

// A worker repeats one call of some client. The call raises a counter that is the worker's
// own by one and returns it, so a change that is lost or made twice shows in the next.
type worker struct {
	name string
	call func(key string) (uint64, error)
	// plain is set if a failover may take back what was acknowledged.
	plain bool
	// excused are the errors that a failover may cause. No error may come of a planned change.
	excused func(error) bool
}

// broken reports whether an error is that of a connection.
func broken(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.As(err, new(*net.OpError))
}

// tally is what a worker has seen.
type tally struct {
	worker
	served atomic.Int64
	// The counter is last, or up to unknown more: a call that failed may take effect at any later time.
	last, unknown uint64
	failures      int
	longest       time.Duration
}

func (w *tally) step(key string, planned bool) error {
	began := time.Now()
	n, err := w.call(key)
	w.longest = max(w.longest, time.Since(began))
	switch {
	case err != nil && (planned || !w.excused(err)):
		return err
	case err != nil:
		w.unknown, w.failures = w.unknown+1, w.failures+1
		return nil
	case n > w.last+w.unknown+1:
		return fmt.Errorf("a change was made twice: %d follows %d and %d calls that failed", n, w.last, w.unknown)
	case n <= w.last && (planned || !w.plain):
		return fmt.Errorf("a change was lost: %d follows %d", n, w.last)
	}
	if n > w.last {
		w.unknown -= n - w.last - 1
	}
	w.last = n
	w.served.Add(1)
	return nil
}

// counters gives each worker a new one for each upset.
var counters atomic.Int64

// endure has the workers go on through each upset in turn.
func (s site) endure(t *testing.T, workers []worker, upsets ...upset) {
	t.Helper()
	for _, u := range upsets {
		if s.endureOne(t, workers, u); t.Failed() {
			t.FailNow()
		}
	}
}

func (s site) endureOne(t *testing.T, workers []worker, u upset) {
	var running sync.WaitGroup
	var over atomic.Bool
	defer func() { over.Store(true); running.Wait() }()
	tallies := make([]tally, len(workers))
	for i := range tallies {
		w := &tallies[i]
		w.worker = workers[i]
		key := fmt.Sprint("counter:", counters.Add(1))
		running.Go(func() {
			for ticks := time.Tick(pace); !over.Load(); <-ticks {
				if !assert.NoError(t, w.step(key, u.planned), "%s: %s", u.name, w.name) {
					over.Store(true)
				}
			}
			t.Logf("%s: %s: %d served, %d failed, the longest in %v", u.name, w.name, w.served.Load(), w.failures, w.longest.Round(time.Millisecond))
		})
	}
	served := func() {
		const calls = 5
		for i := range tallies {
			w := &tallies[i]
			goal := w.served.Load() + calls
			testbed.Eventually(t, u.name+": "+w.name+" is served", func() bool { return over.Load() || w.served.Load() >= goal })
		}
	}
	served()
	u.run(s, served)
	served()
}
