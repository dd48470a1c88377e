package monitoring

import (
	"encoding/binary"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

func TestObserve(t *testing.T) {
	const inMemory, onDisk, notFound, deletedInMemory = 0x00, 0x01, 0x80, 0x81
	n, disk := startOnDisk(t)
	for _, c := range []*testbed.Conn{n.Connect(), n.Dial(wire.Options{}), n.Dial(wire.Options{Agent: "old"})} {
		var list, want []byte
		ask := func(key string, state byte, cas uint64) {
			p := c.Get(0, key)
			entry := append(binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(nil, p.VBucket), uint16(len(p.Key))), p.Key...)
			list, want = append(list, entry...), protocol.AppendUint64s(slices.Concat(want, entry, []byte{state}), cas)
		}
		writer := n.Connect()
		for _, key := range []string{"gone", "going"} {
			writer.OK(testbed.Durable(writer.Set(0, key, "1")))
		}
		writer.OK(testbed.Durable(writer.Delete(0, "gone")))
		ask("stored", onDisk, writer.OK(testbed.Durable(writer.Set(0, "stored", "1"))).CAS)
		ask("gone", notFound, 0)
		ask("never", notFound, 0)
		disk.stall()
		ask("fresh", inMemory, writer.OK(writer.Set(0, "fresh", "1")).CAS)
		ask("going", deletedInMemory, writer.OK(writer.Delete(0, "going")).CAS)
		require.Equal(t, want, c.OK(&protocol.Packet{Opcode: protocol.OpObserve, Value: list}).Value)
		disk.resume()

		r := c.Expect(protocol.StatusInvalid, &protocol.Packet{Opcode: protocol.OpObserve, Value: list[:len(list)-1]})
		require.Contains(t, string(r.Value), "entry 4 is cut short")
	}
}

func durationIn(t *testing.T, r protocol.Packet) time.Duration {
	t.Helper()
	require.True(t, len(r.Frames) == 3 && r.Frames[0] == 0x02, "the reply to %s has the frames %x", r.Opcode, r.Frames)
	return time.Duration(math.Pow(float64(binary.BigEndian.Uint16(r.Frames[1:])), 1.74)/2) * time.Microsecond
}

func TestServerDurations(t *testing.T) {
	n, disk := startOnDisk(t)
	plain := n.Connect()
	require.Empty(t, plain.OK(plain.Set(0, "k", "1")).Frames)
	for _, c := range []*testbed.Conn{n.Connect(protocol.FeatureDurations), n.Connect(protocol.FeatureDurations, protocol.FeatureUnordered)} {
		for _, p := range []*protocol.Packet{c.Get(0, "k"), c.Get(0, "no"), c.Keyed(protocol.OpGetK, 0, "k"), c.Get(99, "k"), {Opcode: protocol.OpNoop}} {
			require.Positive(t, durationIn(t, c.Do(p)))
		}

		// The time that a write waits for its fsync lies between two that the test knows.
		disk.stall()
		sent := time.Now()
		c.Post(testbed.Durable(c.Set(0, "k", sent.String())))
		testbed.Eventually(t, "the write has arrived", func() bool {
			return string(plain.OK(plain.Get(0, "k")).Value) == sent.String()
		})
		arrived := time.Now()
		testbed.Eventually(t, "it has waited a while", func() bool { return time.Since(arrived) > 20*time.Millisecond })
		least := time.Since(arrived)
		disk.resume()
		took := durationIn(t, c.Next())
		require.Greater(t, took, least*99/100)
		require.Less(t, took, time.Since(sent)*101/100)
	}
}
