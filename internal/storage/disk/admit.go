package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/atomicfs"
)

var errDamaged = errors.New("the store is corrupt, so restore it from a backup or promote a replica")

// Admit readies the store in dir, if there is one, to be opened. It refuses one
// that is damaged, and then has changed nothing.
//
// Pebble takes a bad record in its MANIFEST, a log that ends early and a missing
// marker for the traces of a crash. It would open an older or an empty store
// without a word, and delete every table that this does not list. After a clean
// stop the seal shows all such damage. After a crash, Admit looks for the states
// that no crash leaves.
func Admit(files vfs.FS, dir string) error {
	names, err := files.List(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	if err := checkFiles(files, dir, names); err != nil {
		return err
	}
	if !slices.Contains(names, sealFile) {
		return checkLog(files, dir, newestLog(names))
	}
	return breakSeal(files, dir, names)
}

func checkLog(files vfs.FS, dir, name string) error {
	number, err := strconv.ParseUint(strings.TrimSuffix(name, logSuffix), 10, 64)
	if err != nil {
		return nil // there is none of Pebble's
	}
	path := files.PathJoin(dir, name)
	f, err := files.Open(path)
	if err != nil {
		return err
	}
	at, found, err := logHole(f, uint32(number))
	if err = errors.Join(err, f.Close()); err == nil && found {
		return fmt.Errorf("%w: %s has a bad record at byte %d; to start all the same and lose the later writes, cut the file to that size", errDamaged, path, at)
	}
	return err
}

// checkFiles relies on the order in which Pebble makes a store: the MANIFEST, its
// marker, and then the rest. A store may have no log, as a start deletes the old
// ones before it makes its own.
func checkFiles(files vfs.FS, dir string, names []string) error {
	manifest, err := atomicfs.ReadMarker(files, dir, "manifest")
	switch {
	case err != nil:
		return err
	case manifest == "" && (slices.ContainsFunc(names, isLog) || slices.ContainsFunc(names, isTable)):
		return fmt.Errorf("%w: %s has data, but no marker.manifest file", errDamaged, dir)
	case manifest == "":
		return nil
	}
	path := files.PathJoin(dir, manifest)
	b, err := ReadFile(files, path)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w: %s is missing", errDamaged, path)
	} else if err != nil {
		return err
	}
	if at, found := manifestHole(b); found {
		return fmt.Errorf("%w: %s has a bad record at byte %d", errDamaged, path, at)
	}
	return nil
}

func isLog(name string) bool   { return strings.HasSuffix(name, logSuffix) }
func isTable(name string) bool { return strings.HasSuffix(name, ".sst") || isBlob(name) }
