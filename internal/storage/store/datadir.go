package store

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/settee/settee/internal/model/schema"
	"github.com/settee/settee/internal/storage/disk"
)

// The entries of a data directory, beside Pebble's LOCK file.
const (
	formatFile   = "FORMAT"
	catalogFile  = "catalog"
	bucketsDir   = "buckets"
	clusterDir   = "cluster"
	identityFile = "identity" // in clusterDir
	// restoringDir is renamed to bucketsDir as the last step of a restore.
	restoringDir = "restoring"
)

const formatPrefix = "settee data format "

// newSuffix marks a file that is about to replace another.
const newSuffix = ".new"

// DataDir is a data directory that this process alone has open.
type DataDir struct {
	FS   vfs.FS
	path string
	lock *pebble.Lock
}

// OpenDataDir locks a data directory, and creates it if need be.
func OpenDataDir(files vfs.FS, path string) (*DataDir, error) {
	d, err := lockDataDir(files, path)
	if err != nil {
		return nil, err
	}
	if _, err = files.Stat(d.join(restoringDir)); err == nil {
		err = fmt.Errorf("a restore into the data directory %s did not finish: run settee restore again", path)
	} else {
		err = d.checkFormat()
	}
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func lockDataDir(files vfs.FS, path string) (*DataDir, error) {
	d := &DataDir{FS: files, path: path}
	if err := files.MkdirAll(d.join(bucketsDir), 0o700); err != nil {
		return nil, fmt.Errorf("cannot create the data directory, so set data_dir to a place that can be written: %w", err)
	}
	var err error
	d.lock, err = pebble.LockDirectory(path, files)
	if _, cannotCreate := errors.AsType[*fs.PathError](err); cannotCreate {
		return nil, fmt.Errorf("cannot write to the data directory %s, so change its owner or set data_dir: %w", path, err)
	} else if err != nil {
		return nil, fmt.Errorf("the data directory %s is in use by another settee: stop that one, or set data_dir to another directory (%w)", path, err)
	}
	return d, nil
}

func (d *DataDir) join(names ...string) string {
	return d.FS.PathJoin(append([]string{d.path}, names...)...)
}

// checkFormat marks the directory with this format, before anything is written in
// it that an earlier release would misread.
func (d *DataDir) checkFormat() error {
	b, err := d.read(formatFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	found, marked := strings.CutPrefix(strings.TrimSpace(string(b)), formatPrefix)
	version, _ := strconv.Atoi(found) // or zero
	switch {
	case err == nil && (!marked || version < 1 || version > Format):
		return fmt.Errorf("the data directory %s has the unknown format version %q, and this settee reads up to version %d: run the release that wrote it, or a later one",
			d.path, found, Format)
	case version == Format:
		return nil
	}
	return errors.Join(d.write(formatFile, fmt.Appendf(nil, "%s%d\n", formatPrefix, Format)), d.syncDir(d.FS.PathDir(d.path)))
}

// Close unlocks the directory.
func (d *DataDir) Close() error { return d.lock.Close() }

// BucketDir returns the directory of a bucket's store.
func (d *DataDir) BucketDir(name string) string { return d.join(bucketsDir, name) }

// Buckets returns the names of the buckets that have a directory.
func (d *DataDir) Buckets() ([]string, error) { return d.FS.List(d.join(bucketsDir)) }

// RemoveBucket deletes a bucket's directory.
func (d *DataDir) RemoveBucket(name string) error {
	return errors.Join(d.FS.RemoveAll(d.BucketDir(name)), d.syncDir(d.join(bucketsDir)))
}

// Catalog returns the buckets that were made over HTTP.
func (d *DataDir) Catalog() ([]*schema.CatalogEntryT, error) {
	b, err := d.read(catalogFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if b, ok := cutChecksum(b); ok {
		if t, err := schema.Decode(b, schema.GetRootAsCatalog); err == nil {
			return t.Entries, nil
		}
	}
	return nil, fmt.Errorf("%s is damaged: restore it from a backup, or remove it and name its buckets in the configuration", d.join(catalogFile))
}

// SetCatalog replaces the catalog, atomically and durably.
func (d *DataDir) SetCatalog(entries []*schema.CatalogEntryT) error {
	b := schema.Encode(&schema.CatalogT{Entries: entries})
	return d.write(catalogFile, binary.LittleEndian.AppendUint32(b, crc32.ChecksumIEEE(b)))
}

func cutChecksum(b []byte) ([]byte, bool) {
	n := len(b) - crc32.Size
	if n < 0 {
		return nil, false
	}
	return b[:n], binary.LittleEndian.Uint32(b[n:]) == crc32.ChecksumIEEE(b[:n])
}

func (d *DataDir) read(name string) ([]byte, error) {
	f, err := d.FS.Open(d.join(name))
	if err != nil {
		return nil, err
	}
	b, err := io.ReadAll(f)
	return b, errors.Join(err, f.Close())
}

func (d *DataDir) write(name string, b []byte) error {
	temporary := d.join(name + newSuffix)
	f, err := d.FS.Create(temporary, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = f.Write(b)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := d.FS.Rename(temporary, d.join(name)); err != nil {
		return err
	}
	return d.syncDir(d.path)
}

func (d *DataDir) syncDir(path string) error {
	dir, err := d.FS.OpenDir(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// ClusterDir returns the directory of what a node of a cluster keeps beside its stores.
func (d *DataDir) ClusterDir() string { return d.join(clusterDir) }

// Identity returns what SetIdentity stored, or nil.
func (d *DataDir) Identity() (*schema.IdentityT, error) {
	b, err := d.read(d.FS.PathJoin(clusterDir, identityFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if b, ok := cutChecksum(b); ok {
		if t, err := schema.Decode(b, schema.GetRootAsIdentity); err == nil {
			return t, nil
		}
	}
	return nil, fmt.Errorf("%s is damaged: if the other nodes have the data, empty the data directory and start again", d.join(clusterDir, identityFile))
}

// SetIdentity records which node of which cluster the directory is, atomically and durably.
func (d *DataDir) SetIdentity(id *schema.IdentityT) error {
	if err := disk.MakeDir(d.FS, d.ClusterDir()); err != nil {
		return err
	}
	b := schema.Encode(id)
	return cmp.Or(d.write(d.FS.PathJoin(clusterDir, identityFile), binary.LittleEndian.AppendUint32(b, crc32.ChecksumIEEE(b))), d.syncDir(d.ClusterDir()))
}
