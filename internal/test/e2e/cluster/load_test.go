package cluster

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/settee/settee/internal/test/testbed"
)

// load is some workers, each of which repeats one step.
type load struct {
	t       *testing.T
	workers map[string]*atomic.Int64
	stopped atomic.Bool
	running sync.WaitGroup
}

func startLoad(t *testing.T) *load {
	l := &load{t: t, workers: map[string]*atomic.Int64{}}
	t.Cleanup(l.stop)
	return l
}

// run adds a worker. Its step reports whether it has been served, and an error fails the test.
func (l *load) run(name string, step func() (served bool, err error)) {
	steps := &atomic.Int64{}
	l.workers[name] = steps
	l.running.Go(func() {
		for !l.stopped.Load() && !l.t.Failed() {
			if served, err := step(); assert.NoError(l.t, err, name) && served {
				steps.Add(1)
			}
		}
	})
}

// progress waits until every worker has been served anew.
func (l *load) progress() {
	l.t.Helper()
	for name, steps := range l.workers {
		goal := steps.Load() + 2 // the first may have been under way
		testbed.Eventually(l.t, "the worker "+name+" is served", func() bool { return steps.Load() >= goal || l.t.Failed() })
	}
	if l.t.Failed() {
		l.t.FailNow()
	}
}

func (l *load) stop() {
	l.stopped.Store(true)
	l.running.Wait()
}
