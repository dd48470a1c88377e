package raftlog

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"
	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/settee/settee/internal/storage/disk"
)

const (
	dir          = "/log"
	member       = 0x5e77ee
	smallSegment = 1000
)

func options(files vfs.FS) Options { return Options{FS: files, Dir: dir, SegmentBytes: smallSegment} }

func create(t testing.TB, files vfs.FS) *Log {
	require.NoError(t, disk.MakeDir(files, dir))
	l, err := Open(options(files), func() uint64 { return member })
	require.NoError(t, err)
	return l
}

// open opens a log. If it has to make a new one, that is another member's.
func open(files vfs.FS) (*Log, error) {
	return Open(options(files), func() uint64 { return member + 1 })
}

func reopen(t testing.TB, l *Log) *Log {
	t.Helper()
	require.NoError(t, l.Close())
	l, err := open(l.opts.FS)
	require.NoError(t, err)
	return l
}

// entry is one of Raft's, in a form that compares and prints.
type entry struct {
	Position
	kind raftpb.EntryType
	data string
}

// run returns entries of a term, with data that tell each from any other.
func run(first, last, term uint64, size int) (entries []entry) {
	for index := first; index <= last; index++ {
		data := bytes.Repeat(fmt.Appendf(nil, "%d.%d ", term, index), size/4+1)[:size]
		entries = append(entries, entry{Position{index, term}, raftpb.EntryType(index % 2), string(data)})
	}
	return entries
}

func write(l *Log, hard HardState, entries []entry) error {
	var list []*raftpb.Entry
	for _, e := range entries {
		list = append(list, &raftpb.Entry{Index: &e.Index, Term: &e.Term, Type: &e.kind, Data: []byte(e.data)})
	}
	if err := l.Append(hard, list); err != nil {
		return err
	}
	return l.Sync()
}

// writeEach gives each entry a record of its own.
func writeEach(t testing.TB, l *Log, entries []entry) {
	for i, e := range entries {
		require.NoError(t, write(l, HardState{Term: e.Term, Commit: e.Index - 1}, entries[i:i+1]))
	}
}

func contents(t testing.TB, l *Log) (entries []entry) {
	t.Helper()
	list, err := l.Entries(l.Base().Index+1, l.Last().Index+1, math.MaxUint64)
	require.NoError(t, err)
	for _, e := range list {
		entries = append(entries, entry{Position{e.GetIndex(), e.GetTerm()}, e.GetType(), string(e.Data)})
	}
	return entries
}

func names(t testing.TB, files vfs.FS) []string {
	list, err := files.List(dir)
	require.NoError(t, err)
	return list
}

func TestReopen(t *testing.T) {
	for name, files := range map[string]vfs.FS{"in memory": vfs.NewMem(), "on disk": vfs.Default} {
		t.Run(name, func(t *testing.T) {
			opts := Options{FS: files, Dir: t.TempDir(), SegmentBytes: smallSegment}
			require.NoError(t, files.MkdirAll(opts.Dir, 0o700))
			l, err := Open(opts, func() uint64 { return member })
			require.NoError(t, err)
			require.Zero(t, l.Last())
			want := append(run(1, 30, 1, 100), run(31, 33, 2, 0)...)
			writeEach(t, l, want)
			require.NoError(t, write(l, HardState{3, 9, 32}, nil))
			require.Equal(t, want, contents(t, l))
			require.NoError(t, l.Close())

			l, err = Open(opts, func() uint64 { return member + 1 })
			require.NoError(t, err)
			require.EqualValues(t, member, l.Member())
			require.Equal(t, HardState{3, 9, 32}, l.HardState())
			require.Equal(t, want, contents(t, l))
			require.NoError(t, l.Close())
		})
	}
}

func TestOnlyWhatIsSyncedCounts(t *testing.T) {
	l := create(t, vfs.NewMem())
	writeEach(t, l, run(1, 2, 1, 10))
	require.NoError(t, write(l, HardState{Term: 1, Commit: 2}, nil))
	require.NoError(t, l.Append(HardState{}, []*raftpb.Entry{{Index: new(uint64(3)), Term: new(uint64(1))}}))
	require.Equal(t, Position{2, 1}, l.Last())

	l = reopen(t, l)
	require.Equal(t, Position{2, 1}, l.Last())
	require.Equal(t, HardState{Term: 1, Commit: 1}, l.HardState(), "a commit index alone is not worth an fsync")
	require.NoError(t, write(l, HardState{1, 5, 1}, nil))
	require.Equal(t, HardState{1, 5, 1}, reopen(t, l).HardState(), "a vote is")
}

func TestAnEntryReplacesAllFromItsIndexOn(t *testing.T) {
	l := create(t, vfs.NewMem())
	writeEach(t, l, run(1, 30, 1, 100))
	require.NoError(t, write(l, HardState{Term: 2}, run(4, 5, 2, 50)))
	want := append(run(1, 3, 1, 100), run(4, 5, 2, 50)...)
	require.Equal(t, want, contents(t, l))
	require.Equal(t, want, contents(t, reopen(t, l)))
}

func TestReadsAnswerAsRaftExpects(t *testing.T) {
	const each = 100 + entryOverhead
	l := create(t, vfs.NewMem())
	require.NoError(t, l.Reset(Position{10, 2}))
	writeEach(t, l, run(11, 30, 3, 100))
	l.Release(20) // so that some come from the files, and some from memory

	for index, want := range map[uint64]struct {
		term uint64
		err  error
	}{9: {0, raft.ErrCompacted}, 10: {2, nil}, 11: {3, nil}, 30: {3, nil}, 31: {0, raft.ErrUnavailable}} {
		term, err := l.Term(index)
		require.Equal(t, want.err, err, "Raft compares these with ==")
		require.Equal(t, want.term, term)
	}
	_, err := l.Entries(10, 12, each)
	require.Equal(t, raft.ErrCompacted, err)
	_, err = l.Entries(11, 32, each)
	require.Equal(t, raft.ErrUnavailable, err)
	for limit, want := range map[uint64]int{0: 1, 2*each - 1: 1, 2 * each: 2, 15 * each: 15, math.MaxUint64: 20} {
		entries, err := l.Entries(11, 31, limit)
		require.NoError(t, err)
		require.Len(t, entries, want)
	}
	require.Equal(t, run(11, 30, 3, 100), contents(t, l))

	require.Equal(t, []int64{20 * each, 5 * each, 0, 0}, []int64{l.BytesAfter(0), l.BytesAfter(25), l.BytesAfter(30), l.BytesAfter(99)})
	require.Equal(t, []uint64{30, 25, 24, 10}, []uint64{l.Tail(0), l.Tail(5 * each), l.Tail(5*each + 1), l.Tail(99 * each)})
}

func TestCutDropsWholeSegments(t *testing.T) {
	files := vfs.NewMem()
	l := create(t, files)
	writeEach(t, l, run(1, 30, 1, 100)) // seven to a segment
	require.False(t, l.Cuttable(6))
	require.NoError(t, l.Cut(6))
	require.Zero(t, l.Base())

	require.True(t, l.Cuttable(7))
	require.NoError(t, l.Cut(20))
	require.ElementsMatch(t, []string{"0000000003.raft", "0000000004.raft", "0000000005.raft", spareName}, names(t, files))
	require.Equal(t, Position{14, 1}, l.Base())
	l = reopen(t, l)
	require.Equal(t, run(15, 30, 1, 100), contents(t, l))

	require.NoError(t, l.Cut(30))
	require.Equal(t, run(29, 30, 1, 100), contents(t, reopen(t, l)), "the last segment stays")
}

func TestAReusedFileShowsNoneOfItsOldRecords(t *testing.T) {
	l := create(t, vfs.NewMem())
	for _, e := range run(1, 60, 1, 100) { // of one size, so old records lie where new ones would
		writeEach(t, l, []entry{e})
		require.NoError(t, l.Cut(e.Index))
		l = reopen(t, l)
		require.Equal(t, e.Position, l.Last())
		require.LessOrEqual(t, len(names(t, l.opts.FS)), 2)
	}
}

func TestResetKeepsTheMemberAndItsVote(t *testing.T) {
	l := create(t, vfs.NewMem())
	writeEach(t, l, run(1, 30, 1, 100))
	require.NoError(t, cmp.Or(l.Append(HardState{4, 9, 20}, nil), l.Reset(Position{20, 3})))
	l = reopen(t, l)
	require.EqualValues(t, member, l.Member())
	require.Equal(t, HardState{4, 9, 20}, l.HardState())
	require.Equal(t, Position{20, 3}, l.Base())
	require.Equal(t, Position{20, 3}, l.Last())
}

func TestRemoveEndsTheMember(t *testing.T) {
	l := create(t, vfs.NewMem())
	writeEach(t, l, run(1, 30, 1, 100))
	require.NoError(t, cmp.Or(l.Cut(7), l.Close(), Remove(l.opts)))
	l, err := open(l.opts.FS) // in the file of the old member's first segment
	require.NoError(t, err)
	l = reopen(t, l)
	require.EqualValues(t, member+1, l.Member())
	require.Zero(t, l.Last())
	require.Zero(t, l.HardState())
}

func TestALongAppendTakesBoundedMemory(t *testing.T) {
	l := create(t, vfs.NewMem())
	want := run(1, 12, 1, 1<<20)
	require.NoError(t, write(l, HardState{Term: 1}, want))
	var held int
	for _, p := range l.places {
		held += len(p.entry.GetData())
	}
	require.Positive(t, held)
	require.LessOrEqual(t, held, cacheBytes)
	require.Less(t, cap(l.record), 2*recordBytes)
	require.True(t, slices.Equal(want, contents(t, reopen(t, l))))
}
