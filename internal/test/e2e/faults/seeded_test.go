package faults

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

const crashesPerSeed = 25

// TestSeeded runs random work against a model, cuts the power at a random write
// or sync, and checks what comes back. SETTEE_CRASHES says how many crashes to
// run, and SETTEE_SEED with which seed to start. A seed fixes the random choices
// but not how goroutines interleave, so a failure may need -count to show again.
func TestSeeded(t *testing.T) {
	crashes := 200
	if testing.Short() {
		crashes = 50
	}
	crashes = testbed.Setting(t, "SETTEE_CRASHES", crashes)
	var mu sync.Mutex
	reached := map[string]int{}
	var seeds errgroup.Group
	seeds.SetLimit(runtime.GOMAXPROCS(0))
	for seed := testbed.Setting(t, "SETTEE_SEED", 1); crashes > 0 && !t.Failed(); seed++ {
		share := min(crashesPerSeed, crashes)
		crashes -= share
		seeds.Go(func() error {
			seen := map[string]int{}
			t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { runSeed(t, seed, share, seen) })
			mu.Lock()
			defer mu.Unlock()
			for what, count := range seen {
				reached[what] += count
			}
			return nil
		})
	}
	require.NoError(t, seeds.Wait())
	for _, what := range slices.Sorted(maps.Keys(reached)) {
		t.Logf("%7d %s", reached[what], what)
	}
}

// world is one seed's daemon, clients and model.
type world struct {
	*model
	t     *testing.T
	rng   *rand.Rand
	node  *testbed.Node
	power *testbed.Power

	client, outsider, bystander, producer *testbed.Conn
	// follower goes on across crashes from where it was.
	follower *consumer
	uuids    [modelVBuckets]document.UUID

	values int
	// trace is what was done since the start before this one, and seen counts
	// the cases that the seed has reached.
	trace []string
	seen  map[string]int
}

func runSeed(t *testing.T, seed, crashes int, seen map[string]int) {
	w := &world{t: t, rng: rand.New(rand.NewPCG(uint64(seed), 0)), node: testbed.New(t), follower: newConsumer(), seen: seen}
	defer func() {
		if t.Failed() {
			t.Logf("the last steps:\n%s", strings.Join(w.trace, "\n"))
			t.Logf("run it again with SETTEE_SEED=%d SETTEE_CRASHES=%d", seed, crashesPerSeed)
		}
	}()
	cfg := w.node.Options.Config
	cfg.Users = nil // a login costs more than a crash
	b := &cfg.Buckets[0]
	b.VBuckets, b.Scopes, b.TombstoneAge, b.SweepInterval = modelVBuckets, nil, 90*time.Minute, time.Hour
	w.start(w.node.Disk, 0)
	w.adopt(state{docs{}, w.node.Default().Manifest.Load()})
	for range crashes {
		w.power.FailAfter(1 + w.rng.IntN(60))
		for steps := 1 + w.rng.IntN(30); steps > 0 && !w.power.Failed(); steps-- {
			w.step()
		}
		w.crash()
	}
}

func (w *world) note(format string, args ...any) {
	w.trace = append(w.trace, fmt.Sprintf(format, args...))
}

func (w *world) now() document.Time { return document.TimeOf(w.node.Now()) }

// start moves the daemon to a disk, whose power fails after that many operations.
func (w *world) start(disk *vfs.MemFS, fuse int) {
	w.node.Stop()
	w.power = testbed.NewPower(disk, w.rng)
	w.power.FailAfter(fuse)
	w.node.Intercept(w.power.Before)
	// Another program may take a port while it is free.
	w.node.Options.Config.Listen = testbed.Config().Listen
	w.node.StartOn(disk)
	w.client, w.outsider, w.bystander, w.producer = anonymous(w.node), anonymous(w.node), anonymous(w.node), openProducer(anonymous(w.node))
}

func (w *world) adopt(s state) {
	w.model = newModel(s)
	for id, vb := range totals(w.t, w.node).VBuckets {
		w.uuids[id] = vb.Failover.UUID()
	}
}

func (w *world) crash() {
	if w.seen["crashes"]++; w.power.Failed() {
		w.seen["crashes at a write or sync"]++
	}
	disk := w.power.Fail()
	w.note("power fails, and %d%% of what is unsynced stays", w.power.KeptPercent())
	for w.rng.IntN(6) == 0 {
		w.start(disk, 1+w.rng.IntN(60))
		awaitReverts(w.t, w.node)
		disk = w.power.Fail()
		w.seen["further crashes in recovery"]++
		w.note("power fails again in recovery")
	}
	w.start(disk, 0)
	w.adopt(w.verify())
	w.trace = w.trace[max(0, len(w.trace)-10):]
	w.note("recovered")
}

// verify checks the bucket after a crash, and returns what it holds.
func (w *world) verify() state {
	var read docs
	if w.rng.IntN(2) == 0 { // while a revert may be running; otherwise the caches stay cold
		read = w.readAll()
	}
	awaitReverts(w.t, w.node)
	vbuckets, manifest := totals(w.t, w.node).VBuckets, w.node.Default().Manifest.Load()
	var kept seqnos
	for id, vb := range vbuckets {
		var known bool
		kept[id], known = vb.Failover.End(w.uuids[id], vb.High)
		require.True(w.t, known && vb.Failover.UUID() != w.uuids[id], "vbucket %d has not branched from its history", id)
		require.Equal(w.t, manifest.UID, vb.Manifest, "the manifest of vbucket %d", id)
	}
	require.True(w.t, kept.reaches(w.promised), "durable writes are lost: the vbuckets are at %v, and promised %v", kept, w.promised)
	if !kept.reaches(w.issued) {
		w.seen["crashes that lost plain writes"]++
	}

	fresh := newConsumer()
	fresh.catchUp(w.t, w.producer, vbuckets)
	w.checkCounts(fresh.docs, fresh.tombstones)
	var faults []string
	for _, s := range w.outcomes(kept) {
		want := s.docs.at(w.now())
		if diff := want.diff(fresh.docs.at(w.now())); diff != "" || s.manifest.UID != manifest.UID {
			faults = append(faults, fmt.Sprintf("with manifest %s:\n%s", s.manifest.UID, diff))
			continue
		}
		require.ElementsMatch(w.t, s.manifest.Collections(), manifest.Collections())
		if read != nil {
			for n, d := range read {
				d.expiry = want[n].expiry // which a get does not tell
				read[n] = d
			}
			require.Empty(w.t, want.diff(read), "reads differ from the stream")
		}
		return state{want, manifest}
	}
	w.t.Fatalf("the bucket, at %v with manifest %s, is no prefix of its history\n%s", kept, manifest.UID, strings.Join(faults, "or "))
	return state{}
}

func (w *world) readAll() docs {
	var names []name
	var gets []*protocol.Packet
	for _, c := range w.node.Default().Manifest.Load().Collections() {
		for _, key := range modelKeys {
			names, gets = append(names, name{c.ID, key}), append(gets, w.client.Get(c.ID, key))
		}
	}
	w.client.Post(gets...)
	found := docs{}
	for _, n := range names {
		if r := w.client.Next(); r.Status != protocol.StatusNotFound {
			require.NoError(w.t, r.Err())
			found[n] = doc{value: string(r.Value), cas: r.CAS}
		}
	}
	return found
}

// checkCounts compares the bucket's counts with documents and, unless nil, tombstones.
func (w *world) checkCounts(live, tombstones docs) {
	counted, err := w.node.Default().Census.CollectionUsage()
	require.NoError(w.t, err)
	usage, graves := live.usage(), tombstones.usage()
	for id, got := range counted {
		want := usage[id]
		if want.Tombstones = graves[id].Items; tombstones == nil {
			got.Tombstones = 0
		}
		require.Equal(w.t, want, got, "the counts of collection %s", id)
	}
}
