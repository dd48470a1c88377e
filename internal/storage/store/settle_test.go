package store

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestQuietStoreFreesWhatRewritesHide(t *testing.T) {
	values := spread{8, 1, 40, 1 << 20, false}
	f := roomyFixture(t, values)
	f.load(values)
	require.NoError(t, f.db.Flush())
	require.NoError(t, f.Settle(t.Context()))
	require.InEpsilon(t, 2*values.bytes(), f.tableBytes(), 0.01, "it has just been written to")
	require.NoError(t, f.Settle(t.Context()))
	require.InEpsilon(t, values.bytes(), f.tableBytes(), 0.01)
}
