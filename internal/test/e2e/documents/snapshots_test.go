package documents

import (
	"encoding/binary"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/api/scan"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func openSnapshot() *protocol.Packet { return testbed.Text(protocol.OpSnapshotOpen, "") }

// snapshotPage returns the CAS of each document of a page, and what ends it.
func snapshotPage(c *testbed.Conn, request string) (map[string]uint64, string) {
	found := map[string]uint64{}
	r := c.OK(testbed.Text(protocol.OpSnapshotScan, request))
	for ; len(r.Key) > 0; r = c.Next() {
		found[string(r.Key)] = r.CAS
	}
	return found, string(r.Value)
}

func TestSnapshotHidesTheExpiredAndTheCASOfTheLocked(t *testing.T) {
	n := testbed.Start(t)
	c := n.Connect()
	c.OK(testbed.Expiring(c.Set(carts, "expired", "1"), 10))
	n.Advance(time.Minute)
	free := c.OK(testbed.Expiring(c.Set(carts, "free", "1"), 10)).CAS
	c.OK(c.Set(carts, "locked", "1"))
	c.OK(like(c.Get(carts, "locked"), protocol.OpGetAndLock, binary.BigEndian.AppendUint32(nil, 30)))
	c.OK(openSnapshot())
	n.Advance(20 * time.Second)

	found, end := snapshotPage(c, `{"collection":"8","limit":1}`)
	require.Equal(t, map[string]uint64{"free": free}, found)
	require.JSONEq(t, `{"count":1,"more":true}`, end)
	found, end = snapshotPage(c, `{"collection":"8"}`) // which does not go on from the last
	require.Equal(t, map[string]uint64{"free": free, "locked": uint64(document.LockedCAS)}, found)
	require.JSONEq(t, `{"count":2,"more":false}`, end)
}

func TestSnapshotsAreBounded(t *testing.T) {
	n := testbed.Start(t)
	c := n.Connect()
	for _, op := range []protocol.Opcode{protocol.OpSnapshotKeep, protocol.OpSnapshotClose} {
		c.Expect(protocol.StatusNotFound, testbed.Text(op, ""))
	}
	c.Expect(protocol.StatusNotFound, testbed.Text(protocol.OpSnapshotScan, `{"collection":"8"}`))
	c.OK(openSnapshot())
	c.OK(openSnapshot())
	require.Equal(t, 1, stat(t, c, "open_snapshots"))
	c.Expect(protocol.StatusUnknownCollection, testbed.Text(protocol.OpSnapshotScan, `{"collection":"ff"}`))
	c.Expect(protocol.StatusInvalid, testbed.Text(protocol.OpSnapshotScan, `{"collection":"8","strat":"a"}`))

	for range scan.MaxSnapshots - 1 {
		n.Connect().OK(openSnapshot())
	}
	late := n.Connect()
	late.Expect(protocol.StatusBusy, openSnapshot())
	c.OK(testbed.Text(protocol.OpQuit, ""))
	testbed.Eventually(t, "a snapshot has ended with its connection", func() bool { return late.Do(openSnapshot()).Status == protocol.StatusOK })
}
