package store

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/schema"
)

func TestCountsWithoutAPurgeSeqnoAssumeTheWorst(t *testing.T) {
	f := newFixture(t)
	for _, test := range []struct{ kept, high, want uint64 }{{0, 3, 3}, {0, 9, 5}, {1, 9, 0}, {3, 9, 2}} {
		vb := VBucket{State: document.Active, High: 9, Purge: 5}
		b := f.NewBatch()
		b.setVBucket(&vb)
		b.set(vb.statsKey(0), schema.Encode(&schema.CollectionStatsT{HighSeqno: test.high, KeptSeqno: test.kept}))
		require.NoError(t, b.Commit(Synced))
		b.Close()
		loaded, err := f.Load(0)
		require.NoError(t, err)
		require.EqualValues(t, test.want, loaded.Ledger.Open[0].Purged, "%+v", test)
	}
}
