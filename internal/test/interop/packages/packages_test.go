//go:build interop

// Package packages tests what `make dist` and `go install` make for this machine.
package packages

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

const (
	checkout = "../../../.."
	version  = "1.2.3-rc1"
)

// sh runs a script in a directory, and returns its output.
func sh(t *testing.T, dir, script string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sh", append([]string{"-ec", script, "sh"}, args...)...)
	cmd.Dir = dir
	output, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s\n%s", script, output)
	return string(output)
}

func requireServes(t *testing.T, binary string) {
	t.Helper()
	requireServesAlone(t, binary)
	requireServesAsACluster(t, binary)
}

func requireServesAsACluster(t *testing.T, binary string) {
	t.Helper()
	c := testbed.NewCluster(t, 3, testbed.DefaultBucket)
	for _, m := range c.Nodes {
		m.Program = binary
		m.Start()
	}
	c.Settle()
	leader := c.Leader("default")
	follower := c.Others(leader)[0]
	const settee = `env -i SETTEE_ADDR="$2" SETTEE_PASSWORD="$3" "$1" `
	sh(t, follower.Dir, settee+"set k 7", binary, follower.HTTP, testbed.Password)
	leader.Kill()
	require.Equal(t, "7\n", sh(t, follower.Dir, settee+"get k", binary, follower.HTTP, testbed.Password))
	for _, m := range c.Others(leader) {
		m.Kill()
	}
}

// requireServesAlone runs a binary alone in a directory, with no flag and no
// environment. So the default ports must be free.
func requireServesAlone(t *testing.T, binary string) {
	t.Helper()
	dir, log := t.TempDir(), &testbed.Log{}
	sh(t, dir, `cp "$1" .`, binary)
	daemon := exec.CommandContext(t.Context(), "./settee", "serve")
	daemon.Dir, daemon.Env, daemon.Stderr = dir, []string{}, log
	require.NoError(t, daemon.Start())
	exited := make(chan error, 1)
	go func() { exited <- daemon.Wait() }()
	testbed.Eventually(t, "the daemon is ready", func() bool {
		require.Empty(t, exited, log)
		return strings.Contains(log.String(), "ready: ")
	})

	require.Equal(t, "7\n", sh(t, dir, "env -i ./settee set -c shop.carts k 7 >/dev/null; env -i ./settee get -c shop.carts k"))
	_, console := testbed.Request(t, "127.0.0.1:8091", "GET", "/", "")
	require.Contains(t, console, "<title>settee")
	require.NoError(t, daemon.Process.Signal(syscall.SIGTERM))
	require.NoError(t, <-exited, log)
}

func TestGoInstallInAFreshClone(t *testing.T) {
	dir := t.TempDir()
	sh(t, checkout, `git clone -q . "$1/clone"; cd "$1/clone"; GOBIN=$1 go install ./cmd/settee; cd ..; rm -rf clone`, dir)
	requireServes(t, filepath.Join(dir, "settee"))
}

func TestDist(t *testing.T) {
	dist := t.TempDir()
	sh(t, checkout, `make dist DIST="$1" VERSION=$2 PLATFORMS=$3`, dist, version, runtime.GOOS+"/"+runtime.GOARCH)
	name := "settee_" + version + "_" + runtime.GOOS + "_" + runtime.GOARCH
	deb := "settee_" + version + "_" + runtime.GOARCH + ".deb"
	require.ElementsMatch(t, []string{name + ".tar.gz:", "OK", deb + ":", "OK"}, strings.Fields(sh(t, dist, "sha256sum -c SHA256SUMS")))

	t.Run("archive", func(t *testing.T) {
		sh(t, dist, `tar xzf "$1.tar.gz"; cd "$1"; ls docs/how-to/operations.md completions/settee.bash; ./settee validate --config config.hcl`, name)
		sh(t, dist, `cd "$1"; test -x packaging/cluster/run; for node in a b c; do ./settee validate --config packaging/cluster/$node.hcl; done`, name)
		sh(t, dist, `cd "$1"; ./settee licenses | cmp - THIRD_PARTY_NOTICES; grep -q cockroachdb/pebble THIRD_PARTY_NOTICES`, name)
		binary := filepath.Join(dist, name, "settee")
		require.Contains(t, sh(t, dist, `"$1" version`, binary), "settee "+version+" ")
		f, err := elf.Open(binary)
		require.NoError(t, err)
		defer func() { _ = f.Close() }()
		require.Nil(t, f.Section(".interp"), "the binary is not static")
		requireServes(t, binary)
	})
	t.Run("deb", func(t *testing.T) { checkDeb(t, filepath.Join(dist, deb)) })
}

// checkDeb installs and purges the package in a root directory of its own.
func checkDeb(t *testing.T, deb string) {
	root := t.TempDir()
	require.Equal(t, "1.2.3~rc1\n", sh(t, root, `dpkg-deb --field "$1" Version`, deb))
	const dpkg = `export PATH=$PATH:/usr/sbin:/sbin; fakeroot -i state -s state dpkg --root="$PWD" --log=log --force-script-chrootless --force-depends `
	sh(t, root, `mkdir -p etc var/lib/dpkg/updates; touch state var/lib/dpkg/status etc/passwd etc/group`)
	require.Contains(t, sh(t, root, dpkg+`--install "$1"`, deb), "Set a password in /etc/settee/config.hcl")

	account := strings.Split(sh(t, root, "grep ^settee: etc/passwd"), ":")
	require.Equal(t, "640 0 "+account[3]+"\n700 "+account[2]+" "+account[3]+"\n",
		sh(t, root, `fakeroot -i state stat -c '%a %u %g' etc/settee/config.hcl var/lib/settee`))
	require.Contains(t, sh(t, root, "usr/bin/settee validate --json --config etc/settee/config.hcl"), `"data_dir":"/var/lib/settee"`)
	sh(t, root, "cd usr/share; ls doc/settee/docs/how-to/operations.md bash-completion/completions/settee zsh/vendor-completions/_settee fish/vendor_completions.d/settee.fish")
	sh(t, root, "usr/bin/settee licenses | cmp - usr/share/doc/settee/THIRD_PARTY_NOTICES")
	unit, err := os.ReadFile(filepath.Join(root, "usr/lib/systemd/system/settee.service"))
	require.NoError(t, err)
	require.Subset(t, strings.Split(string(unit), "\n"), []string{"User=settee", "StateDirectory=settee", "ExecStart=/usr/bin/settee serve --config /etc/settee/config.hcl"})
	requireServes(t, filepath.Join(root, "usr/bin/settee"))

	sh(t, root, `echo '# mine' >>etc/settee/config.hcl; touch var/lib/settee/data; `+dpkg+`--install "$1"; grep mine etc/settee/config.hcl`, deb)
	sh(t, root, dpkg+"--purge settee")
	require.NoFileExists(t, filepath.Join(root, "usr/bin/settee"))
	require.NoFileExists(t, filepath.Join(root, "etc/settee/config.hcl"))
	require.FileExists(t, filepath.Join(root, "var/lib/settee/data"))
}
