// Package crashfs is a disk in memory that fails at a chosen write, for tests in which
// a seed must decide everything.
//
// Pebble's MemFS can keep a random share of what is unsynced, but it draws that while
// it walks a map, so the same seed keeps another share each time. It also never keeps
// a removal, and tears only at 4 KiB.
package crashfs

import (
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/settee/settee/internal/storage/disk"
)

// sector is what a disk writes whole or not at all.
const sector = 512

// ErrFailed is the error of a write that was made to fail.
var ErrFailed = errors.New("the disk has failed")

// Failure is what happens at the chosen write.
type Failure int

const (
	// PowerCut fails that write and all later ones.
	PowerCut Failure = iota
	// BadWrite fails only that one.
	BadWrite
)

// Disk is a file system for one goroutine.
type Disk struct {
	vfs.FS
	mem     *vfs.MemFS
	fuse    int
	failure Failure
	off     bool
}

// New returns an empty disk.
func New() *Disk {
	d := &Disk{mem: vfs.NewCrashableMem()}
	d.FS = errorfs.Wrap(d.mem, errorfs.InjectorFunc(d.before))
	return d
}

func (d *Disk) before(op errorfs.Op) error {
	if op.Kind.ReadOrWrite() != errorfs.OpIsWrite {
		return nil
	}
	if d.fuse--; d.fuse == 0 || d.off {
		d.off = d.off || d.failure == PowerCut
		return ErrFailed
	}
	return nil
}

// FailAt plans a failure at the nth write, sync or change of a name from now, in place
// of any other plan. Zero plans none.
func (d *Disk) FailAt(n int, failure Failure) { d.fuse, d.failure = n, failure }

// Pending reports whether the planned failure is still to come.
func (d *Disk) Pending() bool { return d.fuse > 0 }

// Off reports whether the power has been cut.
func (d *Disk) Off() bool { return d.off }

// Reboot cuts the power, if it is on, and returns a disk with what is left: all that was
// synced, and from none to all of the other sectors, new names and removals of files.
func (d *Disk) Reboot(rng *rand.Rand) *Disk {
	c := crash{rng: rng, kept: []int{0, 0, 30, 70, 100}[rng.IntN(5)], live: d.mem, left: New()}
	c.synced = d.mem.CrashClone(vfs.CrashCloneCfg{})
	syncNames(d.mem, "/")
	c.named = d.mem.CrashClone(vfs.CrashCloneCfg{})
	c.copyDir("/", false)
	d.off = true
	return c.left
}

type crash struct {
	rng  *rand.Rand
	kept int // percent
	// synced has only what was synced, live has everything, and named has live's names
	// with what was synced of their contents.
	synced, live, named vfs.FS
	left                *Disk
}

func (c *crash) keeps() bool { return c.rng.IntN(100) < c.kept }

// copyDir fills a directory of the new disk. If the directory's own name was not synced,
// nothing says which of those in it were, so it keeps them all.
func (c *crash) copyDir(dir string, fresh bool) {
	old, recent := list(c.synced, dir), list(c.live, dir)
	names := slices.Concat(old, recent)
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		path, wasThere, isThere := c.live.PathJoin(dir, name), slices.Contains(old, name), slices.Contains(recent, name)
		switch {
		case !wasThere && !fresh && !c.keeps():
		case isDir(c.live, path) || isDir(c.synced, path):
			must(c.left.mem.MkdirAll(path, 0o700))
			c.copyDir(path, !wasThere)
		case isThere:
			c.write(path, c.tear(read(c.named, path), read(c.live, path)))
		case !isDir(c.live, dir) || !c.keeps(): // a directory that was renamed keeps its files
			c.write(path, read(c.synced, path))
		}
	}
	must(disk.SyncDir(c.left.mem, dir))
}

func (c *crash) tear(synced, live []byte) []byte {
	for at := 0; at < len(live); at += sector {
		if end := min(at+sector, len(live)); c.keeps() {
			synced = append(synced, make([]byte, max(0, end-len(synced)))...)
			copy(synced[at:], live[at:end])
		}
	}
	return synced
}

func (c *crash) write(path string, b []byte) { must(WriteFile(c.left.mem, path, b)) }

// WriteFile replaces a file, and syncs its contents.
func WriteFile(files vfs.FS, path string, b []byte) error {
	f, err := files.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = f.Write(slices.Clone(b))
	return errors.Join(err, f.Sync(), f.Close())
}

func syncNames(files vfs.FS, dir string) {
	must(disk.SyncDir(files, dir))
	for _, name := range list(files, dir) {
		if path := files.PathJoin(dir, name); isDir(files, path) {
			syncNames(files, path)
		}
	}
}

func list(files vfs.FS, dir string) []string {
	names, _ := files.List(dir) // one that is missing has none
	return names
}

func isDir(files vfs.FS, path string) bool {
	info, err := files.Stat(path)
	return err == nil && info.IsDir()
}

func read(files vfs.FS, path string) []byte {
	b, err := disk.ReadFile(files, path)
	must(err)
	return b
}

func must(err error) {
	if err != nil {
		panic(err) // memory does not fail
	}
}
