package testbed

import (
	"math/rand/v2"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// Power is a disk's supply. When it fails, it keeps what the disk would have; the
// daemon runs on, but nothing that it says from then on counts as a promise.
type Power struct {
	mu   sync.Mutex
	disk *vfs.MemFS
	loss vfs.CrashCloneCfg
	// fuse is the number of writes and syncs until the failure, or zero for no plan.
	fuse int
	left *vfs.MemFS
}

// NewPower returns a supply whose failure keeps a random share of what is unsynced.
func NewPower(disk *vfs.MemFS, rng *rand.Rand) *Power {
	return &Power{disk: disk, loss: vfs.CrashCloneCfg{
		UnsyncedDataPercent: []int{0, 0, 30, 70, 100}[rng.IntN(5)], RNG: rand.New(rand.NewPCG(rng.Uint64(), 0)),
	}}
}

// KeptPercent is how much of what is unsynced outlives the failure.
func (p *Power) KeptPercent() int { return p.loss.UnsyncedDataPercent }

// Before is for [Node.Intercept].
func (p *Power) Before(op errorfs.Op) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.fuse > 0 && p.left == nil && op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
		if p.fuse--; p.fuse == 0 {
			p.left = p.disk.CrashClone(p.loss)
		}
	}
	return nil
}

// FailAfter plans the failure for that many writes and syncs from now.
func (p *Power) FailAfter(operations int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.fuse = operations
}

// Fail cuts the power if it is still on, and returns what is left on the disk.
func (p *Power) Fail() *vfs.MemFS {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.left == nil {
		p.left = p.disk.CrashClone(p.loss)
	}
	return p.left
}

// Failed reports whether the power is off.
func (p *Power) Failed() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.left != nil
}

// Intercept has the node, from its next start on, call before ahead of each
// operation on its disk. An error from it takes the operation's place.
func (n *Node) Intercept(before func(errorfs.Op) error) {
	n.Wrap = func(fs vfs.FS) vfs.FS { return reusing{errorfs.Wrap(fs, errorfs.InjectorFunc(before))} }
}

// reusing keeps a recycled log under errorfs, whose ReuseForWrite returns the bare file.
type reusing struct {
	vfs.FS
}

func (fs reusing) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if err := fs.Rename(old, name); err != nil {
		return nil, err
	}
	return fs.OpenReadWrite(name, category)
}
