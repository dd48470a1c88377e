//go:build soak

package faults

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// sabotages are bugs that the tests must catch. Each replaces text in one file.
var sabotages = []struct {
	name, file, text, replacement string
	// test must fail, with output that matches complaint.
	test, complaint string
}{
	{
		"the flusher does not sync", "flusher/flusher.go", "Commit(store.Synced)", "Commit(store.Unsynced)",
		"TestSeeded", "durable writes are lost|no prefix of its history",
	},
	{
		"a spill leaves out its first undo entry", "internal/storage/undo/spill.go", "if !claimed {", "if !claimed && len(data) > 0 {",
		"TestSeeded", "the counts of collection|no prefix of its history|copy differs|want .* got |which is ",
	},
	{
		"plain commands ignore fences", "vbucket/commands.go", "if vb.fences.blocker(r) != nil {", "if false {",
		"TestSeeded", "the counts of collection|no prefix of its history|copy differs|want .* got |which is ",
	},
	{
		"a durable write does not wait", "vbucket/commands.go", "waits := r.Durable || ", "waits := ",
		"TestKill", "is Illegal",
	},
	{
		"a command overtakes one that is parked", "internal/api/server/order.go", "p.slots[last].reached() < applied {", "false {",
		"TestModel", "took effect out of order",
	},
	{
		"vbuckets are counted while a commit lifts its fences", "internal/actors/peers/locks.go",
		"l.census.order.RLock()\n\tfor _, vb := range fenced {\n\t\tvb.Send(unfence)\n\t}\n\tl.census.order.RUnlock()", "for _, vb := range fenced { vb.Send(unfence) }",
		"TestModel", "a count shows half a commit",
	},
	{
		"a sweep takes an uncommitted record at face value", "compactor/sweep.go", "_ *document.Item) { current[e.Seqno] = true }",
		`committed *document.Item) {
			key := store.Keyspace{Partition: s.view.Partition, Collection: e.Collection, Generation: e.Generation}.Key(e.Key)
			value, _ := s.view.Get(key)
			intent, _ := store.CutIntent(value)
			stored, _ := s.view.DecodeAs(intent.Txn, key, value)
			current[e.Seqno] = stored.CAS == committed.CAS
		}`,
		"TestModel", `(differs from the model|no prefix of its history):\s+\S+: want .*, got none`,
	},
	{
		"a rewrite after a drop joins the version before it in one checkpoint", "vbucket/manifest.go", "vb.sealEarly()", "vb.seal()",
		"TestModel", "a key comes twice in a snapshot",
	},
	{
		"a new leader does not wait out the last one's lease", "internal/cluster/group/lease.go", "l.heard.Add(leaseWait)", "l.heard",
		"TestSimulation", "two leases at one instant",
	},
	{
		"a tenure that has ended may still propose", "internal/cluster/group/tenure.go",
		"t != c.tenure {\n\t\tdone(0, ErrEnded)", "c.tenure == nil {\n\t\tdone(0, ErrEnded)",
		"TestSimulation", "a batch of an ended tenure was accepted",
	},
	{
		"the cluster's log does not sync", "internal/cluster/raftlog/write.go", "l.file.SyncData()", "error(nil)",
		"TestPowerCutAtEveryWrite", "a committed entry is lost|without committed batches|lacks entries that it acknowledged|has lost its member",
	},
	{
		"answers pass no gate when a tenure ends", "internal/api/server/gate.go", "switch deposed := s.bucket.Deposed(); {", "switch deposed := false; {",
		"TestACutOffLeaderShowsNothingThatMayBeLost", "a write of unknown outcome must say so",
	},
	{
		"a read does not wait for the commit of what it has seen", "vbucket/unconfirmed.go", "if vb.env.Replicated {", "if false {",
		"TestACutOffLeaderShowsNothingThatMayBeLost", "which is not committed",
	},
	{
		"the door does not check the lease", "actors/handle.go", " && b.Tenure.Leased()", "",
		"TestAPausedLeaderServesNothingStale", "a stale read",
	},
}

// TestSabotage builds the daemon with each bug in turn, through an overlay, so
// that no source file changes.
func TestSabotage(t *testing.T) {
	for _, s := range sabotages {
		t.Run(s.name, func(t *testing.T) {
			original, err := filepath.Abs(filepath.Join("../../../..", s.file))
			require.NoError(t, err)
			source, err := os.ReadFile(original)
			require.NoError(t, err)
			require.Equal(t, 1, strings.Count(string(source), s.text), "%s has changed, so change the sabotage to match", s.file)

			broken, overlay := filepath.Join(t.TempDir(), "broken.go"), filepath.Join(t.TempDir(), "overlay.json")
			require.NoError(t, os.WriteFile(broken, []byte(strings.Replace(string(source), s.text, s.replacement, 1)), 0o600))
			b, err := json.Marshal(map[string]map[string]string{"Replace": {original: broken}})
			require.NoError(t, err)
			require.NoError(t, os.WriteFile(overlay, b, 0o600))

			run := exec.CommandContext(t.Context(), "go", "test", "-count=1", "-run", "^"+s.test+"$", ".", "../model", "../cluster", "../../../cluster/group")
			// GOFLAGS also reaches the build of the binary.
			run.Env = append(os.Environ(), "GOFLAGS="+os.Getenv("GOFLAGS")+" -overlay="+overlay, "SETTEE_CRASHES=5000", "SETTEE_KILLS=100", "SETTEE_SEEDS=200", "SETTEE_SIMULATIONS=2000")
			output, err := run.CombinedOutput()
			require.Error(t, err, "the bug was not caught")
			require.Contains(t, string(output), "--- FAIL: "+s.test)
			require.Regexp(t, s.complaint, string(output))
		})
	}
}
