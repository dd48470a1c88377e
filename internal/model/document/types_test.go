package document

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// The expected values came from gocbcore v10.8.1, whose mapping is not exported.
func TestVBucketOf(t *testing.T) {
	for key, want := range map[string][3]VBucketID{
		"a":              {183, 55, 4},
		"Hello":          {977, 17, 6},
		"user::1001":     {300, 44, 1},
		"_txn:atr-0-#14": {0, 0, 4},
		"é世":             {879, 47, 1},
		"\x00\xff":       {219, 27, 0},
	} {
		k := []byte(key)
		require.Equal(t, want, [3]VBucketID{VBucketOf(k, 1024), VBucketOf(k, 64), VBucketOf(k, 7)}, "%q", key)
		require.Zero(t, VBucketOf(k, 1))
	}
}

func TestTimes(t *testing.T) {
	require.Equal(t, Time(10), TimeOf(time.Unix(10, 999_999_999)))
	require.Equal(t, Time(15), Time(10).Add(5))
	require.Equal(t, Time(math.MaxUint32), Time(10).Add(math.MaxUint32))
	require.Equal(t, Seconds(1), SecondsOf(1999*time.Millisecond))
	require.Equal(t, Seconds(math.MaxUint32), SecondsOf(math.MaxInt64))
	for _, c := range [][3]Time{{0, 0, 0}, {0, 5, 5}, {5, 0, 5}, {4, 5, 4}, {5, 4, 4}} {
		require.Equal(t, c[2], Earliest(c[0], c[1]), "%v", c)
	}
}
