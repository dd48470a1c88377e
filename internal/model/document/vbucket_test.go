package document

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestFailoverLog(t *testing.T) {
	require.Zero(t, FailoverLog(nil).UUID())
	log := FailoverLog(nil).With(Branch{1, 0}).With(Branch{2, 10}).With(Branch{3, 20})
	require.Equal(t, FailoverLog{{3, 20}, {2, 10}, {1, 0}}, log)
	require.Equal(t, UUID(3), log.UUID())

	for uuid, want := range map[UUID]Seqno{3: 25, 2: 20, 1: 10} {
		end, ok := log.End(uuid, 25)
		require.True(t, ok)
		require.Equal(t, want, end)
	}
	_, ok := log.End(4, 25)
	require.False(t, ok)

	require.Equal(t, FailoverLog{{4, 10}, {3, 10}, {2, 10}, {1, 0}}, log.With(Branch{4, 10}), "a lost branch is left empty")
	require.Equal(t, FailoverLog{{3, 20}, {2, 10}, {1, 0}}, log, "changed in place")
}

func TestWhereTwoLogsAgree(t *testing.T) {
	log := FailoverLog{{3, 20}, {2, 10}, {1, 5}}
	for seqno, want := range map[Seqno]UUID{21: 3, 20: 2, 10: 1, 2: 1} {
		require.Equal(t, want, log.At(seqno), "at %d", seqno)
	}
	for want, other := range map[Branch]FailoverLog{
		{3, MaxSeqno}: log,
		{3, 30}:       log.With(Branch{4, 30}),
		{2, 20}:       log[1:],
		{2, 15}:       log[1:].With(Branch{4, 15}),
		{}:            {{4, 0}},
	} {
		uuid, through, ok := log.Common(other)
		require.Equal(t, want, Branch{uuid, through})
		require.Equal(t, want != Branch{}, ok)
	}
}

func TestFailoverLogDropsItsOldest(t *testing.T) {
	var log FailoverLog
	for i := range 300 {
		log = log.With(Branch{UUID(i + 1), Seqno(i)})
	}
	require.Len(t, log, maxBranches)
	require.Equal(t, Branch{45, 44}, log[maxBranches-1])
	require.Len(t, log.Shown(), 25)
	require.Equal(t, Branch{300, 299}, log.Shown()[0])

	for i := range 1000 {
		log = log.With(Branch{UUID(1000 + i), 500})
	}
	require.Len(t, log, maxBranches)
	end, ok := log.End(300, 500)
	require.True(t, ok, "starts without a write pushed out the last branch that had one")
	require.EqualValues(t, 500, end)
}
