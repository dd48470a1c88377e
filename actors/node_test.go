package actors

import (
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
)

func startInMemory(t *testing.T) *Node {
	n, err := Start(Options{Config: config.Default(), Log: hclog.NewNullLogger(), FS: vfs.NewMem(), Now: time.Now, Fatal: func(err error) { panic(err) }})
	require.NoError(t, err)
	return n
}

// The other kinds of actor can be reached from outside, and internal/test/e2e/faults
// makes each of them panic.
func TestNodeKeepsItsBucketsThroughAPanic(t *testing.T) {
	n := startInMemory(t)
	require.ErrorIs(t, actorkit.Tell(n.supervisor, &actorkit.Fault{}), actorkit.ErrPanicked)
	require.NoError(t, n.Bucket("default").VBuckets.Sync())
	require.NoError(t, n.open(config.NewBucket("other")))
	require.NoError(t, n.Bucket("other").VBuckets.Sync())
	require.Empty(t, n.Failed())
	require.NoError(t, n.Close())
}

func TestClosedNodeDoesNotPassForAnEmptyOne(t *testing.T) {
	n := startInMemory(t)
	buckets, err := n.SettledBuckets()
	require.NoError(t, err)
	require.Len(t, buckets, 1)
	require.False(t, n.Closing())
	require.NoError(t, n.Close())
	_, err = n.SettledBuckets()
	require.ErrorIs(t, err, actorkit.ErrStopped)
	require.True(t, n.Closing())
}
