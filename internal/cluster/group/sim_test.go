package group

// The simulation runs real cores, storages and logs on one goroutine, in a time of its
// own. A seed decides everything: see sim_faults_test.go for what goes wrong,
// sim_node_test.go for the shell around each core, sim_leader_test.go for what leaders
// do, and sim_checks_test.go for what must hold.

import (
	"container/heap"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/cryptotest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/storage/disk"
	"github.com/settee/settee/internal/test/crashfs"
)

const (
	defaultRuns = 100
	stormLength = 15 * time.Second
	// calmLimit is how long a group without faults may take over anything.
	calmLimit = 30 * time.Second
)

// wanted are the cases that the runs must reach between them.
var wanted = []string{
	"three members", "five members", "a start from a single store", "a founder that got a snapshot",
	"a message dropped", "a message duplicated", "a message overtaken", "a message stopped one way",
	"a tenure that served", "a tenure that continued", "a tenure that had to wait", "a leader beside an older lease",
	"a batch acknowledged", "a batch in pieces", "pieces discarded", "a batch committed unacknowledged", "a batch lost unacknowledged",
	"a call on an ended tenure", "a confirmation", "entries replaced", "a follower that took no more", "a stalled leader that handed over",
	"a snapshot installed", "a snapshot not needed", "a snapshot failed", "a swap finished at a start", "a log cut",
	"a learner added", "a learner promoted", "a member removed", "a disk wiped", "a log lost", "a store lost", "a secession",
	"a failure in a start", "a failure in an append", "a failure in an apply", "a failure in a cut", "a failure in staging",
	"a failure in an install", "a failure in Found", "a failure in Secede", "a failure in a change of members",
	"a long outage", "a long stall of a log", "a long stall of a store",
}

func setting(t *testing.T, name string, otherwise int) int {
	if os.Getenv(name) == "" {
		return otherwise
	}
	n, err := strconv.Atoi(os.Getenv(name))
	require.NoError(t, err, name)
	return n
}

func TestSimulation(t *testing.T) {
	first, runs := setting(t, "SETTEE_SEED", 1), setting(t, "SETTEE_SIMULATIONS", defaultRuns)
	if testing.Short() {
		runs = min(runs, 10)
	}
	defer debug.SetGCPercent(debug.SetGCPercent(1000)) // the heap is tiny
	reached := map[string]int{}
	for seed := first; seed < first+runs; seed++ {
		for name, n := range simulate(t, seed, (*sim).weatherStorm).reached {
			reached[name] += n
		}
	}
	for _, name := range slices.Sorted(maps.Keys(reached)) {
		t.Logf("%9d  %s", reached[name], name)
		require.Contains(t, wanted, name)
	}
	if runs >= defaultRuns {
		for _, name := range wanted {
			require.Positive(t, reached[name], "no run reached %s", name)
		}
	}
}

func TestASeedReplays(t *testing.T) {
	for seed := 1; seed <= 4; seed++ {
		once, again := simulate(t, seed, (*sim).weatherStorm), simulate(t, seed, (*sim).weatherStorm)
		require.Equal(t, once.trace, again.trace)
		require.Equal(t, once.scheduled, again.scheduled)
		require.Equal(t, once.history, again.history)
	}
}

type sim struct {
	rng *rand.Rand
	// now is the true time, which no member knows.
	now       time.Duration
	events    events
	scheduled int
	trace     []string
	reached   map[string]int

	nodes []*node
	// size is how many voters the group is to have. One node more stands by.
	size    int
	standby *node
	lastID  MemberID
	// latest is when the last message to have arrived on each line was sent.
	latest map[line]time.Duration
	weather
	load
	oracle
}

func simulate(t *testing.T, seed int, story func(*sim)) *sim {
	cryptotest.SetGlobalRandom(t, uint64(seed)) // for Raft's timeouts
	s := &sim{rng: rand.New(rand.NewPCG(uint64(seed), 0)), reached: map[string]int{}, latest: map[line]time.Duration{}}
	defer func() {
		failure := recover()
		if failure == nil {
			return
		}
		if _, ours := failure.(violation); !ours {
			failure = fmt.Sprint(failure, "\n", string(debug.Stack()))
		}
		steps := s.trace[max(0, len(s.trace)-setting(t, "SETTEE_TRACE", 40)):]
		t.Fatalf("seed %d, at %v: %v\n%s\n%s", seed, s.now, failure, strings.Join(steps, "\n"), s.describe())
	}()
	story(s)
	return s
}

func (s *sim) weatherStorm() {
	s.size = pick(s, 3, 5)
	s.drawWeather()
	s.populate(s.chance(0.2))
	s.storm()
	s.settle()
	if s.chance(0.3) {
		s.outage()
		s.settle()
	}
	s.countLostBatches()
}

// populate makes the nodes. The group grows from the first one's store, or has founders.
func (s *sim) populate(grows bool) {
	s.reach(map[int]string{3: "three members", 5: "five members"}[s.size])
	for i := range s.size + 1 {
		// The ends of the range are what a lease finds hardest.
		n := &node{sim: s, name: string(rune('a' + i)), rate: pick(s, 1, 1.099, 1+0.099*s.rng.Float64()), disk: crashfs.New()}
		s.must(makeDataDir(n.disk))
		s.nodes = append(s.nodes, n)
	}
	s.standby = s.nodes[s.size]
	s.reset(image{contents: founded}, Applied{Index: Index(firstEntry.Index)})
	if first := s.nodes[0]; grows {
		s.reach("a start from a single store")
		s.must(image{contents: founded}.writeTo(first.disk, stateDir))
		s.must(disk.MakeDir(first.disk, stateDir))
		first.seceding = true
	} else {
		var founders Peers
		for _, n := range s.nodes[:s.size] {
			storage, err := OpenStorage(modelFiles(n.disk, s.newID, nil))
			s.must(err)
			n.id, founders = storage.ID(), append(founders, Peer{storage.ID(), n.name, true})
		}
		for _, n := range s.nodes[:s.size] {
			n.founders, n.late = founders, n != first && s.chance(0.1)
		}
		s.members = founders
	}
	for _, n := range s.nodes {
		n.bootAfter(s.between(0, 300*time.Millisecond))
	}
}

func (s *sim) newID() MemberID {
	s.lastID++
	return MemberID(s.rng.IntN(1000)+1)*1000 + s.lastID // in no order, and never twice
}

// settle ends all faults, and requires the group to become whole, to serve, and to agree.
func (s *sim) settle() {
	s.note("calm")
	s.calm()
	s.converge(3)
}

// converge requires more than that many batches to be acknowledged, and to reach every member.
func (s *sim) converge(batches int) {
	s.idle = false
	before := s.acknowledgements
	s.await("no progress", func() bool { return s.acknowledgements > before+batches && s.whole() && s.leaseholder() != nil })
	s.idle = true
	s.await("the members do not catch up", func() bool {
		return !slices.ContainsFunc(s.nodes, func(n *node) bool {
			return n != s.standby && (n.process == nil || n.state == nil || n.state.image.contents != s.tip())
		})
	})
}

// whole reports whether the members are the nodes that should be, and all vote.
func (s *sim) whole() bool {
	return len(s.members) == s.size && !slices.ContainsFunc(s.members, func(p Peer) bool {
		return !p.Voter || s.gone(p) || s.node(p.Node) == s.standby
	})
}

// gone reports whether a member's files are.
func (s *sim) gone(p Peer) bool { return s.node(p.Node).id != p.ID }

func (s *sim) node(name string) *node { return s.nodes[name[0]-'a'] }

func (s *sim) await(complaint string, done func() bool) {
	for deadline := s.now + calmLimit; !done(); s.runFor(Tick / 2) {
		s.check(s.now < deadline, "%s, %v after the last fault", complaint, calmLimit)
	}
}

func (s *sim) runFor(d time.Duration) {
	end := s.now + d
	for len(s.events) > 0 && s.events[0].at <= end {
		e := heap.Pop(&s.events).(*event)
		s.now = e.at
		e.happen()
		s.checkLeases()
	}
	s.now = end
}

func (s *sim) after(d time.Duration, happen func()) {
	s.scheduled++
	heap.Push(&s.events, &event{s.now + d, s.scheduled, happen})
}

type event struct {
	at     time.Duration
	number int
	happen func()
}

type events []*event

func (q events) Len() int      { return len(q) }
func (q events) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q *events) Push(e any)   { *q = append(*q, e.(*event)) }

func (q events) Less(i, j int) bool {
	return q[i].at < q[j].at || q[i].at == q[j].at && q[i].number < q[j].number
}

func (q *events) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}

func (s *sim) chance(p float64) bool { return s.rng.Float64() < p }

func (s *sim) between(least, most time.Duration) time.Duration {
	return least + time.Duration(s.rng.Int64N(int64(most-least)+1))
}

func pick[T any](s *sim, among ...T) T { return among[s.rng.IntN(len(among))] }

func (s *sim) reach(name string) { s.reached[name]++ }

func (s *sim) note(format string, args ...any) {
	s.trace = append(s.trace, fmt.Sprintf("%9.4f ", s.now.Seconds())+fmt.Sprintf(format, args...))
}

func (s *sim) describe() (text string) {
	for _, n := range s.nodes {
		if text += fmt.Sprintf("%s is %d", n.name, n.id); n.process != nil {
			text += fmt.Sprintf(", log %v to %v, %+v", n.core.log.Base(), n.core.log.Last(), n.core.Status())
		}
		text += "\n"
	}
	return text
}

type violation string

func (s *sim) check(holds bool, format string, args ...any) {
	if !holds {
		panic(violation(fmt.Sprintf(format, args...)))
	}
}

func (s *sim) must(err error) {
	if err != nil {
		panic(err)
	}
}
