package follow

import (
	"fmt"
	"io"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

func records(prefix string, from, to int) string {
	var lines strings.Builder
	for i := from; i < to; i++ {
		fmt.Fprintf(&lines, `{"key":"%s%06d","value":%d}`+"\n", prefix, i, i)
	}
	return lines.String()
}

func TestCommandLineFollows(t *testing.T) {
	t.Parallel()
	s := serve(t, durableBucket)
	const increment = `{"ops":[{"op":"increment","key":"n"}]}`
	// Each is the first command after the leader's death, and so must wait for the next.
	for _, step := range []struct{ line, input, output string }{
		{"set k v", "", ""},
		{"txn --json", increment, `"value"`},
		{"import - -c shop.carts", records("a", 0, 100), "100 documents"},
		{"export -c shop.carts --atomic", "", `"key":"a000099"`},
	} {
		old, node := s.leader(), s.follower()
		old.Kill()
		require.Contains(t, run(t, node, step.input, strings.Fields(step.line)...), step.output)
		old.Start()
		s.Settle()
	}
	for _, node := range s.Nodes {
		require.Equal(t, "v", run(t, node, "", "get", "k"))
		require.Equal(t, "1\n", run(t, node, "", "get", "n"))
		require.Equal(t, 100, strings.Count(run(t, node, "", "scan", "-c", "shop.carts"), "\n"))
	}
	run(t, s.follower(), "", strings.Fields("bench --keep --keys 500 --duration 100ms --connections 2")...)
	require.Equal(t, 500, strings.Count(run(t, s.follower(), "", "scan", "--keys", "--prefix", "bench:"), "\n"))

	t.Run("the shell completes buckets and nodes", func(t *testing.T) {
		for line, names := range map[string]string{"remove": "a\nb\nc\n", "remove a": "", "move": "default\n", "move default": "a\nb\nc\n"} {
			complete := exec.CommandContext(t.Context(), testbed.Binary(t), append(strings.Fields("__complete cluster "+line), "")...)
			complete.Env = []string{"SETTEE_ADDR=" + s.follower().HTTP, "SETTEE_PASSWORD=" + testbed.Password}
			require.Equal(t, names+":4\n", string(must(complete.Output())(t)), line)
		}
	})

	t.Run("a move of a missing bucket names it", func(t *testing.T) {
		output, err := command(t, s.follower(), "cluster", "move", "none", "a", "-b", "other").CombinedOutput()
		require.Error(t, err)
		require.Equal(t, "settee: warning: --bucket has no effect on this command\n"+
			"settee: there is no bucket \"none\": `settee bucket list` shows those there are\n", string(output))
	})

	t.Run("a whole bucket is exported and imported through a follower", func(t *testing.T) {
		run(t, s.follower(), `{"key":"x","text":"{ \"a\": 1 }","xattrs":{"_sync":1,"own":[2]}}`, "import", "-", "-c", "shop.carts")
		run(t, s.follower(), "id;price\r\n7;1.50\r\n", "import", "-", "-c", "shop.carts", "--key", "row::%id%")
		whole := run(t, s.follower(), "", "export", "--all", "--atomic")
		require.Contains(t, whole, `"text":"{ \"a\": 1 }","flags":67108864,"xattrs":{"_sync":1,"own":[2]}}`)
		require.Contains(t, whole, `"key":"row::7","value":{"id":7,"price":1.50}`)
		run(t, s.follower(), "", "collection", "drop", "shop.carts")
		run(t, s.follower(), whole, "import", "-", "--all", "--atomic")
		_, before, _ := strings.Cut(whole, "\n") // the manifests have other IDs
		_, after, _ := strings.Cut(run(t, s.follower(), "", "export", "--all"), "\n")
		require.Equal(t, before, after)
	})

	t.Run("an import goes on through handovers", func(t *testing.T) {
		const rounds, each = 3, 5000
		job, log := command(t, s.follower(), "import", "-", "-c", "shop.orders"), &testbed.Log{}
		job.Stdout, job.Stderr = log, log
		input := must(job.StdinPipe())(t)
		require.NoError(t, job.Start())
		for round := range rounds {
			written := make(chan error, 1)
			go func() { written <- failure(io.WriteString(input, records("b", round*each, (round+1)*each))) }()
			s.move(t, s.follower())
			require.NoError(t, <-written, log)
		}
		require.NoError(t, input.Close())
		require.NoError(t, job.Wait(), log)
		s.leader().Kill() // what an import reports is on a majority's disks
		require.Len(t, contents(t, connect(t, s.leader().KV), "shop.orders"), rounds*each)
	})
}
