package testbed

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

var built struct {
	once sync.Once
	dir  string
	err  error
}

// Binary returns the path of the settee binary, which it builds once. A package
// that uses it calls [Main] from its TestMain.
func Binary(t testing.TB) string {
	t.Helper()
	built.once.Do(func() {
		if built.dir, built.err = os.MkdirTemp("", "settee-test-"); built.err != nil {
			return
		}
		build := exec.CommandContext(t.Context(), "go", "build", "-o", built.dir, "github.com/settee/settee/cmd/settee")
		build.Env = append(os.Environ(), "CGO_ENABLED=0")
		if output, err := build.CombinedOutput(); err != nil {
			built.err = fmt.Errorf("%w: %s", err, output)
		}
	})
	require.NoError(t, built.err)
	return filepath.Join(built.dir, "settee")
}

// Main runs a package's tests, and then removes the binary.
func Main(m *testing.M) {
	m.Run()
	if built.dir != "" {
		_ = os.RemoveAll(built.dir)
	}
}

// DefaultBucket is the bucket block of [Config], in HCL.
const DefaultBucket = `
bucket "default" {
  vbuckets  = 8
  memory    = "64MiB"
  anonymous = true
  scope "shop" {
    collections = ["carts", "orders"]
  }
}
`

// Process is the real binary, serving from a directory of its own. It is killed
// when the test ends.
type Process struct {
	t testing.TB
	// Dir holds config.hcl and the data.
	Dir string
	// HCL is the configuration of the next start, less the data directory, the
	// ports and the admin.
	HCL string
	// Program is the binary, if that is not to be the one of [Binary].
	Program string
	// NoAdmin leaves the admin out.
	NoAdmin bool
	// Label names it in a failed test's output.
	Label string
	// The ports are free ones at first, and the same at later starts. The last
	// two are empty without a tls block.
	KV, HTTP, KVTLS, HTTPTLS string
	Log                      *Log

	command *exec.Cmd
	exited  chan struct{}
}

// Serve starts the binary and waits until it is ready.
func Serve(t testing.TB, hcl string) *Process {
	t.Helper()
	p := NewProcess(t, hcl)
	p.Start()
	return p
}

// NewProcess returns one that has yet to be started.
func NewProcess(t testing.TB, hcl string) *Process {
	p := &Process{t: t, Dir: t.TempDir(), HCL: hcl, Label: "the daemon", KV: FreeAddress(t), HTTP: FreeAddress(t), Log: &Log{}}
	if strings.Contains(hcl, "cert_file") {
		p.KVTLS, p.HTTPTLS = FreeAddress(t), FreeAddress(t)
	}
	t.Cleanup(func() {
		if p.Kill(); t.Failed() {
			t.Logf("the log of %s ends:\n%s", p.Label, p.Log.tail())
		}
	})
	return p
}

// WriteConfig writes config.hcl, and returns its path.
func (p *Process) WriteConfig() string {
	p.t.Helper()
	listen := fmt.Sprintf("kv = %q\nhttp = %q\n", p.KV, p.HTTP)
	if p.KVTLS != "" {
		listen += fmt.Sprintf("kv_tls = %q\nhttp_tls = %q\n", p.KVTLS, p.HTTPTLS)
	}
	path := filepath.Join(p.Dir, "config.hcl")
	admin := fmt.Sprintf("user %q {\npassword = %q\nrole = \"admin\"\n}\n", User, Password)
	if p.NoAdmin {
		admin = ""
	}
	text := fmt.Sprintf("data_dir = \"data\"\nlisten {\n%s}\n%s%s", listen, admin, p.HCL)
	require.NoError(p.t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

var readyLine = regexp.MustCompile(`ready: .* kv=(\S+) http=(\S+)(?: kv_tls=(\S+) http_tls=(\S+))? data_dir`)

// Launch starts the binary again, and does not wait.
func (p *Process) Launch() {
	p.t.Helper()
	if p.Program == "" {
		p.Program = Binary(p.t)
	}
	command, exited := exec.CommandContext(p.t.Context(), p.Program, "serve", "--config", p.WriteConfig()), make(chan struct{})
	p.command, p.exited, p.Log = command, exited, &Log{}
	command.Stdout, command.Stderr = p.Log, p.Log
	require.NoError(p.t, command.Start())
	go func() {
		defer close(exited)
		_ = command.Wait() // Exit reports the status
	}()
}

// Running reports whether the process has been started, and has not ended.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return p.exited != nil
	}
}

// Start starts the binary again, and waits until it is ready.
func (p *Process) Start() {
	p.t.Helper()
	p.Launch()
	Eventually(p.t, "the daemon is ready", func() bool {
		if !p.Running() {
			p.t.Fatalf("the daemon has exited:\n%s", p.Log)
		}
		m := readyLine.FindStringSubmatch(p.Log.String())
		if m != nil {
			p.KV, p.HTTP, p.KVTLS, p.HTTPTLS = m[1], m[2], m[3], m[4]
		}
		return m != nil
	})
}

// PID returns the process's ID.
func (p *Process) PID() int { return p.command.Process.Pid }

// Signal sends the process a signal.
func (p *Process) Signal(s os.Signal) { _ = p.command.Process.Signal(s) } // it may have exited

// Exit waits for the process to end, and returns its status.
func (p *Process) Exit() int {
	<-p.exited
	return p.command.ProcessState.ExitCode()
}

// Kill is kill -9.
func (p *Process) Kill() {
	if p.command != nil && p.command.Process != nil {
		p.Signal(syscall.SIGKILL)
		p.Exit()
	}
}

// Stop sends SIGTERM, after which the process must exit with 0.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	require.Zero(p.t, p.Exit(), p.Log.String())
}
