package faults

import (
	"math/rand/v2"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// power is a disk's supply. When it fails, it keeps what the disk would have; the
// daemon runs on, but nothing that it says from then on counts as a promise.
type power struct {
	mu   sync.Mutex
	disk *vfs.MemFS
	loss vfs.CrashCloneCfg
	// fuse is the number of writes and syncs until the failure, or zero for no plan.
	fuse int
	left *vfs.MemFS
}

func newPower(disk *vfs.MemFS, rng *rand.Rand) *power {
	return &power{disk: disk, loss: vfs.CrashCloneCfg{
		UnsyncedDataPercent: []int{0, 0, 30, 70, 100}[rng.IntN(5)], RNG: rand.New(rand.NewPCG(rng.Uint64(), 0)),
	}}
}

// before is called ahead of each operation on the disk.
func (p *power) before(op errorfs.Op) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.fuse > 0 && p.left == nil && op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
		if p.fuse--; p.fuse == 0 {
			p.left = p.disk.CrashClone(p.loss)
		}
	}
	return nil
}

func (p *power) failAfter(operations int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.fuse = operations
}

// fail cuts the power if it is still on, and returns what is left on the disk.
func (p *power) fail() *vfs.MemFS {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.left == nil {
		p.left = p.disk.CrashClone(p.loss)
	}
	return p.left
}

func (p *power) failed() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.left != nil
}
