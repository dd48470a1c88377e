package documents

import (
	"runtime"
	"strings"
	"testing"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// The daemon is in this process. None of the writes is stored, so only a
// connection could keep their bytes alive.
func TestIdleConnectionKeepsNoLargeRequest(t *testing.T) {
	const size = 8 << 20
	live := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	n, value := testbed.Start(t), strings.Repeat("v", size)
	before := live()
	for status, spoil := range map[protocol.Status]func(*protocol.Packet){
		protocol.StatusNotFound:     func(p *protocol.Packet) { p.Opcode = protocol.OpReplace },
		protocol.StatusInvalid:      func(p *protocol.Packet) { p.Extras = p.Extras[:4] },
		protocol.StatusNotMyVBucket: func(p *protocol.Packet) { p.VBucket = 9999 },
	} {
		c := n.Connect()
		p := c.Set(carts, "k", value)
		spoil(p)
		c.Expect(status, p)
	}
	testbed.Eventually(t, "the requests are garbage", func() bool { return live()-before < size/2 })
	runtime.KeepAlive(value)
}
