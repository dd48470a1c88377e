package faults

import (
	"math/rand/v2"
	"net/http"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// TestPowerLossAtEveryStepOfALife loses power at each write and sync of a first
// start, the making and dropping of a bucket, a restart and a stop. Every such
// disk must start, with all that had been promised by then.
func TestPowerLossAtEveryStepOfALife(t *testing.T) {
	t.Parallel()
	const empty, written, made, dropping, dropped, stopped = 0, 1, 2, 3, 4, 5
	type remains struct {
		disk  *vfs.MemFS
		stage int
	}
	var mu sync.Mutex
	var left []remains
	n, stage, rng := testbed.New(t), empty, rand.New(rand.NewPCG(1, 0))
	n.Options.Config.Buckets[0].VBuckets = 1
	n.Intercept(func(op errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			left = append(left, remains{n.PowerLoss(50*rng.IntN(3), rng.Uint64()), stage})
		}
		return nil
	})
	reach := func(next int) {
		mu.Lock()
		defer mu.Unlock()
		stage = next
	}
	n.Start()
	c := anonymous(n)
	c.OK(testbed.Durable(c.Set(testbed.Carts, "durable", "v")))
	reach(written)
	status, body := n.Request(http.MethodPost, "/pools/default/buckets", "name=made&ramQuotaMB=100&numVBuckets=1")
	require.Equal(t, http.StatusAccepted, status, body)
	reach(made)
	n.Restart()
	reach(dropping)
	require.NoError(t, n.DropBucket("made"))
	reach(dropped)
	c = anonymous(n)
	c.OK(c.Set(testbed.Carts, "plain", "v"))
	n.Stop()
	left = append(left, remains{n.PowerLoss(0, 0), stopped})

	after := testbed.New(t)
	after.Options.Config.Users, after.Options.Config.Buckets[0].VBuckets = nil, 1
	for i, r := range left {
		after.Options.Config.Listen = testbed.Config().Listen
		after.StartOn(r.disk)
		c := anonymous(after)
		for key, from := range map[string]int{"durable": written, "plain": stopped} {
			require.True(t, r.stage < from || c.Do(c.Get(testbed.Carts, key)).Status == protocol.StatusOK, "step %d has lost the %s write", i, key)
		}
		if r.stage != written && r.stage != dropping {
			require.Equal(t, r.stage == made, after.Bucket("made") != nil, "step %d", i)
		}
		require.NoError(t, c.Close())
	}
	t.Logf("%d disks", len(left))
}
