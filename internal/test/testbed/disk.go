package testbed

import "github.com/cockroachdb/pebble/v2/vfs"

// memory is a MemFS on which power can be lost at any moment.
type memory struct {
	*vfs.MemFS
}

// ReuseForWrite replaces MemFS's, which takes a read lock twice: a CrashClone
// between the two would wait for ever.
func (m memory) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if err := m.Rename(old, name); err != nil {
		return nil, err
	}
	return m.OpenReadWrite(name, category)
}
