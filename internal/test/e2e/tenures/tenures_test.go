package tenures

import (
	"cmp"
	"context"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/test/testbed"
)

var names = []string{"a", "b", "c"}

// world is three nodes, and the workers that keep them busy.
type world struct {
	t     *testing.T
	nodes []*testbed.Node
	// kv and http are the nodes' addresses, which outlast a restart.
	kv, http []string
	db       *client.Client

	steps   map[string]*atomic.Int64
	stopped atomic.Bool
	running sync.WaitGroup
}

func newWorld(t *testing.T) *world {
	w, peers := &world{t: t, steps: map[string]*atomic.Int64{}}, map[string]string{}
	for _, name := range names {
		peers[name] = testbed.FreeAddress(t)
	}
	for _, name := range names {
		n := testbed.New(t)
		cfg := n.Options.Config
		cfg.Cluster = &config.Cluster{Node: name, Listen: peers[name], Secret: testbed.Secret, Peers: peers}
		cfg.Buckets[0].SweepInterval = 200 * time.Millisecond
		n.Start()
		w.nodes, w.kv, w.http = append(w.nodes, n), append(w.kv, n.KV), append(w.http, n.HTTP)
	}
	w.leader()
	var err error
	w.db, err = client.Dial(t.Context(), client.Options{Address: w.kv[0], User: testbed.User, Password: testbed.Password, Bucket: testbed.Bucket})
	require.NoError(t, err)
	t.Cleanup(func() { w.stop(); _ = w.db.Close() })
	return w
}

// leader waits for a tenure that serves, and returns its node's place and its handle.
func (w *world) leader() (at int, led *actors.Bucket) {
	testbed.Eventually(w.t, "a node leads", func() bool {
		for at = range w.nodes {
			if led = w.nodes[at].Default().Standby.Led(); led != nil && led.Serving() {
				return true
			}
		}
		return false
	})
	return at, led
}

// run adds a worker. Its step reports whether it has been served, and an error fails the test.
func (w *world) run(name string, step func(context.Context) (served bool, err error)) {
	steps := &atomic.Int64{}
	w.steps[name] = steps
	w.running.Go(func() {
		for !w.stopped.Load() && !w.t.Failed() {
			ctx, cancel := context.WithTimeout(context.Background(), testbed.Timeout)
			if served, err := step(ctx); assert.NoError(w.t, cmp.Or(err, ctx.Err()), name) && served {
				steps.Add(1)
			}
			cancel()
		}
	})
}

// progress waits until those workers have been served anew.
func (w *world) progress(workers ...string) {
	goals := map[string]int64{}
	for _, name := range workers {
		goals[name] = w.steps[name].Load() + 1
	}
	for name, goal := range goals {
		testbed.Eventually(w.t, "the worker "+name+" is served", func() bool { return w.steps[name].Load() >= goal || w.t.Failed() })
	}
}

func (w *world) stop() {
	w.stopped.Store(true)
	w.running.Wait()
}

func (w *world) moveTo(node int) {
	testbed.Eventually(w.t, "the bucket has moved", func() bool {
		at, _ := w.leader()
		if at != node {
			w.request(w.t.Context(), "PUT", "/v1/cluster/buckets/default/leader/"+names[node], "")
		}
		return at == node
	})
}

func TestTenuresEndUnderAllKindsOfWork(t *testing.T) {
	rounds, err := strconv.Atoi(cmp.Or(os.Getenv("SETTEE_TENURES"), "4"))
	require.NoError(t, err)
	w := newWorld(t)
	w.startWorkers()
	for round := 0; round < rounds && !t.Failed(); round++ {
		w.progress("counter", "pages", "memcached")
		switch at, led := w.leader(); round % 4 {
		case 0, 2: // as when the term is lost
			led.Tenure.(interface{ End() }).End()
		case 1:
			w.moveTo((at + 1 + rand.IntN(2)) % len(names))
		case 3:
			w.nodes[at].Restart()
		}
	}
	w.progress(slices.Collect(maps.Keys(w.steps))...)
	w.stop()

	var first map[string]string
	for node, name := range names {
		w.moveTo(node)
		pages, err := w.pages(t.Context())
		require.NoError(t, err)
		require.NoError(t, whole(pages))
		if first == nil {
			first = pages
		}
		require.True(t, maps.Equal(first, pages), "the copy of %s differs", name)
	}
}
