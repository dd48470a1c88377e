package disk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Pebble checks its blob files less than its tables. It does not look for them at
// a start, and it panics on one whose footer is bad.

const (
	blobSuffix = ".blob"
	// A footer is its checksum and then the rest.
	blobFooterSize = 38
)

func isBlob(name string) bool { return strings.HasSuffix(name, blobSuffix) }

func (g *guard) Open(name string, opts ...vfs.OpenOption) (vfs.File, error) {
	f, err := g.FS.Open(name, opts...)
	if err != nil || !isBlob(name) {
		return f, err
	}
	sound, err := soundFooter(f)
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	if !sound {
		g.fatal(fmt.Errorf("%w: %s has a bad footer", errDamaged, name))
	}
	return f, nil
}

func soundFooter(f vfs.File) (bool, error) {
	info, err := f.Stat()
	if err != nil || info.Size() < blobFooterSize {
		return false, err
	}
	var footer [blobFooterSize]byte
	if n, err := f.ReadAt(footer[:], info.Size()-blobFooterSize); n < blobFooterSize {
		return false, err
	}
	return checksum(footer[4:]) == binary.LittleEndian.Uint32(footer[:]), nil
}

// BlobBytes returns the size of the blob files in a directory.
func BlobBytes(files vfs.FS, dir string) (total uint64, err error) {
	sizes, err := blobSizes(files, dir)
	for _, size := range sizes {
		total += size
	}
	return total, err
}

func blobSizes(files vfs.FS, dir string) (sizes []uint64, err error) {
	names, err := files.List(dir)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		if !isBlob(name) {
			continue
		}
		if info, err := files.Stat(files.PathJoin(dir, name)); err == nil {
			sizes = append(sizes, uint64(info.Size()))
		} else if !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	return sizes, nil
}
