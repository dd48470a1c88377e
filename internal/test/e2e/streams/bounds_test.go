package streams

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func TestFlowControl(t *testing.T) {
	t.Parallel()
	const markerSize, mutationSize = 24 + 20, 24 + 31 + 3 + 1
	s := start(t)
	f := s.producer(0, "connection_buffer_size="+strconv.Itoa(markerSize+mutationSize+1)).stream(from{})
	s.set(0, "k0", "v")
	s.set(0, "k1", "v")
	f.expect("memory 0-1", "1 set 0/k0=v", "memory 2-2") // one message may overshoot
	f.expectNothing()
	f.acknowledge(markerSize - 1)
	f.expectNothing()
	f.acknowledge(1)
	f.expect("2 set 0/k1=v")
}

// readTo reads a stream until it has a whole snapshot that reaches the seqno. It
// returns the documents, and how many snapshots came from disk.
func readTo(f *feed, seqno uint64) (documents map[string]string, backfills int) {
	f.t.Helper()
	documents = map[string]string{}
	for last, end := uint64(0), uint64(0); last < seqno || last < end; {
		switch p := f.next(); p.Opcode {
		case protocol.OpDCPMarker:
			end, backfills = u64(p.Extras, 8), backfills+int(u32(p.Extras, 16)>>1&1)
		default:
			require.Equal(f.t, protocol.OpDCPMutation, p.Opcode)
			require.Greater(f.t, u64(p.Extras, 0), last)
			last, documents[string(p.Key[1:])] = u64(p.Extras, 0), string(p.Value[:1])
		}
	}
	return documents, backfills
}

func TestAStalledConsumerDropsToBackfillAndGetsEverything(t *testing.T) {
	t.Parallel()
	for name, window := range map[string]string{"full window": "1", "full socket": "0"} {
		t.Run(name, func(t *testing.T) {
			const keys, rounds, size = 40, 16, 64 << 10
			s := start(t)
			f := s.producer(0, "connection_buffer_size="+window).stream(from{})
			for round := range rounds { // every write succeeds, with nobody reading
				s.fill(keys, strings.Repeat(string(rune('a'+round)), size))
			}
			var lag int
			for name, value := range s.kv.Stats("dcp") {
				if strings.HasSuffix(name, ":items_remaining") {
					lag, _ = strconv.Atoi(value)
				}
			}
			require.Greater(t, lag, keys)

			if window != "0" {
				require.Equal(t, protocol.OpDCPMarker, f.next().Opcode)
				f.OK(control("connection_buffer_size=0"))
			}
			documents, backfills := readTo(f, keys*rounds)
			require.Positive(t, backfills)
			if window != "0" { // or the sockets have held some too
				require.LessOrEqual(t, (s.Default().Metrics.StreamedItems.Load()-keys)*size, int64(16<<20), "what it had kept in memory")
			}
			require.Len(t, documents, keys)
			for key, first := range documents {
				require.Equal(t, string(rune('a'+rounds-1)), first, key)
			}
			s.set(0, "live", "v")
			f.expect("memory 641-641", "641 set 0/live=v")
		})
	}
}

func TestABackfillThatLostItsViewStillEndsWhole(t *testing.T) {
	t.Parallel()
	large := strings.Repeat("x", 1<<20) // with which one read of a view ends
	s := start(t)
	s.set(0, "k0", "0")
	s.set(0, "k1", "0")
	s.set(0, "k2", large)
	s.set(0, "k3", large)
	s.set(0, "k1", "1") // which takes k1 past the stream's end
	f := s.producer(protocol.OpenSkipFirstDeletes, "connection_buffer_size=45").stream(from{end: 3})
	f.expect("disk 0-5", "1 set 0/k0=0")
	s.Advance(time.Minute)
	f.OK(control("set_noop_interval=0.01"))
	require.Equal(t, protocol.OpDCPNoop, f.Next().Opcode) // so it has looked at the clock

	s.remove(0, "k0") // which it has sent, so this deletion cannot be skipped
	f.OK(control("connection_buffer_size=0"))
	f.expect("3 set 0/k2="+large[:20], "disk 0-6", "4 set 0/k3="+large[:20], "5 set 0/k1=1", "6 delete 0/k0", "end 0")
}

func TestAStalledConsumerHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	s := start(t)
	stalled, lively := s.producer(0, "connection_buffer_size=1").stream(from{}), s.producer(0).stream(from{})
	for i := range 20 {
		s.kv.OK(testbed.Durable(s.kv.Set(0, "k", strings.Repeat("x", 1<<20))))
		require.Equal(t, protocol.OpDCPMarker, lively.next().Opcode)
		require.EqualValues(t, i+1, u64(lively.next().Extras, 0))
	}
	require.Zero(t, s.Default().Metrics.Backfills.Load())
	require.Len(t, stalled.drain(), 1)
}

func TestTheLargestDocumentIsStreamedAndReplicated(t *testing.T) {
	t.Parallel()
	source := start(t)
	replica := follow(t, source)
	value := strings.Repeat("x", 20<<20)
	source.set(0, "k", value)
	replica.awaitCopyOf(source)
	require.True(t, value == string(replica.kv.OK(replica.getReplica(0, "k")).Value))
}
