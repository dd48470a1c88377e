package transactions

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/protocol"
	"github.com/settee/settee/internal/testbed"
)

// sameExpiry returns a touch that leaves a document without an expiry as it is.
func sameExpiry(c *testbed.Conn, op protocol.Opcode, key string) *protocol.Packet {
	p := c.Keyed(op, testbed.Carts, key)
	p.Extras = make([]byte, 4)
	return p
}

func TestDurableTouchThatChangesNothingWaitsForTheDisk(t *testing.T) {
	t.Parallel()
	n, g := startGated(t)
	c := n.Connect(protocol.FeatureUnordered)
	for _, op := range []protocol.Opcode{protocol.OpTouch, protocol.OpGetAndTouch} {
		g.shut()
		cas := c.OK(c.Set(testbed.Carts, "k", "1")).CAS
		require.Equal(t, cas, c.OK(sameExpiry(c, op, "k")).CAS)
		c.Post(testbed.Durable(sameExpiry(c, op, "k")), c.Get(testbed.Carts, "k"))
		require.Equal(t, protocol.OpGet, c.Next().Opcode, "the touch was answered before the fsync")
		g.open()
		touched := c.Next()
		require.NoError(t, touched.Err())
		require.Equal(t, cas, touched.CAS)
		g.shut()
		c.OK(testbed.Durable(sameExpiry(c, op, "k"))) // which has nothing to wait for
		g.open()
	}
}
