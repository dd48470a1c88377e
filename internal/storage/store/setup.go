package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"slices"
)

// setupFile holds what was set up while the daemon ran: above all, users.
const setupFile = "setup"

// Setup returns what SetSetup stored, or nil.
func (d *DataDir) Setup() ([]byte, error) {
	b, err := d.read(setupFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if b, ok := cutChecksum(b); ok && len(b) > 0 {
		return b, nil
	}
	return nil, fmt.Errorf("%s is damaged: restore from a backup, or name an admin in the configuration, remove the file and make its users again", d.join(setupFile))
}

// SetSetup replaces that value, atomically and durably.
func (d *DataDir) SetSetup(b []byte) error {
	return d.write(setupFile, binary.LittleEndian.AppendUint32(slices.Clip(b), crc32.ChecksumIEEE(b)))
}

// SetSetup gives the restored directory its users.
func (s *Staging) SetSetup(b []byte) error { return s.dir.SetSetup(b) }
