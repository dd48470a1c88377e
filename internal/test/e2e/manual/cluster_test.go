package manual

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

// The page's ports may be taken, so its files are copied with free ones. Those are of
// another width, which changes how tables line up.
func TestTheCommandsOfTheFailover(t *testing.T) {
	var there, back []string
	for _, port := range []string{"11210", "11220", "11230", "8091", "8191", "8291", "8093", "8094", "8095"} {
		shown, free := "127.0.0.1:"+port, testbed.FreeAddress(t)
		there, back = append(there, shown, free), append(back, free, shown)
	}
	toFree, toShown, spaces := strings.NewReplacer(there...), strings.NewReplacer(back...), regexp.MustCompile(` +`)
	dir := t.TempDir()
	require.NoError(t, os.MkdirAll(filepath.Join(dir, "packaging/cluster"), 0o700))
	for _, name := range filesUnder(t, "packaging/cluster", ".hcl", "run") {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(toFree.Replace(read(t, name))), 0o700))
	}
	require.NoError(t, os.Symlink(filepath.Dir(testbed.Binary(t)), filepath.Join(dir, "bin")))

	// All that the page starts is in one process group, as in a terminal.
	var nodes *exec.Cmd
	shell := func(command string) *exec.Cmd {
		sh := exec.CommandContext(t.Context(), "sh", "-c", toFree.Replace(command))
		sh.Dir, sh.Env = dir, []string{"PATH=" + os.Getenv("PATH"), toFree.Replace("SETTEE_ADDR=127.0.0.1:8091")}
		if sh.SysProcAttr = (&syscall.SysProcAttr{Setpgid: true}); nodes != nil {
			sh.SysProcAttr.Pgid = nodes.Process.Pid
		}
		return sh
	}
	for _, b := range readPage(t, "docs/how-to/failover.md").blocks {
		for _, s := range b.steps() {
			switch s.command {
			case "make cluster":
				require.Contains(t, read(t, "Makefile"), "\tpackaging/cluster/run bin/settee\n")
				nodes = shell("exec packaging/cluster/run bin/settee")
				require.NoError(t, nodes.Start())
				t.Cleanup(func() { _ = syscall.Kill(-nodes.Process.Pid, syscall.SIGKILL) }) // they may have ended
			case interrupt:
				require.NoError(t, syscall.Kill(-nodes.Process.Pid, syscall.SIGINT))
				_ = nodes.Wait() // its status is the signal's
				log, err := os.ReadFile(filepath.Join(dir, "data-cluster/b.log"))
				require.NoError(t, err)
				require.Contains(t, string(log), "settee: stopping")
			default:
				for i := range s.shown {
					s.shown[i] = spaces.ReplaceAllString(s.shown[i], " ")
				}
				testbed.Eventually(t, s.command+" shows what the page does", func() bool {
					output, err := shell(s.command).CombinedOutput()
					shows := err == nil && s.pattern().MatchString(spaces.ReplaceAllString(toShown.Replace(string(output)), " "))
					require.True(t, shows || strings.Contains(s.command, "cluster status"), "%s\n%s", s.command, output) // which a reader repeats
					return shows
				})
			}
		}
	}
}
