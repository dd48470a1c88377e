package store

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestReclaimLeavesLittleInLogs(t *testing.T) {
	for _, mebibytes := range []int{2, 3, 5, 16} {
		t.Run(fmt.Sprint(mebibytes, "MiB"), func(t *testing.T) {
			f := newFixture(t)
			for i := range 16 * mebibytes {
				f.put(0, fmt.Sprint(i), strings.Repeat("v", 64<<10))
				f.commit(Synced)
			}
			require.NoError(t, f.CompactAll(t.Context()))

			names, err := f.disk.List("/bucket")
			require.NoError(t, err)
			var size int64
			for _, name := range names {
				if info, err := f.disk.Stat("/bucket/" + name); err == nil && strings.HasSuffix(name, ".log") {
					size += info.Size()
				}
			}
			require.Less(t, size, int64(1<<20))
		})
	}
}
