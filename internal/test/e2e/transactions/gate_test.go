package transactions

import (
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/settee/settee/internal/test/testbed"
)

// watch has hook called before every operation that changes the node's disk.
func watch(n *testbed.Node, hook func(errorfs.Op)) {
	n.Wrap = func(fs vfs.FS) vfs.FS {
		observe := errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
				hook(op)
			}
			return nil
		})
		return reusing{errorfs.Wrap(fs, observe), observe}
	}
}

// reusing also watches the logs that Pebble recycles, which errorfs lets by.
type reusing struct {
	vfs.FS
	observe errorfs.InjectorFunc
}

func (r reusing) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := r.FS.ReuseForWrite(old, name, category)
	if err != nil {
		return nil, err
	}
	return errorfs.WrapFile(f, errorfs.InjectorFunc(func(op errorfs.Op) error {
		op.Path = name
		return r.observe(op)
	})), nil
}

func isSync(op errorfs.Op) bool {
	return op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData || op.Kind == errorfs.OpFileSyncTo
}

// gate holds up the fsyncs of Pebble's log while it is shut.
type gate struct {
	opened  atomic.Pointer[chan struct{}]
	waiters atomic.Int32
}

func startGated(t *testing.T) (*testbed.Node, *gate) {
	n, g := testbed.New(t), &gate{}
	watch(n, func(op errorfs.Op) {
		if opened := g.opened.Load(); opened != nil && isSync(op) && strings.HasSuffix(op.Path, ".log") {
			g.waiters.Add(1)
			defer g.waiters.Add(-1)
			<-*opened
		}
	})
	t.Cleanup(g.open)
	n.Start()
	return n, g
}

func (g *gate) shut() { g.opened.CompareAndSwap(nil, new(make(chan struct{}))) }

func (g *gate) open() {
	if opened := g.opened.Swap(nil); opened != nil {
		close(*opened)
	}
}

func (g *gate) awaitWaiter(t *testing.T) {
	t.Helper()
	testbed.Eventually(t, "an fsync waits", func() bool { return g.waiters.Load() > 0 })
}
