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

	require.Equal(t, FailoverLog{{4, 10}, {2, 10}, {1, 0}}, log.With(Branch{4, 10}), "a lost branch is forgotten")
	require.Equal(t, FailoverLog{{3, 20}, {2, 10}, {1, 0}}, log, "changed in place")
}

func TestFailoverLogDropsItsOldest(t *testing.T) {
	var log FailoverLog
	for i := range 30 {
		log = log.With(Branch{UUID(i + 1), Seqno(i)})
	}
	require.Len(t, log, 25)
	require.Equal(t, Branch{30, 29}, log[0])
	require.Equal(t, Branch{6, 5}, log[24])
}
