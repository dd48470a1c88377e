package cluster

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/api/backup"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/test/testbed"
)

// TestFaults runs every kind of client at once, while nodes fail. SETTEE_FAULTS says how
// many faults each cluster meets, and SETTEE_SEED fixes the random choices.
func TestFaults(t *testing.T) {
	for _, size := range []int{3, 5} {
		t.Run(fmt.Sprint(size, " nodes"), func(t *testing.T) {
			t.Parallel()
			seed := testbed.Setting(t, "SETTEE_SEED", 1)
			w := newWorld(t, size, rand.New(rand.NewPCG(uint64(seed), uint64(size))))
			var due []string
			for range testbed.Setting(t, "SETTEE_FAULTS", len(faults)) {
				if len(due) == 0 {
					due = slices.Sorted(maps.Keys(faults))
					w.rng.Shuffle(len(due), func(i, j int) { due[i], due[j] = due[j], due[i] })
				}
				w.strike(due[0])
				due = due[1:]
			}
			w.check()
		})
	}
}

type world struct {
	*testbed.Cluster
	t       *testing.T
	rng     *rand.Rand
	load    *load
	history *history
	db      *client.Client
	// mirror is a single node that follows the bucket by a change stream.
	mirror *testbed.Node
	// collections are those whose making was acknowledged.
	collections []string
}

func newWorld(t *testing.T, size int, rng *rand.Rand) *world {
	hcl := strings.Replace(testbed.DefaultBucket, "anonymous", fmt.Sprintf("copies = %d\nanonymous", size), 1)
	w := &world{Cluster: testbed.ServeCluster(t, size, hcl), t: t, rng: rng, history: &history{began: time.Now(), byKey: map[string][]porcupine.Operation{}}}
	var kv, web []string
	for _, m := range w.Nodes {
		kv, web = append(kv, m.KV), append(web, m.HTTP)
	}
	w.db = dial(t, bucket, w.Nodes...)
	w.mirror = testbed.Start(t, func(cfg *config.Config) {
		cfg.Buckets[0].Scopes, cfg.Buckets[0].ReplicaOf = nil, &config.Source{Address: kv[0], Bucket: bucket}
	})
	testbed.Eventually(t, "the mirror follows", func() bool {
		link := w.mirror.Default().Streams.Replica()
		return link != nil && link.Connected
	})

	w.load = startLoad(t)
	// A pause after each step leaves the nodes some of a small machine.
	work := func(name string, pause time.Duration, step func(*rand.Rand) (bool, error)) {
		rng := w.fork()
		w.load.run(name, func() (bool, error) {
			defer time.Sleep(pause)
			return step(rng)
		})
	}
	for name, through := range map[string]door{
		"client": clientDoor(w.db), "txn": txnDoor(w.db), "memcached": memcachedDoor(w.fork(), kv), "http": httpDoor(w.fork(), web),
	} {
		work(name, 2*time.Millisecond, func(rng *rand.Rand) (bool, error) { return w.history.record(rng, through, name == "txn"), nil })
	}
	var count counter
	work("counter", 2*time.Millisecond, func(*rand.Rand) (bool, error) { return count.increment(w.db) })
	work("ledger", 20*time.Millisecond, func(rng *rand.Rand) (bool, error) { return transfer(w.db, rng) == served, nil })
	work("auditor", 100*time.Millisecond, func(*rand.Rand) (bool, error) { return view(w.db) })
	return w
}

func (w *world) fork() *rand.Rand { return rand.New(rand.NewPCG(w.rng.Uint64(), 0)) }

// faults befall as many nodes as may fail at once. The cluster must serve before they are undone.
var faults = map[string]struct {
	do, undo func(*world, []*testbed.Member)
}{
	"kill":      {each((*testbed.Member).Kill), each((*testbed.Member).Start)},
	"stop":      {each((*testbed.Member).Stop), each((*testbed.Member).Start)},
	"wipe":      {each((*testbed.Member).Wipe), each((*testbed.Member).Start)},
	"pause":     {each((*testbed.Member).Pause), each((*testbed.Member).Resume)},
	"partition": {func(w *world, nodes []*testbed.Member) { w.Isolate(nodes...) }, func(w *world, _ []*testbed.Member) { w.Mend() }},
	"kill all": {func(w *world, _ []*testbed.Member) {
		each((*testbed.Member).Kill)(w, w.Nodes)
		each((*testbed.Member).Start)(w, w.Nodes)
	}, func(*world, []*testbed.Member) {}},
	"kill during a move": {func(w *world, nodes []*testbed.Member) {
		heir := w.Others(nodes...)[0]
		ask(w.t, heir, "cluster", "move", bucket, heir.Name, "--no-wait")
		each((*testbed.Member).Kill)(w, nodes)
	}, each((*testbed.Member).Start)},
}

func each(do func(*testbed.Member)) func(*world, []*testbed.Member) {
	return func(_ *world, nodes []*testbed.Member) {
		for _, m := range nodes {
			do(m)
		}
	}
}

func (w *world) strike(name string) {
	w.load.progress()
	leader := w.Leader(bucket)
	victims := w.Others(leader)
	w.rng.Shuffle(len(victims), func(i, j int) { victims[i], victims[j] = victims[j], victims[i] })
	if victims = victims[:len(w.Nodes)/2]; w.rng.IntN(5) > 0 {
		victims[0] = leader
	}
	collection := fmt.Sprint("shop.c", len(w.collections))
	if _, status := settee(w.t, "collection", "create", collection, "--addr", victims[0].HTTP); status == 0 {
		w.collections = append(w.collections, collection)
	}
	w.t.Logf("%s %s: %s and %d more, while %s leads", time.Now().UTC().Format("15:04:05.000"), name, victims[0].Name, len(victims)-1, leader.Name)
	faults[name].do(w, victims)
	w.load.progress()
	faults[name].undo(w, victims)
	w.Settle()
}

// restored returns a single node that has been started on a backup.
func restored(t *testing.T, taken string) *client.Client {
	n := testbed.New(t)
	_, err := backup.Restore(bytes.NewReader([]byte(taken)), backup.Target{FS: n.Disk, Config: n.Options.Config, Fatal: func(err error) { panic(err) }})
	require.NoError(t, err)
	n.Start()
	return clientOf(t, n)
}

func clientOf(t *testing.T, n *testbed.Node) *client.Client {
	return dial(t, bucket, &testbed.Member{Process: &testbed.Process{KV: n.KV}})
}

func (w *world) check() {
	t := w.t
	w.load.progress()
	var taken string
	testbed.Eventually(t, "a backup is taken under load", func() bool {
		var status int
		status, taken = testbed.Request(t, w.Nodes[w.rng.IntN(len(w.Nodes))].HTTP, http.MethodGet, "/v1/backup", "")
		return status == http.StatusOK
	})
	w.load.stop()
	require.NoError(t, audit(contents(t, restored(t, taken), orders)))
	t.Logf("%d operations on registers are linearizable", w.history.check(t))

	fill(t, w.db, carts, 1, []byte("the end"))
	mirror := clientOf(t, w.mirror)
	for _, collection := range append([]string{"", carts, orders}, w.collections...) {
		want := contents(t, w.db, collection)
		testbed.Eventually(t, "the mirror has the collection "+collection, func() bool {
			_, err := w.mirror.Default().Manifest.Load().Resolve(cmp.Or(collection, "."))
			return err == nil && maps.Equal(want, contents(t, mirror, collection))
		})
	}
	require.Zero(t, w.mirror.Default().Metrics.Rollbacks.Load(), "a failover has rolled a stream back")

	// Every copy is the same, as each shows when it leads.
	want := contents(t, w.db, orders)
	require.NoError(t, audit(want))
	for _, m := range w.Nodes {
		ask(t, m, "cluster", "move", bucket, m.Name)
		require.True(t, maps.Equal(want, contents(t, w.db, orders)), "the copy of %s differs", m.Name)
	}
}
