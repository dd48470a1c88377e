package disk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/atomicfs"
)

var (
	errDamaged = errors.New("the store is corrupt, so restore it from a backup or promote a replica")
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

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
	return breakSeal(files, dir, names)
}

// checkFiles relies on the order in which Pebble makes a store: the MANIFEST, its
// marker, a log, and then OPTIONS.
func checkFiles(files vfs.FS, dir string, names []string) error {
	manifest, err := atomicfs.ReadMarker(files, dir, "manifest")
	hasLog := slices.ContainsFunc(names, isLog)
	switch {
	case err != nil:
		return err
	case manifest == "" && (hasLog || slices.ContainsFunc(names, isTable)):
		return fmt.Errorf("%w: %s has data, but no marker.manifest file", errDamaged, dir)
	case manifest == "":
		return nil
	case !hasLog && slices.ContainsFunc(names, isOptions):
		return fmt.Errorf("%w: %s has lost its .log files", errDamaged, dir)
	}
	path := files.PathJoin(dir, manifest)
	b, err := readAll(files, path)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w: %s is missing", errDamaged, path)
	} else if err != nil {
		return err
	}
	if at, found := hole(b); found {
		return fmt.Errorf("%w: %s has a bad record at byte %d", errDamaged, path, at)
	}
	return nil
}

// A MANIFEST is blocks of chunks. A chunk is a checksum, a length, a kind and
// that many bytes; a record is one chunk or several.
const (
	blockSize       = 32 << 10
	chunkHeaderSize = 7

	wholeChunk, firstChunk = 1, 2
)

// hole returns where a MANIFEST goes wrong, if a record starts after that. Each
// is synced before the next is written, and the first before the marker, so a
// crash can tear only the last of several.
func hole(b []byte) (at int, found bool) {
	for at < len(b) {
		if left := blockSize - at%blockSize; left < chunkHeaderSize {
			at += left
		} else if size := chunkSize(b[at:]); size > 0 {
			at += size
		} else {
			break
		}
	}
	for next := at + 1; next+chunkHeaderSize <= len(b); next++ {
		if kind := b[next+chunkHeaderSize-1]; (kind == wholeChunk || kind == firstChunk) && chunkSize(b[next:]) > 0 {
			return at, true
		}
	}
	return at, at == 0
}

// chunkSize returns the size of the chunk that starts b, or zero if none does.
func chunkSize(b []byte) int {
	if len(b) < chunkHeaderSize {
		return 0
	}
	size := chunkHeaderSize + int(binary.LittleEndian.Uint16(b[4:]))
	if size > min(len(b), blockSize) {
		return 0
	}
	const mask = 0xa282ead8 // LevelDB's, as is the rotation
	if sum := crc32.Checksum(b[chunkHeaderSize-1:size], castagnoli); (sum>>15|sum<<17)+mask != binary.LittleEndian.Uint32(b) {
		return 0
	}
	return size
}

func isLog(name string) bool     { return strings.HasSuffix(name, ".log") }
func isTable(name string) bool   { return strings.HasSuffix(name, ".sst") }
func isOptions(name string) bool { return strings.HasPrefix(name, "OPTIONS-") }

func readAll(files vfs.FS, path string) ([]byte, error) {
	f, err := files.Open(path)
	if err != nil {
		return nil, err
	}
	b, err := io.ReadAll(f)
	return b, errors.Join(err, f.Close())
}

func syncDir(files vfs.FS, path string) error {
	dir, err := files.OpenDir(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
