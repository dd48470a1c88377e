package streams

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/test/testbed"
)

func TestAReplicaFollowsItsSourcesLeader(t *testing.T) {
	t.Parallel()
	source := start(t)
	f := testbed.NewFacade(t, source.Node, nil)
	replica := follow(t, source, func(c *config.Config) { c.Buckets[0].ReplicaOf.Address = f.Nodes[1] })
	for i, failover := range []func(){
		func() {},
		func() { f.Lead(1) },
		func() { f.Kill(1); f.Lead(2) }, // the seed
		func() { f.Freeze(2); f.Lead(0) },
	} {
		failover()
		source.set(0, strconv.Itoa(i), "v")
		replica.awaitCopyOf(source)
	}
	require.Zero(t, replica.rollbacks())
}
