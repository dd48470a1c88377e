package store

import (
	"fmt"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"
)

func TestMoreMemoryEvictsNothing(t *testing.T) {
	db, err := OpenDB(Options{FS: vfs.NewMem(), Dir: "/db", Memory: 25 << 20, MostMemory: 70 << 20, Log: hclog.NewNullLogger(), Fatal: func(err error) { panic(err) }})
	require.NoError(t, err)
	defer func() { require.NoError(t, db.Close()) }()
	key := func(i int) []byte { return fmt.Appendf(nil, "x%04d", i) }
	for i := range 1000 {
		require.NoError(t, db.db.Set(key(i), make([]byte, 100), nil))
	}
	require.NoError(t, db.db.Flush())
	misses := func() int64 {
		before := db.BlockMisses()
		for i := range 1000 {
			_, err := db.Get(key(i))
			require.NoError(t, err)
		}
		return db.BlockMisses() - before
	}
	require.Positive(t, misses())
	db.SetMemory(30 << 20)
	require.Zero(t, misses())
}
