package documents

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

func dial(t *testing.T, p *testbed.Process, bucket string, vbuckets int) *testbed.Conn {
	return testbed.Dial(t, wire.Options{
		Address: p.KV, Agent: "test", Features: testbed.Features, User: testbed.User, Password: testbed.Password, Bucket: bucket,
	}, vbuckets)
}

func TestSIGTERMFlushesEveryBucket(t *testing.T) {
	p := testbed.Serve(t, `
bucket "narrow" { vbuckets = 1 }
bucket "wide" { vbuckets = 1024 }`)
	fill(t, dial(t, p, "narrow", 1), 0, 20_000, one)
	fill(t, dial(t, p, "wide", 1024), 0, 30_000, one)
	p.Stop()
	p.Start()
	require.Equal(t, 20_000, stat(t, dial(t, p, "narrow", 1), "curr_items"))
	wide := dial(t, p, "wide", 1024)
	require.Equal(t, 30_000, stat(t, wide, "curr_items"))
	require.NotContains(t, p.Log.String(), "after_crash=true")
}

func TestRefusedStartsSayWhatToDo(t *testing.T) {
	p := testbed.Serve(t, testbed.DefaultBucket)
	c := dial(t, p, testbed.Bucket, 8)
	c.OK(c.Set(carts, "k", "kept"))
	text, err := os.ReadFile(p.WriteConfig())
	require.NoError(t, err)
	refused := func(changes ...string) string {
		path := filepath.Join(p.Dir, "other.hcl")
		require.NoError(t, os.WriteFile(path, []byte(strings.NewReplacer(changes...).Replace(string(text))), 0o600))
		command := exec.CommandContext(t.Context(), testbed.Binary(t), "serve", "--config", path)
		output, _ := command.CombinedOutput()
		require.Equal(t, 1, command.ProcessState.ExitCode(), "%s", output)
		return string(output)
	}
	require.Regexp(t, p.KV+`.* in use.*listen\.kv`, refused())
	require.Contains(t, refused(p.KV, "127.0.0.1:0", p.HTTP, "127.0.0.1:0"), "is in use by another settee: stop that one")
	p.Stop()
	require.Regexp(t, `other\.hcl:12\b.*1024`, refused("vbuckets  = 8", "vbuckets = 1025"))
	require.Contains(t, refused("vbuckets  = 8", "vbuckets = 16"), "set vbuckets = 8")

	format := filepath.Join(p.Dir, "data", "FORMAT")
	current, err := os.ReadFile(format)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(format, []byte("settee data format 99\n"), 0o600))
	require.Regexp(t, `unknown format version "99".*run the release that wrote it`, refused())
	require.NoError(t, os.WriteFile(format, current, 0o600))

	p.Start()
	c = dial(t, p, testbed.Bucket, 8)
	require.Equal(t, "kept", string(c.OK(c.Get(carts, "k")).Value))
}
