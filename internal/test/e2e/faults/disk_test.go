package faults

import (
	"encoding/binary"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

// gauge is a disk with as much room as a test says.
type gauge struct {
	vfs.FS
	free *atomic.Uint64
}

func (g gauge) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: g.free.Load()}, nil
}

func TestNearlyFullDisk(t *testing.T) {
	t.Parallel()
	n := testbed.New(t)
	n.Options.Config.Buckets[0].SweepInterval = time.Hour // writes must not wait for that
	var free atomic.Uint64
	free.Store(1 << 30)
	n.Wrap = func(fs vfs.FS) vfs.FS { return gauge{fs, &free} }
	n.Start()
	c := n.Connect()
	fill(t, c, 10)

	free.Store(uint64(n.Options.Config.Limits.MinFreeDisk) - 1)
	write := c.Set(testbed.Orders, "k", "v")
	testbed.Eventually(t, "writes are refused", func() bool { return c.Do(write).Status != protocol.StatusOK })
	check := func() {
		refusal := c.Expect(protocol.StatusDiskFull, write)
		require.ErrorContains(t, refusal.Err(), "min_free_disk")
		requireFilled(t, c, 5)
	}
	check()
	c.OK(testbed.Durable(c.Delete(testbed.Carts, "key-9")))
	c.OK(beginOn(testbed.Carts))
	c.Expect(protocol.StatusDiskFull, c.Set(testbed.Carts, "k", "v"))
	c.OK(c.Delete(testbed.Carts, "key-8"))
	c.OK(bare(protocol.OpTxnCommit))

	n.Restart()
	c = n.Connect()
	check()
	c.Expect(protocol.StatusNotFound, c.Get(testbed.Carts, "key-8"))
	status, body := n.Request(http.MethodDelete, "/pools/default/buckets/default/scopes/shop/collections/carts", "")
	require.Equal(t, http.StatusOK, status, body)

	free.Store(1 << 30)
	testbed.Eventually(t, "writes resume", func() bool { return c.Do(write).Status == protocol.StatusOK })
}

// failing starts a node whose disk fails the chosen operations while the result is set.
func failing(t *testing.T, err error, chosen func(errorfs.Op) bool) (*testbed.Node, *atomic.Bool) {
	n, broken := testbed.New(t), new(atomic.Bool)
	n.Intercept(func(op errorfs.Op) error {
		if broken.Load() && chosen(op) {
			return err
		}
		return nil
	})
	n.Start()
	return n, broken
}

func isLog(op errorfs.Op) bool { return strings.HasSuffix(op.Path, ".log") }

func TestFailedLogIsNeverAcknowledged(t *testing.T) {
	failures := map[string]func(errorfs.Op) bool{
		"sync":  func(op errorfs.Op) bool { return isLog(op) && isSync(op) },
		"write": func(op errorfs.Op) bool { return isLog(op) && op.Kind == errorfs.OpFileWrite },
	}
	requests := map[string]func(*testbed.Conn) *protocol.Packet{
		"durable write": func(c *testbed.Conn) *protocol.Packet { return testbed.Durable(c.Set(testbed.Orders, "k", "v")) },
		"manifest": func(c *testbed.Conn) *protocol.Packet {
			return testbed.Text(protocol.OpSetManifest, `{"uid":"ff","scopes":[{"uid":"0","name":"_default","collections":[]}]}`)
		},
		"commit": func(c *testbed.Conn) *protocol.Packet {
			c.OK(beginOn(testbed.Orders))
			c.OK(c.Set(testbed.Orders, "k", "v"))
			return bare(protocol.OpTxnCommit)
		},
	}
	for failure, chosen := range failures {
		for request, prepare := range requests {
			t.Run(failure+" of a "+request, func(t *testing.T) {
				n, broken := failing(t, syscall.EIO, chosen)
				c := n.Connect()
				fill(t, c, 10)
				require.NoError(t, n.Default().VBuckets.Sync())
				p, d := prepare(c), n.Daemon
				broken.Store(true)
				c.Post(p)
				err := awaitFatal(t, n)
				require.ErrorIs(t, err, syscall.EIO)
				require.ErrorContains(t, err, "check the disk")

				// A round trip on another connection gives a wrong answer time to come.
				status, _ := testbed.Request(t, d.HTTP, http.MethodGet, "/pools", "")
				require.Equal(t, http.StatusOK, status)
				require.NoError(t, c.SetReadDeadline(time.Now().Add(10*time.Millisecond)))
				_, err = c.Receive()
				require.ErrorContains(t, err, "timeout")

				broken.Store(false)
				n.Crash()
				requireFilled(t, n.Connect(), 10)
			})
		}
	}
}

// Pebble would panic here with its locks held, and so hang every later write.
func TestFailedSwitchOfLogEndsTheProcess(t *testing.T) {
	for name, chosen := range map[string]func(errorfs.Op) bool{
		"create": func(op errorfs.Op) bool {
			return isLog(op) && (op.Kind == errorfs.OpCreate || op.Kind == errorfs.OpRename)
		},
		"sync of the directory": func(op errorfs.Op) bool { return isSync(op) && strings.HasSuffix(op.Path, testbed.Bucket) },
	} {
		t.Run(name, func(t *testing.T) {
			n, broken := failing(t, syscall.ENOSPC, chosen)
			c := n.Connect()
			fill(t, c, 10)
			require.NoError(t, n.Default().VBuckets.Sync())
			broken.Store(true)
			c.Post(c.Set(testbed.Orders, "larger than a memtable", strings.Repeat("x", 4<<20)))
			require.ErrorIs(t, awaitFatal(t, n), syscall.ENOSPC)
			broken.Store(false)
			n.Crash()
			requireFilled(t, n.Connect(), 10)
		})
	}
}

// What a table would hold is still in the log, so Pebble can try again.
func TestFailedTableIsWrittenAgain(t *testing.T) {
	t.Parallel()
	for name, kind := range map[string]errorfs.OpKind{"create": errorfs.OpCreate, "write": errorfs.OpFileWrite, "sync": errorfs.OpFileSyncData} {
		for _, suffix := range []string{".sst", ".blob"} {
			t.Run(name+suffix, func(t *testing.T) {
				n, broken := failing(t, syscall.ENOSPC, func(op errorfs.Op) bool { return op.Kind == kind && strings.HasSuffix(op.Path, suffix) })
				c, separated := n.Connect(), strings.Repeat("v", 1000)
				fill(t, c, 100)
				c.OK(c.Set(testbed.Orders, "k", separated))
				broken.Store(true)
				compacted := actorkit.Post(n.Default().Compactor, &messages.Compact{Full: true})
				testbed.Eventually(t, "the failure is logged", func() bool { return strings.Contains(n.Log.String(), "no space left") })
				requireFilled(t, c, 100)
				c.OK(testbed.Durable(c.Delete(testbed.Carts, "key-99")))
				broken.Store(false)
				_, err := compacted.Wait()
				require.NoError(t, err)
				n.Crash()
				c = n.Connect()
				requireFilled(t, c, 99)
				require.Equal(t, separated, valueOf(c, testbed.Orders, "k"))
			})
		}
	}
}

func TestFailedReadIsAnError(t *testing.T) {
	n, broken := failing(t, syscall.EIO, func(op errorfs.Op) bool { return op.Kind == errorfs.OpFileReadAt })
	c := n.Connect()
	padding := strings.Repeat("x", 8<<10) // a block to each document
	for _, key := range modelKeys {
		c.OK(c.Set(testbed.Carts, key, key+padding))
	}
	require.NoError(t, actorkit.Tell(n.Default().Compactor, &messages.Compact{Full: true}))
	n.Restart()
	c = n.Connect()
	broken.Store(true)
	add := c.Set(testbed.Carts, "e", "other")
	add.Opcode = protocol.OpAdd
	for _, p := range []*protocol.Packet{c.Get(testbed.Carts, "e"), add} {
		r := c.Expect(protocol.StatusInternal, p)
		require.ErrorContains(t, r.Err(), "input/output error")
	}
	producer := openProducer(anonymous(n))
	producer.OK(newConsumer().request(uint16(n.Default().VBuckets.Of([]byte("e")))))
	end := producer.Next()
	require.Equal(t, protocol.OpDCPStreamEnd, end.Opcode)
	require.EqualValues(t, protocol.EndBackfillFailed, binary.BigEndian.Uint32(end.Extras))
	broken.Store(false)
	require.Equal(t, "e"+padding, valueOf(c, testbed.Carts, "e"))
}

// While no sync completes, writers are first made to wait and then refused, so
// what is held for the disk stops growing.
func TestStalledDiskBoundsTheBacklog(t *testing.T) {
	const valueSize, writers, bound = 1 << 20, 60, 8<<20 + 32<<20
	var stall sync.RWMutex
	n := testbed.New(t)
	n.Intercept(func(op errorfs.Op) error {
		if isSync(op) {
			stall.RLock()
			defer stall.RUnlock()
		}
		return nil
	})
	n.Options.Config.Users = nil
	n.Start()
	reader, metrics := anonymous(n), n.Default().Metrics
	fill(t, reader, 10)

	stall.Lock()
	resume := sync.OnceFunc(stall.Unlock)
	defer resume()
	conns, value := make([]*testbed.Conn, writers), strings.Repeat("x", valueSize)
	for i := range conns {
		key, _ := numbered(i)
		conns[i] = anonymous(n)
		conns[i].Post(conns[i].Set(testbed.Orders, key, value))
	}
	testbed.Eventually(t, "every write is taken or refused", func() bool {
		return totals(t, n).Items+metrics.Refused.Load() == 10+writers
	})
	require.Positive(t, metrics.Slowed.Load())
	require.Positive(t, metrics.Refused.Load())
	require.LessOrEqual(t, totals(t, n).Bytes, int64(bound+8*valueSize), "each vbucket may be one write over")
	reader.Expect(protocol.StatusNotFound, reader.Get(testbed.Orders, "reads go on"))

	resume()
	accepted := map[string]bool{}
	for i, c := range conns {
		key, _ := numbered(i)
		status := c.Next().Status
		require.Contains(t, []protocol.Status{protocol.StatusOK, protocol.StatusTryAgain}, status)
		accepted[key] = status == protocol.StatusOK
	}
	n.Restart()
	reader = anonymous(n)
	for key, want := range accepted {
		require.Equal(t, want, len(reader.Do(reader.Get(testbed.Orders, key)).Value) == valueSize, key)
	}
}

func TestClockThatStepsBackRepeatsNoCAS(t *testing.T) {
	n := testbed.Start(t)
	var last uint64
	write := func(durable bool) {
		t.Helper()
		c := n.Connect()
		p := c.Set(testbed.Carts, "k", "v")
		if durable {
			testbed.Durable(p)
		}
		cas := c.OK(p).CAS
		require.Greater(t, cas, last)
		last = cas
	}
	write(true)
	n.Advance(-time.Hour)
	write(true)
	n.Restart()
	write(true)
	for range 3 { // each crash loses a write whose CAS a client has seen
		disk := n.PowerLoss(0, 0)
		write(false)
		n.StartOn(disk)
	}
	n.Restart()
	write(false)
}
