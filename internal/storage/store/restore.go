package store

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/settee/settee/internal/model/schema"
)

const lockFile = "LOCK"

// Staging is a data directory that a restore is filling. Its buckets appear
// together, by one rename, and until then no daemon starts on it.
type Staging struct {
	dir *DataDir
	// found are the entries that were there before, and created is set if the
	// directory itself was not.
	found   []string
	created bool
}

// Stage locks a data directory that has no data, and creates it if need be.
// What an unfinished restore left is not data. [Staging.Commit] or
// [Staging.Abandon] must follow.
func Stage(files vfs.FS, path string) (*Staging, error) {
	found, err := (&DataDir{FS: files, path: path}).checkEmpty()
	created := errors.Is(err, fs.ErrNotExist)
	if err != nil && !created {
		return nil, err
	}
	d, err := lockDataDir(files, path)
	if err != nil {
		return nil, err
	}
	if _, err := d.checkEmpty(); err != nil { // a daemon came and went meanwhile
		return nil, errors.Join(err, d.Close())
	}
	s := &Staging{d, found, created}
	if err := errors.Join(s.clear(), files.MkdirAll(d.join(restoringDir), 0o700), d.syncDir(path), d.checkFormat()); err != nil {
		return nil, errors.Join(err, s.Abandon())
	}
	return s, nil
}

// checkEmpty returns the directory's entries, if none of them is data.
func (d *DataDir) checkEmpty() ([]string, error) {
	names, err := d.FS.List(d.path)
	if err != nil {
		return nil, err
	}
	spare := []string{lockFile, formatFile, formatFile + newSuffix, restoringDir, "lost+found"}
	if buckets, err := d.Buckets(); err == nil && len(buckets) == 0 {
		spare = append(spare, bucketsDir)
	}
	if slices.Contains(names, restoringDir) {
		spare = append(spare, catalogFile, catalogFile+newSuffix, setupFile, setupFile+newSuffix)
	}
	slices.Sort(names)
	for _, name := range names {
		if !slices.Contains(spare, name) {
			return nil, fmt.Errorf("the data directory %s is not empty, as it has %q, and a restore replaces nothing: move it away, or set data_dir to a new directory", d.path, name)
		}
	}
	return names, nil
}

// clear removes what a restore writes. The mark of an unfinished one goes last.
func (s *Staging) clear() error {
	for _, name := range []string{catalogFile, catalogFile + newSuffix, setupFile, setupFile + newSuffix, restoringDir} {
		if err := errors.Join(s.dir.FS.RemoveAll(s.dir.join(name)), s.dir.syncDir(s.dir.path)); err != nil {
			return err
		}
	}
	return nil
}

// BucketDir returns where to put a bucket's store.
func (s *Staging) BucketDir(name string) string { return s.dir.join(restoringDir, name) }

// Commit makes the buckets the directory's own, durably, and unlocks it. After an
// error it has been abandoned.
func (s *Staging) Commit(catalog []*schema.CatalogEntryT) error {
	d := s.dir
	err := errors.Join(d.syncDir(d.join(restoringDir)), d.SetCatalog(catalog), d.FS.Remove(d.join(bucketsDir)))
	if err == nil {
		err = d.FS.Rename(d.join(restoringDir), d.join(bucketsDir))
	}
	if err != nil {
		return errors.Join(err, s.Abandon())
	}
	return errors.Join(d.syncDir(d.path), d.Close())
}

// Abandon removes all that the restore added, and unlocks the directory.
func (s *Staging) Abandon() error {
	d, errs := s.dir, []error{s.clear()}
	for _, name := range []string{formatFile, formatFile + newSuffix, bucketsDir, lockFile} {
		if slices.Contains(s.found, name) {
			continue
		}
		if err := d.FS.Remove(d.join(name)); !errors.Is(err, fs.ErrNotExist) {
			errs = append(errs, err)
		}
	}
	if errs = append(errs, d.Close()); s.created {
		errs = append(errs, d.FS.Remove(d.path))
	}
	return errors.Join(errs...)
}
