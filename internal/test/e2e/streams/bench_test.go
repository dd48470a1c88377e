package streams

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// The benchmarks run the real binary on a real disk, with the default bucket's size.
const benchVBuckets = 64

var (
	benchBucket = fmt.Sprintf("bucket \"default\" {\nvbuckets = %d\nmemory = \"512MiB\"\n}\n", benchVBuckets)
	benchValue  = strings.Repeat("x", 256)
)

func streamAll(b *testing.B, p *testbed.Process, flags protocol.StreamFlags) *feed {
	f := newFeed(b, connect(b, p, modernFeatures, benchVBuckets), protocol.OpenProducer, "enable_noop")
	var requests []*protocol.Packet
	for id := range uint16(benchVBuckets) {
		requests = append(requests, from{vbucket: id, flags: flags}.packet())
	}
	f.Post(requests...)
	return f
}

func percentile(sorted []time.Duration, p int) float64 {
	return float64(sorted[(len(sorted)-1)*p/100]) / float64(time.Millisecond)
}

// BenchmarkChangeLatency times a plain write, from sending it to a consumer
// having it, at 500 writes a second. Its peer is the reply to a durable write,
// which waits for the same fsync.
func BenchmarkChangeLatency(b *testing.B) {
	p := testbed.Serve(b, benchBucket)
	kv, f := connect(b, p, testbed.Features, benchVBuckets), streamAll(b, p, 0)
	for range benchVBuckets {
		require.Equal(b, protocol.StatusOK, f.next().Status)
	}
	awaitChange := func(key string) {
		require.Equal(b, protocol.OpDCPMarker, f.next().Opcode)
		require.Equal(b, key, string(f.next().Key[1:]))
	}
	var changes, durables []time.Duration
	pace := time.NewTicker(2 * time.Millisecond)
	defer pace.Stop()
	for i := 0; b.Loop(); i++ {
		key := "k" + strconv.Itoa(i)
		<-pace.C
		sent := time.Now()
		kv.OK(kv.Set(0, key, benchValue))
		awaitChange(key)
		changes = append(changes, time.Since(sent))

		<-pace.C
		sent = time.Now()
		kv.OK(testbed.Durable(kv.Set(0, key, benchValue)))
		durables = append(durables, time.Since(sent))
		awaitChange(key)
	}
	slices.Sort(changes)
	slices.Sort(durables)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(percentile(changes, 50), "p50-ms")
	b.ReportMetric(percentile(changes, 99), "p99-ms")
	b.ReportMetric(percentile(durables, 99), "durable-p99-ms")
	b.ReportMetric(percentile(changes, 99)/percentile(durables, 99), "p99/durable")
}

// BenchmarkBackfill stores documents as fast as the daemon takes them, restarts
// it so that it has cached nothing, and streams them back.
func BenchmarkBackfill(b *testing.B) {
	const items = 1_000_000
	var storing, streaming time.Duration
	for b.Loop() {
		p := testbed.Serve(b, benchBucket)
		kv := connect(b, p, testbed.Features, benchVBuckets)
		began := time.Now()
		fill(kv, items, benchValue)
		testbed.Eventually(b, "all is stored", func() bool { return kv.Stats("")["ep_queue_size"] == "0" })
		storing += time.Since(began)
		p.Stop()
		p.Start()

		began = time.Now()
		f, received := streamAll(b, p, protocol.StreamToLatest), 0
		require.NoError(b, f.SetReadDeadline(time.Time{}))
		for open := benchVBuckets; open > 0; {
			switch packet, err := f.Receive(); {
			case err != nil:
				b.Fatal(err)
			case packet.Opcode == protocol.OpDCPMutation:
				received++
			case packet.Opcode == protocol.OpDCPStreamEnd:
				open--
			}
		}
		streaming += time.Since(began)
		require.Equal(b, items, received)
		p.Stop()
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(b.N*items)/storing.Seconds(), "stored/s")
	b.ReportMetric(float64(b.N*items)/streaming.Seconds(), "backfilled/s")
	b.ReportMetric(storing.Seconds()/streaming.Seconds(), "backfill/store")
}

// BenchmarkStalledConsumer compares the rate of writes beside a consumer that
// reads nothing with the rate beside none.
func BenchmarkStalledConsumer(b *testing.B) {
	const items = 500_000
	write := func(stall bool) time.Duration {
		p := testbed.Serve(b, benchBucket)
		defer p.Kill()
		if stall {
			streamAll(b, p, 0)
		}
		kv, began := connect(b, p, testbed.Features, benchVBuckets), time.Now()
		fill(kv, items, benchValue)
		return time.Since(began)
	}
	var alone, beside time.Duration
	for b.Loop() {
		alone, beside = alone+write(false), beside+write(true)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(b.N*items)/beside.Seconds(), "writes/s")
	b.ReportMetric(alone.Seconds()/beside.Seconds(), "stalled/alone")
}
