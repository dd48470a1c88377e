// Package testbed runs daemons for tests: in the test's own process on a file
// system that can lose power, or as the real binary.
package testbed

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/daemon"
)

// The login and the bucket that [Config] sets up.
const (
	User     = "admin"
	Password = "settee"
	Bucket   = "default"
)

// Config returns a configuration on free loopback ports, with one anonymous
// bucket of 8 vbuckets that has shop.carts (ID 8) and shop.orders (ID 9).
func Config() *config.Config {
	cfg := config.Default()
	cfg.Listen.KV, cfg.Listen.HTTP, cfg.DataDir = "127.0.0.1:0", "127.0.0.1:0", "/data"
	cfg.Buckets[0].VBuckets, cfg.Buckets[0].Memory = 8, 32<<20
	return cfg
}

// Node is a daemon in the test's process. It is closed when the test ends.
type Node struct {
	*daemon.Daemon
	t testing.TB
	// Options are those of the next start. Their FS is Disk, unless Wrap is set.
	Options daemon.Options
	Disk    *vfs.MemFS
	Wrap    func(vfs.FS) vfs.FS
	// Log has all that the daemon has logged.
	Log *Log
	// Fatal receives the error with which a store would have ended the process.
	Fatal chan error

	skew atomic.Int64
}

// New returns a node with [Config] that has yet to be started.
func New(t testing.TB) *Node {
	n := &Node{t: t, Disk: vfs.NewCrashableMem(), Log: &Log{}, Fatal: make(chan error, 1)}
	n.Options = daemon.Options{
		Config: Config(),
		Log:    hclog.New(&hclog.LoggerOptions{Level: hclog.Info, Output: n.Log}),
		Now:    n.Now,
	}
	n.newPorts()
	t.Cleanup(func() {
		if len(n.Fatal) > 0 {
			t.Errorf("the store failed: %v", <-n.Fatal)
		} else {
			n.Stop()
		}
		if t.Failed() {
			t.Logf("the daemon's log ends:\n%s", n.Log.tail())
		}
	})
	return n
}

// Start starts a node, after letting each change alter its configuration.
func Start(t testing.TB, changes ...func(*config.Config)) *Node {
	t.Helper()
	n := New(t)
	for _, change := range changes {
		change(n.Options.Config)
	}
	n.Start()
	return n
}

// TryStart starts the daemon. It keeps its ports for later starts. The error may
// be one that would have ended the process.
func (n *Node) TryStart() error {
	if n.Options.FS = (memory{n.Disk}); n.Wrap != nil {
		n.Options.FS = n.Wrap(n.Options.FS)
	}
	cfg := *n.Options.Config
	awaitVacant(n.t, cfg.Listen.KV, cfg.Listen.HTTP)
	opts, fatal := n.Options, n.Fatal
	opts.Config, opts.Fatal = &cfg, func(err error) {
		_, _ = fmt.Fprintln(n.Log, "fatal:", err)
		select {
		case fatal <- err:
		default:
		}
		select {} // as after an exit, nothing deferred may run
	}
	var d *daemon.Daemon
	started := make(chan error, 1)
	go func() {
		var err error
		d, err = daemon.Start(opts)
		started <- err
	}()
	select {
	case err := <-n.Fatal:
		n.Abandon()
		return err
	case err := <-started:
		n.Daemon = d
		return err
	}
}

// Abandon forgets a daemon that has sent to Fatal, and so cannot be stopped. The
// next start has new ports, and needs another disk.
func (n *Node) Abandon() {
	n.Daemon, n.Fatal = nil, make(chan error, 1)
	n.newPorts()
}

func (n *Node) newPorts() {
	n.Options.Config.Listen.KV, n.Options.Config.Listen.HTTP = FreeAddress(n.t), FreeAddress(n.t)
}

// Start is TryStart that must succeed.
func (n *Node) Start() {
	n.t.Helper()
	require.NoError(n.t, n.TryStart())
}

// Stop shuts the daemon down cleanly, if it is running.
func (n *Node) Stop() {
	n.t.Helper()
	if d := n.Daemon; d != nil {
		n.Daemon = nil
		require.NoError(n.t, d.Close())
	}
}

// Restart stops the daemon cleanly and starts it again.
func (n *Node) Restart() {
	n.t.Helper()
	n.Stop()
	n.Start()
}

// PowerLoss returns the disk as a power loss now would leave it: what was synced,
// and that percentage of the rest. The daemon runs on, on its old disk.
func (n *Node) PowerLoss(unsyncedPercent int, seed uint64) *vfs.MemFS {
	return n.Disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: unsyncedPercent, RNG: rand.New(rand.NewPCG(seed, 0))})
}

// StartOn stops the daemon and starts it on another disk, such as one from PowerLoss.
func (n *Node) StartOn(disk *vfs.MemFS) {
	n.t.Helper()
	n.Stop()
	n.Disk = disk
	n.Start()
}

// Crash loses power and all that was not synced, and starts again.
func (n *Node) Crash() {
	n.t.Helper()
	n.StartOn(n.PowerLoss(0, 0))
}

// Default returns the bucket that [Config] sets up.
func (n *Node) Default() *actors.Bucket { return n.Bucket(Bucket) }

// Now is the daemon's clock.
func (n *Node) Now() time.Time { return time.Now().Add(time.Duration(n.skew.Load())) }

// Advance moves the daemon's clock, forward or back.
func (n *Node) Advance(d time.Duration) { n.skew.Add(int64(d)) }

// Eventually waits for a condition. Its deadline only turns a hang into a failure.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(Timeout)
	for pause := 100 * time.Microsecond; !holds(); pause = min(2*pause, 20*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		<-time.After(pause)
	}
}

// Timeout is how long a test waits for something that should happen at once.
const Timeout = time.Minute

// Log gathers a daemon's output. It is safe for concurrent use.
type Log struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (l *Log) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.buffer.Write(b)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.buffer.String()
}

func (l *Log) tail() string {
	lines := strings.SplitAfter(l.String(), "\n")
	return strings.Join(lines[max(0, len(lines)-60):], "")
}

// Setting returns the number in a variable of the environment, by which a seeded test is made longer.
func Setting(t testing.TB, name string, otherwise int) int {
	if os.Getenv(name) == "" {
		return otherwise
	}
	n, err := strconv.Atoi(os.Getenv(name))
	require.NoError(t, err, name)
	return n
}
