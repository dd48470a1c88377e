package documents

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

func TestDelayedFlush(t *testing.T) {
	n := testbed.Start(t)
	c, asker := n.Connect(), n.Dial(wire.Options{})
	c.OK(c.Set(0, "k", "1"))
	c.OK(c.Set(carts, "k", "1"))
	asker.OK(&protocol.Packet{Opcode: protocol.OpFlush, Extras: u32(3600)})
	c.OK(c.Get(0, "k"))

	asked := time.Now()
	asker.OK(&protocol.Packet{Opcode: protocol.OpFlush, Extras: u32(1)})
	require.NoError(t, asker.Close())
	testbed.Eventually(t, "the document has gone", func() bool { return c.Do(c.Get(0, "k")).Status == protocol.StatusNotFound })
	require.GreaterOrEqual(t, time.Since(asked), time.Second)
	c.OK(c.Get(carts, "k"))

	testbed.DialLines(t, n.KV).Expect("set k 0 0 1|x|flush_all 3600|", "STORED|OK|")
	n.Restart()
	require.Contains(t, n.Log.String(), "a delayed flush is dropped")
	testbed.DialLines(t, n.KV).Expect("mg k|", "HD|")
}
