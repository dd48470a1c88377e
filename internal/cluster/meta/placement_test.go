package meta

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster/group"
)

// do carries out a line of a transcript.
func (w *world) do(line string) error {
	words := append(strings.Fields(line), "", "")
	name, other := words[1], words[2]
	copies, _ := strconv.Atoi(other) // or the default
	switch words[0] {
	case "down", "up":
		w.machines[name].up = words[0] == "up"
		for id := range w.groups {
			w.elect(id)
		}
		return nil
	case "join": // with an empty disk
		return w.change(func(s *State) error { return s.Join(*w.newMachine(name), false) })
	case "remove":
		return w.change(func(s *State) error { return s.Remove(name, w.view()) })
	case "create":
		cfg := config.NewBucket(name)
		cfg.Copies = copies
		return w.change(func(s *State) error { return s.Create(cfg, 0) })
	case "copies":
		return w.change(func(s *State) error {
			return s.Update(name, func(cfg *config.Bucket) error { cfg.Copies = copies; return nil })
		})
	case "drop":
		return w.change(func(s *State) error { return s.Drop(name) })
	case "move":
		return w.change(func(s *State) error { return s.Move(name, other, w.view()) })
	case "rebalance":
		return w.change(func(s *State) error { s.Rebalance(w.view()); return nil })
	}
	w.t.Fatalf("no such command: %s", line)
	return nil
}

// TestPlacement carries out the lines of each case, lets the cluster come to rest, and
// shows it. "found" begins a new one, and "steps" also shows what the leaders did.
func TestPlacement(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		var w *world
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) (out string) {
			if d.Cmd == "found" {
				var names []string
				for _, arg := range d.CmdArgs {
					names = append(names, arg.Key)
				}
				w = newWorld(t, names...)
			}
			w.t, w.steps = t, nil
			for line := range strings.Lines(d.Input) {
				if err := w.do(line); err != nil {
					out += fmt.Sprintf("%s: %v\n", strings.TrimSpace(line), err)
				}
			}
			if w.settle(); d.Cmd == "steps" {
				out += strings.Join(append(w.steps, ""), "\n")
			}
			return out + w.String()
		})
	})
}

// Operators give their orders without waiting, while nodes go down and lose their disks.
// Every step must be safe, and once all are up the cluster must become what was ordered.
func TestPlacementConverges(t *testing.T) {
	obeyed := map[string]int{}
	for seed := range uint64(200) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(seed, 0))
			w := newWorld(t, strings.Fields("a b c d e f")[:1+rng.IntN(6)]...)
			for range 60 {
				if line := w.draw(rng); line != "" && w.do(line) == nil {
					obeyed[strings.Fields(line)[0]]++
					w.steps = append(w.steps, line)
				}
				for range rng.IntN(4) {
					w.round()
				}
			}
			for _, m := range w.machines {
				m.up = true
			}
			w.settle()
			w.requireObeyed()

			require.NoError(t, w.do("rebalance"))
			w.settle()
			w.requireObeyed()
			w.requireEven()
			even := w.String()
			require.NoError(t, w.do("rebalance"))
			w.settle()
			require.Equal(t, even, w.String(), "a second rebalance has nothing to do")
		})
	}
	require.Len(t, obeyed, 9, "some command never succeeded: %v", obeyed)
}

func (w *world) draw(rng *rand.Rand) string {
	node, bucket := w.Nodes[rng.IntN(len(w.Nodes))].Name, fmt.Sprint("b", rng.IntN(12))
	switch draw := rng.IntN(20); {
	case draw < 5:
		return fmt.Sprint("create ", bucket, " ", []int{0, 0, 1, 2, 5}[rng.IntN(5)])
	case draw < 6:
		return fmt.Sprint("copies ", bucket, " ", 1+rng.IntN(5))
	case draw < 7:
		return "drop " + bucket
	case draw < 9:
		return "move " + bucket + " " + node
	case draw < 10:
		return "rebalance"
	case draw < 11:
		return "remove " + node
	case draw < 13:
		return "down " + node
	case draw < 17:
		return "up " + node
	}
	if name := string(rune('a' + rng.IntN(8))); w.Node(name) == nil || w.canLose(name) {
		return "join " + name
	}
	return ""
}

// canLose reports whether every group would keep a majority without a node's disk.
func (w *world) canLose(node string) bool {
	for id := range GroupID(w.LastBucket + 1) {
		var members group.Peers
		if g := w.groups[id]; g != nil {
			members = g.Members
		} else if p := w.PlacementOf(id); p != nil && !Unfounded(p) {
			members = group.PeersOf(p.Founders)
		}
		if members != nil && !members.Majority(func(p group.Peer) bool { return p.Node != node && w.intact(id, p) }) {
			return false
		}
	}
	return true
}

func (w *world) requireObeyed() {
	story := strings.Join(w.steps, "\n") + "\n" + w.String()
	require.Equal(w.t, w.Learners(Group), w.staying(), story)
	require.Len(w.t, w.Placement.Nodes, Voters(len(w.Nodes)), story)
	require.Len(w.t, w.groups[Group].Members, len(w.Nodes), story)
	require.Len(w.t, w.groups, 1+len(w.Buckets), story)
	for _, b := range w.Buckets {
		require.Len(w.t, b.Placement.Nodes, min(Copies(b), len(w.Nodes)), story)
		require.Len(w.t, w.groups[GroupID(b.Id)].Members, len(b.Placement.Nodes), story)
		require.Empty(w.t, b.Placement.Lead, story)
	}
	for id, g := range w.groups {
		require.Equal(w.t, w.PlacementOf(id).Nodes, w.voters(id), story)
		require.NotEmpty(w.t, g.Leader, story)
		require.False(w.t, slices.ContainsFunc(g.Members, func(p group.Peer) bool { return !w.hasData(id, p) }), story)
	}
}

// requireEven requires copies to differ by one at most. So must leaders, wherever some
// series of handovers could take one from the busier node to the other.
func (w *world) requireEven() {
	holds, leads := map[string]int{}, map[string]int{}
	for _, n := range w.Nodes {
		holds[n.Name] = 0
	}
	for _, b := range w.Buckets {
		leads[w.groups[GroupID(b.Id)].Leader]++
		for _, node := range w.voters(GroupID(b.Id)) {
			holds[node]++
		}
	}
	counts := slices.Collect(maps.Values(holds))
	require.LessOrEqual(w.t, slices.Max(counts)-slices.Min(counts), 1, w.String())
	for busy := range leads {
		reached := map[string]bool{busy: true}
		for range w.Nodes {
			for _, b := range w.Buckets {
				for _, node := range b.Placement.Nodes {
					reached[node] = reached[node] || reached[w.groups[GroupID(b.Id)].Leader]
				}
			}
		}
		for node := range holds {
			require.False(w.t, reached[node] && leads[busy]-leads[node] > 1, "%s leads %d, and %s %d:\n%s", busy, leads[busy], node, leads[node], w)
		}
	}
}
