package raftlog

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/settee/settee/internal/storage/disk"
)

// Open opens the log in a directory that exists. If there is none, it creates an
// empty one for the member that newMember names.
func Open(opts Options, newMember func() uint64) (*Log, error) {
	opts.SegmentBytes = cmp.Or(opts.SegmentBytes, SegmentBytes)
	l := &Log{opts: opts}
	numbers, err := l.list()
	if err != nil {
		return nil, err
	}
	if len(numbers) == 0 {
		l.member = newMember()
		if err := l.addSegment(header{Number: 1}); err != nil {
			return nil, err
		}
		return l, nil
	}
	// A crash during a cut can leave older segments, with or without a gap.
	first := len(numbers) - 1
	for first > 0 && numbers[first-1] == numbers[first]-1 {
		first--
	}
	for i, number := range numbers[first:] {
		if err := l.replay(number, first+i == len(numbers)-1); err != nil {
			return nil, err
		}
	}
	// What a killed process wrote may have yet to reach the disk. The newest segment's
	// name must be there before any that it replaces is removed.
	if err := disk.SyncDir(opts.FS, opts.Dir); err != nil {
		return nil, err
	}
	for _, number := range numbers {
		if number < l.segments[0].Number {
			err = cmp.Or(err, opts.FS.Remove(l.path(number)))
		}
	}
	if err != nil {
		return nil, err
	}
	if l.file, err = opts.FS.OpenReadWrite(l.path(numbers[len(numbers)-1]), vfs.WriteCategoryUnspecified); err != nil {
		return nil, err
	}
	if err := l.file.Sync(); err != nil {
		return nil, errors.Join(err, l.file.Close())
	}
	l.hard.Commit = min(l.hard.Commit, l.last().Index) // a long append takes several records
	return l, nil
}

// Remove deletes a log that is not open. The newest segment goes last, so a crash
// leaves a log with its hard state, or none.
func Remove(opts Options) error {
	l := &Log{opts: opts}
	numbers, err := l.list()
	for _, number := range numbers {
		if err := cmp.Or(opts.FS.Remove(l.path(number)), disk.SyncDir(opts.FS, opts.Dir)); err != nil {
			return err
		}
	}
	return err
}

func (l *Log) list() (numbers []uint64, err error) {
	names, err := l.opts.FS.List(l.opts.Dir)
	for _, name := range names {
		digits, isSegment := strings.CutSuffix(name, segmentSuffix)
		if number, err := strconv.ParseUint(digits, 10, 64); err == nil && isSegment {
			numbers = append(numbers, number)
		}
	}
	slices.Sort(numbers)
	return numbers, err
}

func (l *Log) replay(number uint64, last bool) error {
	path := l.path(number)
	file, err := disk.ReadFile(l.opts.FS, path)
	if err != nil {
		return err
	}
	h, ok := decodeHeader(file)
	if !ok || h.Number != number {
		return fmt.Errorf("%w, or is from a later release: %s has no valid header", ErrDamaged, path)
	}
	if n := len(l.segments); n == 0 || h.PreviousSize == 0 {
		l.segments, l.places, l.base = nil, nil, h.After
	} else if before := l.segments[n-1]; before.size != h.PreviousSize || before.Member != h.Member {
		return fmt.Errorf("%w: %s has a bad record at byte %d", ErrDamaged, l.path(before.Number), before.size)
	}
	s := &segment{h, headerSize}
	l.segments, l.member, l.hard = append(l.segments, s), h.Member, h.Hard
	for body := s.bodyAt(file, s.size); body != nil; body = s.bodyAt(file, s.size) {
		if err := l.takeRecord(s, body, nil); err != nil {
			return fmt.Errorf("%s, byte %d: %w", path, s.size, err)
		}
	}
	for at := s.size + alignment; last && at < int64(len(file)); at += alignment {
		if s.bodyAt(file, at) != nil {
			return fmt.Errorf("%w: %s has a bad record at byte %d", ErrDamaged, path, s.size)
		}
	}
	return nil
}
