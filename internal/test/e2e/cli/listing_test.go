package cli

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/test/testbed"
)

func TestScanAndExportPassAnOpenTransaction(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	s.ok(`settee set a '{}' && settee set z '{}'`)
	require.NoError(t, s.client().Transact(t.Context(), []client.Lock{client.RangeLock("", "x", "")}, func(tx *client.Tx) error {
		for _, key := range []string{"x", "y", "z"} {
			if _, err := tx.Collection("").Upsert(t.Context(), key, []byte(strings.Repeat("uncommitted", 60_000))); err != nil {
				return err
			}
		}
		require.Equal(t, "a\t{}\n", s.ok("settee scan --limit 1"))
		require.Equal(t, "a\t{}\nz\t{}\n", s.ok("settee scan"))
		for _, flag := range []string{"", " --atomic"} {
			require.Equal(t, `{"id":"a"}`+"\n"+`{"id":"z"}`+"\n", s.ok("settee export --key id"+flag))
		}
		return nil
	}))
	require.Equal(t, "a\nx\ny\nz\n", s.ok("settee scan --keys"))
}
