package disk

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// sealFile has a line for each file whose end Pebble takes on trust. It is there
// only between a clean stop and the next start.
const sealFile = "SEAL"

// Seal records the state of a store that has just been closed, for [Admit].
func Seal(files vfs.FS, dir string) error {
	names, err := files.List(dir)
	if err != nil {
		return err
	}
	lines, err := describe(files, dir, names)
	if err != nil {
		return err
	}
	path := files.PathJoin(dir, sealFile)
	temporary := path + ".new"
	f, err := files.Create(temporary, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = io.WriteString(f, strings.Join(lines, ""))
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := files.Rename(temporary, path); err != nil {
		return err
	}
	return SyncDir(files, dir)
}

// breakSeal checks the files against the seal, and removes it. A store that has
// outlived its seal is checked as after a crash.
func breakSeal(files vfs.FS, dir string, names []string) error {
	path := files.PathJoin(dir, sealFile)
	sealed, err := ReadFile(files, path)
	if err != nil {
		return err
	}
	if outdated(string(sealed), names) {
		err = checkLog(files, dir, newestLog(names))
	} else {
		err = checkSeal(files, dir, names, string(sealed))
	}
	if err != nil {
		return err
	}
	if err := files.Remove(path); err != nil {
		return err
	}
	return SyncDir(files, dir)
}

// outdated reports whether the store has run since it was sealed, as when it is
// copied over an older copy of itself, whose seal stays. Pebble numbers its files in
// one sequence, and each start makes a log or a MANIFEST. No damage makes one.
func outdated(sealed string, names []string) bool {
	var newest uint64
	for line := range strings.Lines(sealed) {
		name, _, _ := strings.Cut(line, " ")
		newest = max(newest, fileNumber(name))
	}
	return newest > 0 && slices.ContainsFunc(names, func(name string) bool { return fileNumber(name) > newest })
}

// fileNumber returns the number of a log or a MANIFEST, and zero for any other file.
func fileNumber(name string) uint64 {
	digits := strings.TrimPrefix(strings.TrimSuffix(name, logSuffix), manifestPrefix)
	if number, err := strconv.ParseUint(digits, 10, 64); err == nil && digits != name {
		return number
	}
	return 0
}

func checkSeal(files vfs.FS, dir string, names []string, sealed string) error {
	found, err := describe(files, dir, names)
	if err != nil {
		return err
	}
	for line := range strings.Lines(sealed) {
		if !slices.Contains(found, line) {
			name, _, _ := strings.Cut(line, " ")
			return fmt.Errorf("%w: %q is missing, or has changed since the last stop; to start all the same and lose what it held, remove %s",
				errDamaged, files.PathJoin(dir, name), files.PathJoin(dir, sealFile))
		}
	}
	return nil
}

// describe returns the lines of a seal. An older log is either spare or checked
// to its end by Pebble, so its size is enough.
func describe(files vfs.FS, dir string, names []string) ([]string, error) {
	var lines []string
	newest := newestLog(names)
	for _, name := range slices.Sorted(slices.Values(names)) {
		path := files.PathJoin(dir, name)
		switch {
		case name == newest || strings.HasPrefix(name, manifestPrefix):
			f, err := files.Open(path)
			if err != nil {
				return nil, err
			}
			sum := crc32.New(castagnoli)
			size, err := io.Copy(sum, f)
			if err := errors.Join(err, f.Close()); err != nil {
				return nil, err
			}
			lines = append(lines, fmt.Sprintf("%s %d %08x\n", name, size, sum.Sum32()))
		case isLog(name):
			info, err := files.Stat(path)
			if err != nil {
				return nil, err
			}
			lines = append(lines, fmt.Sprintf("%s %d\n", name, info.Size()))
		}
	}
	return lines, nil
}

// newestLog returns the log with the highest number, or "".
func newestLog(names []string) (newest string) {
	for _, name := range names {
		if isLog(name) && (len(name) > len(newest) || (len(name) == len(newest) && name > newest)) {
			newest = name
		}
	}
	return newest
}
