package store

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
)

// commitLazily is commit as a flusher does it, with the counts of one collection.
func (f *fixture) commitLazily(id document.CollectionID) *Checkpoint {
	cp := f.cp
	cp.Stats = []CollectionStats{{id, f.ledger.Open[id].Stats}}
	f.storeLazily(&cp)
	f.cp = Checkpoint{VBucket: cp.VBucket, After: cp.High}
	return &cp
}

func (f *fixture) storeLazily(cp *Checkpoint) {
	b := f.NewBatch()
	defer b.Close()
	b.AddCheckpointLazily(cp)
	require.NoError(f.t, b.Commit(Synced))
}

func (f *fixture) slots() map[string][]byte { return f.dump(PrefixRange([]byte{kindJournal}), 0) }

// Whatever comes between, short checkpoints must leave what full ones would have.
func TestJournalChangesNothing(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random, lazy, eager := rand.New(rand.NewPCG(seed, 0)), newFixture(t), newFixture(t)
			both := func(change func(*fixture)) { change(lazy); change(eager) }
			both(func(f *fixture) { f.edit(create("carts")); f.commit(Synced) })
			lagged := 0
			for step := range 600 {
				id, key, value := document.CollectionID(8*random.IntN(2)), fmt.Sprint(random.IntN(50)), fmt.Sprint(step)[:random.IntN(2)]
				both(func(f *fixture) { f.cp.MaxCAS++; f.put(id, key, value) })
				eager.commit(Synced)
				cp := lazy.commitLazily(id)
				if lazy.Lagging(1) {
					lagged++
				}
				switch random.IntN(60) {
				case 0: // as a flusher does after a panic
					lazy.storeLazily(cp)
					continue
				case 1:
					both(func(f *fixture) { f.edit(flush("carts")) })
					eager.commit(Synced)
					lazy.storeLazily(&lazy.cp)
					lazy.cp = Checkpoint{VBucket: lazy.cp.VBucket, After: lazy.cp.High}
				case 2:
					lazy.crash()
					require.Empty(t, lazy.slots())
				case 3: // as for a view
					lazy.store(&lazy.cp, Synced)
				default:
					continue
				}
				lazy.checkLedger()
				record, err := lazy.vbucket(1)
				require.NoError(t, err)
				require.Equal(t, eager.cp.VBucket, record)
				require.Equal(t, eager.changes(eager.view(), 0), lazy.changes(lazy.view(), 0))
			}
			require.Greater(t, lagged, 500)
			require.LessOrEqual(t, len(lazy.slots()), entriesPerFiling)
		})
	}
}

func TestNotesOfAnEarlierIncarnationAreIgnored(t *testing.T) {
	f := newFixture(t)
	f.commit(Synced)
	f.put(0, "old", "1")
	f.commitLazily(0)
	emptied := VBucket{Partition: Partition{VBucket: 1, Incarnation: 1}, State: document.Replica}
	f.storeLazily(&Checkpoint{VBucket: emptied, Failover: document.FailoverLog{NewBranch(0)}})
	require.Len(t, f.slots(), 1)
	f.crash()
	loaded, err := f.Load(1)
	require.NoError(t, err)
	require.Equal(t, emptied, loaded.VBucket)
	require.Zero(t, loaded.Ledger.Open[0].Usage)
}

func TestGapInTheJournalIsCorruption(t *testing.T) {
	f := newFixture(t)
	f.commit(Synced)
	for _, key := range []string{"a", "b"} {
		f.put(0, key, "1")
		f.commitLazily(0)
	}
	require.NoError(t, f.Write([]Change{{Kind: Delete, Key: journalKey(0)}}, Synced))
	require.PanicsWithError(t, `the store is corrupt, so restore it from a backup or promote a replica: record "v\x00\x01": the journal does not go on from it`,
		func() { _ = f.replayJournal() })
}

func TestSlotIsKeptUntilEveryVBucketHasFiled(t *testing.T) {
	f := newFixture(t)
	var high [2]document.Seqno
	commit := func(add func(*Batch, *Checkpoint), ids ...document.VBucketID) {
		b := f.NewBatch()
		defer b.Close()
		for _, id := range ids {
			high[id]++
			it := document.Item{Key: fmt.Append(nil, high[id]), Meta: document.Meta{State: document.Live, Seqno: high[id]}}
			add(b, &Checkpoint{
				VBucket: VBucket{Partition: Partition{VBucket: id}, High: high[id]}, After: high[id] - 1, Writes: []Write{{Item: it}},
				Stats: []CollectionStats{{Stats: collections.Stats{Usage: document.Usage{Items: int64(high[id])}}}},
			})
		}
		require.NoError(t, b.Commit(Synced))
	}
	commit((*Batch).AddCheckpoint, 0, 1)
	commit((*Batch).AddCheckpointLazily, 0, 1)
	for range 3 {
		commit((*Batch).AddCheckpoint, 0)
		commit((*Batch).AddCheckpointLazily, 0)
	}
	require.Len(t, f.slots(), 2)
	f.crash()
	for id, want := range high {
		loaded, err := f.Load(document.VBucketID(id))
		require.NoError(t, err)
		require.Equal(t, want, loaded.High)
		require.EqualValues(t, want, loaded.Ledger.Open[0].Items)
	}
}
