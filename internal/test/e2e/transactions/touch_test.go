package transactions

import (
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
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

func TestCommitVouchesForWhatATouchFound(t *testing.T) {
	t.Parallel()
	n, g := startGated(t)
	c, other := connect(n), connect(n)
	g.shut()
	put(c, "k", "1")
	c.OK(begin(keyLock("k")))
	c.Post(sameExpiry(c, protocol.OpTouch, "k"), commit())
	require.NoError(t, c.SetReadDeadline(time.Now().Add(50*time.Millisecond)))
	_, err := c.Receive()
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)
	require.Equal(t, 1, stat(t, other, "open_transactions"))
	g.open()
	require.Equal(t, []protocol.Status{protocol.StatusOK, protocol.StatusOK}, []protocol.Status{c.Next().Status, c.Next().Status})
}
