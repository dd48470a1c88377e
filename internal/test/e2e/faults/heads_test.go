package faults

import (
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

// The blob files cannot be read here, so whatever succeeds did not need them.
func TestWriteDoesNotReadTheLargeValueThatItReplaces(t *testing.T) {
	t.Parallel()
	n, broken := failing(t, syscall.EIO, func(op errorfs.Op) bool {
		return op.Kind == errorfs.OpFileReadAt && strings.HasSuffix(op.Path, ".blob")
	})
	c, large := n.Connect(), strings.Repeat("x", 8<<10)
	versions := map[string]uint64{}
	for _, key := range []string{"set", "checked", "deleted", "kept"} {
		versions[key] = c.OK(c.Set(testbed.Carts, key, large)).CAS
	}
	c.OK(testbed.Expiring(c.Set(testbed.Carts, "brief", large), 60))
	require.NoError(t, actorkit.Tell(n.Default().Compactor, &messages.Compact{Full: true}))
	n.Restart()
	c = n.Connect()
	with := func(p *protocol.Packet, op protocol.Opcode, cas uint64) *protocol.Packet {
		p.Opcode, p.CAS = op, cas
		return p
	}

	broken.Store(true)
	c.OK(c.Set(testbed.Carts, "set", "1"))
	c.Expect(protocol.StatusExists, with(c.Set(testbed.Carts, "checked", "2"), protocol.OpReplace, versions["kept"]))
	c.OK(with(c.Set(testbed.Carts, "checked", "2"), protocol.OpReplace, versions["checked"]))
	c.OK(c.Delete(testbed.Carts, "deleted"))
	c.Expect(protocol.StatusExists, with(c.Set(testbed.Carts, "kept", "3"), protocol.OpAdd, 0))
	c.Expect(protocol.StatusInternal, c.Get(testbed.Carts, "kept"))
	broken.Store(false)

	require.Equal(t, large, valueOf(c, testbed.Carts, "kept"))
	n.Advance(time.Hour)
	c.OK(with(c.Set(testbed.Carts, "brief", "4"), protocol.OpAdd, 0))
	usage, err := n.Default().Census.CollectionUsage()
	require.NoError(t, err)
	require.Equal(t, document.Usage{Items: 4, Bytes: int64(len("set1checked2keptbrief4") + len(large)), Tombstones: 1}, usage[testbed.Carts])
}
