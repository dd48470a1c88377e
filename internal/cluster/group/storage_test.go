package group

import (
	"cmp"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/settee/settee/internal/cluster/raftlog"
	"github.com/settee/settee/internal/storage/disk"
	"github.com/settee/settee/internal/test/crashfs"
)

const founderID MemberID = 7

// openAgain opens a member's files. If it has to make a new member, that has another ID.
func openAgain(d *crashfs.Disk) (*Storage, error) {
	return OpenStorage(modelFiles(d, func() MemberID { return founderID + 1 }, func(*modelState) {}))
}

func foundAlone(t *testing.T) (*crashfs.Disk, *Storage) {
	d := crashfs.New()
	require.NoError(t, makeDataDir(d))
	s, err := OpenStorage(modelFiles(d, func() MemberID { return founderID }, func(*modelState) {}))
	require.NoError(t, err)
	require.NoError(t, s.Found(Peers{{founderID, "a", true}}, []byte("first")))
	return d, s
}

// A process that is killed leaves names that its successor sees, and that the disk may lack.
func TestAnInstallSurvivesAKillAndThenAPowerCut(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	later := Applied{Index: 9, Term: 2, Members: Peers{{founderID, "a", true}}}
	for kill, killed := 1, true; killed; kill++ {
		for cut, interrupted := 1, true; interrupted; cut++ {
			for range 5 { // as the disk keeps another share of what was unsynced
				d, s := foundAlone(t)
				require.NoError(t, s.Stage(later.Index, func(dir string) error { return image{founded, later.Encode()}.writeTo(d, dir) }))
				d.FailAt(kill, crashfs.BadWrite)
				killed = s.Append([]*raftpb.Message{{Term: new(uint64(later.Term)), Snapshot: later.Snapshot()}}) != nil

				d.FailAt(cut, crashfs.PowerCut)
				_, err := openAgain(d)
				interrupted = err != nil

				s, err = openAgain(d.Reboot(rng))
				require.NoError(t, err)
				require.Empty(t, s.Lost, "killed at write %d, and cut at write %d of the next start", kill, cut)
				require.Equal(t, founderID, s.ID())
				require.Equal(t, s.log.Base(), s.Applied().position())
				require.True(t, killed || s.Applied().Index == later.Index)
			}
		}
	}
}

func TestADamagedLogSaysWhatToDo(t *testing.T) {
	d, s := foundAlone(t)
	const segment = logDir + "/0000000002.raft"
	require.NoError(t, cmp.Or(s.Close(), crashfs.WriteFile(d, segment, []byte("rubbish"))))
	_, err := openAgain(d)
	require.ErrorIs(t, err, raftlog.ErrDamaged)
	require.ErrorContains(t, err, "move "+logDir+" away")
	left, err := disk.ReadFile(d, segment)
	require.NoError(t, err)
	require.Equal(t, "rubbish", string(left))

	require.NoError(t, d.Rename(logDir, "/damaged"))
	s, err = openAgain(d)
	require.NoError(t, err)
	require.NotEqual(t, founderID, s.ID(), "a member that has lost its log must never vote again")
	require.Zero(t, s.Applied())
}

func TestAnEntryOfALaterReleaseStopsTheMember(t *testing.T) {
	for _, data := range [][]byte{{entryVersion + 1, byte(kindBatch)}, {entryVersion, byte(kindAdvice + 1)}, {entryVersion}} {
		_, s := foundAlone(t)
		_, err := s.Apply([]*raftpb.Message{{Entries: []*raftpb.Entry{{Index: new(uint64(2)), Term: new(uint64(1)), Data: data}}}})
		require.ErrorContains(t, err, "entry 2 of the log was written by a later release")
		require.EqualValues(t, 1, s.Applied().Index)
	}
}
