package cli

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/test/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// shell is a user's: a daemon, a directory to work in, and an environment that
// has nothing but the daemon's address.
type shell struct {
	*testbed.Process
	t    *testing.T
	home string
}

func newShell(t *testing.T, hcl string) *shell {
	t.Helper()
	return &shell{testbed.Serve(t, hcl), t, t.TempDir()}
}

func (s *shell) path(name string) string { return filepath.Join(s.home, name) }

func (s *shell) write(name, text string) {
	s.t.Helper()
	require.NoError(s.t, os.WriteFile(s.path(name), []byte(text), 0o600))
}

// job is a command line that has been started.
type job struct {
	*exec.Cmd
	t           *testing.T
	in          io.WriteCloser
	out, errOut *testbed.Log
}

// start runs a line in the background. To be signalled, it must begin with exec.
func (s *shell) start(line string) *job {
	s.t.Helper()
	j := &job{Cmd: exec.CommandContext(s.t.Context(), "sh", "-c", line), t: s.t, out: &testbed.Log{}, errOut: &testbed.Log{}}
	j.Dir, j.Stdout, j.Stderr = s.home, j.out, j.errOut
	j.Env = []string{"PATH=" + filepath.Dir(testbed.Binary(s.t)) + ":" + os.Getenv("PATH"), "SETTEE_ADDR=http://" + s.HTTP}
	var err error
	j.in, err = j.StdinPipe()
	require.NoError(s.t, err)
	require.NoError(s.t, j.Start())
	return j
}

func (j *job) feed(text string) {
	j.t.Helper()
	_, err := io.WriteString(j.in, text)
	require.NoError(j.t, err, j.errOut)
}

// wait ends the job's input, and returns its exit status.
func (j *job) wait() int {
	j.t.Helper()
	_ = j.in.Close()
	if err := j.Wait(); !errors.As(err, new(*exec.ExitError)) {
		require.NoError(j.t, err)
	}
	return j.ProcessState.ExitCode()
}

func (j *job) signal(s os.Signal) {
	j.t.Helper()
	require.NoError(j.t, j.Process.Signal(s))
}

// ok returns the output of a line, which must succeed with no complaint.
func (s *shell) ok(line string) string {
	s.t.Helper()
	j := s.start(line)
	require.Zero(s.t, j.wait(), "%s: %s", line, j.errOut)
	require.Empty(s.t, j.errOut.String(), line)
	return j.out.String()
}

// fails runs a line that must exit with 1, print no result, and give that cause.
func (s *shell) fails(line, cause string) {
	s.t.Helper()
	j := s.start(line)
	require.Equal(s.t, 1, j.wait(), line)
	require.Empty(s.t, j.out.String(), line)
	require.Contains(s.t, j.errOut.String(), cause, line)
}

func (s *shell) client() *client.Client {
	s.t.Helper()
	db, err := client.Dial(s.t.Context(), client.Options{Address: s.KV, User: testbed.User, Password: testbed.Password})
	require.NoError(s.t, err)
	s.t.Cleanup(func() { _ = db.Close() })
	return db
}

func await(t *testing.T, log *testbed.Log, text string) {
	t.Helper()
	testbed.Eventually(t, "the output has "+text, func() bool { return strings.Contains(log.String(), text) })
}

func decodeLines[T any](t *testing.T, text string) (all []T) {
	t.Helper()
	for line := range strings.Lines(text) {
		var one T
		require.NoError(t, json.Unmarshal([]byte(line), &one), line)
		all = append(all, one)
	}
	return all
}
