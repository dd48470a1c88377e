package monitoring

import (
	"encoding/binary"
	"math"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/api/status"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func TestStreamLag(t *testing.T) {
	const documents, events = 50, 3
	n := testbed.Start(t, func(cfg *config.Config) { cfg.Buckets[0].VBuckets = 1 })
	fill(n.Connect(), documents, strings.Repeat("x", 100_000))
	n.Restart()
	expect(t, n, samples{"stream_connections": 0, "stream_lag_seqnos": 0, "streamed_items_total": 0, "stream_backfills_total": 0})

	c := n.Connect()
	c.OK(&protocol.Packet{Opcode: protocol.OpDCPOpen, Key: []byte("indexer"), Extras: protocol.OpenProducer.Extras()})
	c.OK(&protocol.Packet{Opcode: protocol.OpDCPControl, Key: []byte("enable_noop"), Value: []byte("true")})
	c.OK(&protocol.Packet{Opcode: protocol.OpDCPControl, Key: []byte("connection_buffer_size"), Value: []byte("1000")})
	request := protocol.StreamRequest{End: math.MaxUint64}
	c.OK(&protocol.Packet{Opcode: protocol.OpDCPStreamRequest, Extras: request.Extras()})
	for c.Next().Opcode != protocol.OpDCPMutation {
	}
	// The first document has filled the window, so the rest wait.
	// The lag falls a batch at a time, so it may still count what was sent.
	lag := expect(t, n, samples{"stream_connections": 1, "stream_backfills_total": 1})["stream_lag_seqnos"]
	require.True(t, documents-1 <= lag && lag <= documents+events, "the lag is %v", lag)
	require.Equal(t, []status.Stream{{Name: "indexer", Peer: c.LocalAddr().String(), Producer: true, VBuckets: 1, Lag: document.Seqno(lag)}}, bucketStatus(t, n).Streams)

	ack := &protocol.Packet{Opcode: protocol.OpDCPBufferAck, Extras: binary.BigEndian.AppendUint32(nil, 200_000)}
	for seen := 1; seen < documents; {
		c.Post(ack)
		if c.Next().Opcode == protocol.OpDCPMutation {
			seen++
		}
	}
	c.Post(ack)
	expect(t, n, samples{"stream_lag_seqnos": 0, "streamed_items_total": documents + events})
	require.NoError(t, c.Close())
	expect(t, n, samples{"stream_connections": 0})
}

func TestReplicaLag(t *testing.T) {
	source := testbed.Start(t)
	require.NotContains(t, scrape(t, source), "replica_connected")
	replica, disk := startOnDisk(t, replicaOf(source))
	c := source.Connect()
	fill(c, 10, "v")
	caughtUp := expect(t, replica, samples{"items": 10, "replica_connected": 1, "replica_lag_seqnos": 0, "replica_rollbacks_total": 0})
	require.GreaterOrEqual(t, caughtUp["replicated_items_total"], 10.0)
	requireHealth(t, replica.HTTP, http.StatusOK, `{"status":"ok"}`)
	described := bucketStatus(t, replica)
	require.Equal(t, []string{"replica", "replica", source.KV}, []string{described.Role, described.VBuckets[0].State, described.Replica.Source})
	testbed.Eventually(t, "the replica counts the vbuckets that it receives", func() bool {
		streams := bucketStatus(t, replica).Streams
		return len(streams) == 1 && streams[0].VBuckets == len(described.VBuckets)
	})

	// A replica whose disk has stopped takes no more than its backlog can hold.
	disk.stall()
	fill(c, 200, strings.Repeat("x", 250_000))
	testbed.Eventually(t, "the replica shows that its lag is out of date", func() bool { return scrape(t, replica)["replica_lag_age_seconds"] > 1 })
	require.Positive(t, scrape(t, source)["stream_lag_seqnos"])
	disk.resume()
	expect(t, replica, samples{"items": 200, "replica_lag_seqnos": 0, "replica_lag_age_seconds": 0})

	source.Stop()
	expect(t, replica, samples{"replica_connected": 0})
	require.NotEmpty(t, bucketStatus(t, replica).Replica.Error)
	requireHealth(t, replica.HTTP, http.StatusOK, `{"status":"degraded","problems":["replica_not_following"]}`)
}

func TestReplicaRollbacks(t *testing.T) {
	source := testbed.Start(t, func(cfg *config.Config) { cfg.Buckets[0].VBuckets = 1 })
	replica := testbed.Start(t, replicaOf(source), func(cfg *config.Config) { cfg.Buckets[0].VBuckets = 1 })
	older := source.PowerLoss(0, 0)
	fill(source.Connect(), 10, "v")
	expect(t, replica, samples{"items": 10, "replica_rollbacks_total": 0})
	source.StartOn(older)
	expect(t, replica, samples{"items": 0, "replica_rollbacks_total": 1})
}
