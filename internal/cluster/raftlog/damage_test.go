package raftlog

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/storage/disk"
	"github.com/settee/settee/internal/test/crashfs"
)

// sample is the files of a log with three segments, and a record for each entry.
type sample struct {
	entries  []entry
	paths    []string
	segments [][]byte
	// lastRecord is where that begins in the last segment.
	lastRecord int
}

// The sample's records need no padding, so every byte of theirs counts.
const sampleEntrySize, sampleRecordSize = 100, recordHeaderSize + hardStateSize + 4 + 100

func newSample(t testing.TB) sample {
	l, s := create(t, vfs.NewMem()), sample{entries: run(1, 17, 1, sampleEntrySize)}
	writeEach(t, l, s.entries)
	for _, segment := range l.segments {
		b, err := disk.ReadFile(l.opts.FS, l.path(segment.Number))
		require.NoError(t, err)
		s.paths, s.segments, s.lastRecord = append(s.paths, l.path(segment.Number)), append(s.segments, b), len(b)-sampleRecordSize
	}
	require.Len(t, s.segments, 3)
	return s
}

// with returns a disk with the sample, on which one segment has other contents, or is missing for nil.
func (s sample) with(t testing.TB, segment int, b []byte) vfs.FS {
	files, segments := vfs.NewMem(), slices.Clone(s.segments)
	require.NoError(t, disk.MakeDir(files, dir))
	segments[segment] = b
	for i, b := range segments {
		if b != nil {
			require.NoError(t, crashfs.WriteFile(files, s.paths[i], b))
		}
	}
	return files
}

func TestATornTailIsDroppedAndWrittenOver(t *testing.T) {
	s := newSample(t)
	whole := s.segments[2]
	for at := s.lastRecord; at < len(whole); at++ {
		startless := slices.Clone(whole)
		copy(startless[s.lastRecord:], bytes.Repeat([]byte{0xff}, at+1-s.lastRecord))
		for _, torn := range [][]byte{whole[:at], slices.Concat(whole[:at], make([]byte, 4096)), startless} {
			l, err := open(s.with(t, 2, torn))
			require.NoError(t, err)
			require.Equal(t, s.entries[:16], contents(t, l))
			require.Equal(t, HardState{Term: 1, Commit: 15}, l.HardState())

			shorter := run(17, 18, 2, 3)
			writeEach(t, l, shorter)
			require.Equal(t, slices.Concat(s.entries[:16], shorter), contents(t, reopen(t, l)))
		}
	}
}

func TestEveryFlippedBitBeforeTheLastRecordIsRefused(t *testing.T) {
	s := newSample(t)
	for segment, whole := range s.segments {
		for at := range whole {
			if segment == 2 && at >= s.lastRecord {
				break
			}
			flipped := slices.Clone(whole)
			flipped[at] ^= 1 << (at % 8)
			files, want := s.with(t, segment, flipped), s.paths[segment]+" has no valid header"
			if inRecords := at - int(headerSize); inRecords >= 0 {
				want = fmt.Sprintf("%s has a bad record at byte %d", s.paths[segment], at-inRecords%sampleRecordSize)
			}
			_, err := open(files)
			require.ErrorIs(t, err, ErrDamaged)
			require.ErrorContains(t, err, want)
			require.Len(t, names(t, files), 3, "a refusal removes nothing")
		}
	}
}

func TestASegmentThatIsShortOrAnothersIsRefused(t *testing.T) {
	s := newSample(t)
	stranger := &segment{header{Number: 2, Member: member + 1, PreviousSize: int64(len(s.segments[0]))}, headerSize}
	swapped := slices.Concat(s.segments[1][:headerSize], s.segments[1][headerSize+sampleRecordSize:], s.segments[1][headerSize:][:sampleRecordSize])
	for name, b := range map[string][]byte{
		"empty":                      {},
		"short by a record":          s.segments[1][:len(s.segments[1])-sampleRecordSize],
		"under another number":       s.segments[0],
		"of another member":          stranger.encode(),
		"with its records reordered": swapped,
	} {
		_, err := open(s.with(t, 1, b))
		require.ErrorIs(t, err, ErrDamaged, name)
	}
}

// A crash in a cut can leave a gap. If it is a loss, the base shows the caller that.
func TestTheLogBeginsAfterAGap(t *testing.T) {
	s := newSample(t)
	files := s.with(t, 1, nil)
	l, err := open(files)
	require.NoError(t, err)
	require.Equal(t, Position{14, 1}, l.Base())
	require.Equal(t, s.entries[14:], contents(t, l))
	require.Equal(t, []string{"0000000003.raft"}, names(t, files))
}

func TestDamageToAnOpenLogIsNotPassedOn(t *testing.T) {
	s := newSample(t)
	flipped := slices.Clone(s.segments[0])
	flipped[len(flipped)-1]++
	for _, b := range [][]byte{flipped, flipped[:len(flipped)-1]} {
		files := s.with(t, 0, s.segments[0])
		l, err := open(files)
		require.NoError(t, err)
		require.NoError(t, crashfs.WriteFile(files, s.paths[0], b))
		_, err = l.Entries(1, 18, math.MaxUint64)
		require.ErrorIs(t, err, ErrDamaged)
		require.ErrorContains(t, err, s.paths[0])
	}
}

// FuzzSegment splices anything into a segment. The log is refused, or is a prefix of what it was.
func FuzzSegment(f *testing.F) {
	s := newSample(f)
	f.Add(uint8(0), uint16(0), uint16(0), []byte{})
	f.Add(uint8(1), uint16(20), uint16(1), []byte{0xff})
	f.Add(uint8(2), uint16(s.lastRecord+4), uint16(4), []byte{0xff, 0xff, 0xff, 0xff})
	f.Add(uint8(2), uint16(headerSize), uint16(math.MaxUint16), s.segments[1][headerSize:])
	f.Fuzz(func(t *testing.T, which uint8, place, removed uint16, inserted []byte) {
		segment := int(which) % len(s.segments)
		whole := s.segments[segment]
		at := min(int(place), len(whole))
		l, err := open(s.with(t, segment, slices.Replace(slices.Clone(whole), at, min(at+int(removed), len(whole)), inserted...)))
		if err != nil {
			require.ErrorIs(t, err, ErrDamaged)
			return
		}
		got := contents(t, l)
		require.Equal(t, s.entries[:len(got)], got)
		require.GreaterOrEqual(t, len(got), 14, "only the last segment can lose its end unnoticed")
		require.True(t, len(got) == len(s.entries) || (segment == 2 && at < len(whole)))
	})
}

// FuzzRecord gives any body good checksums, which FuzzSegment would never come by.
func FuzzRecord(f *testing.F) {
	s := newSample(f)
	f.Add(s.segments[2][s.lastRecord+recordHeaderSize+hardStateSize:])
	f.Add([]byte{18, 2, 0, 1, 'a', 19, 2, 1, 0})
	f.Add([]byte{0, 2, 0, 0})
	f.Add([]byte{19, 2, 0, 0})
	f.Add([]byte{18, 2, 0, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 1})
	f.Add([]byte{18, 0x80})
	f.Fuzz(func(t *testing.T, body []byte) {
		h, _ := decodeHeader(s.segments[2])
		last := &segment{h, int64(len(s.segments[2]))}
		record := last.finishRecord(append(make([]byte, recordHeaderSize+hardStateSize), body...), HardState{2, 3, math.MaxUint64})
		l, err := open(s.with(t, 2, slices.Concat(s.segments[2], record)))
		if errors.Is(err, ErrDamaged) {
			return
		}
		require.NoError(t, err)
		require.Equal(t, HardState{2, 3, l.Last().Index}, l.HardState())

		got, copied := contents(t, l), create(t, vfs.NewMem())
		require.NoError(t, write(copied, l.HardState(), got))
		require.Equal(t, got, contents(t, reopen(t, copied)))
	})
}
