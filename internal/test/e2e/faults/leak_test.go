package faults

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// TestShutdownLeaksNoGoroutine stops a daemon and its replica in the middle of
// everything, with every client still connected.
func TestShutdownLeaksNoGoroutine(t *testing.T) {
	earlier := goleak.IgnoreCurrent()
	n := testbed.Start(t)
	replica := testbed.Start(t, func(cfg *config.Config) {
		cfg.Buckets[0].ReplicaOf = &config.Source{Address: n.KV, Bucket: testbed.Bucket, User: testbed.User, Password: testbed.Password}
	})
	fill(t, n.Connect(), 100)
	testbed.Eventually(t, "the replica has it all", func() bool { return totals(t, replica).Items == 100 })

	stream := protocol.StreamRequest{End: uint64(document.MaxSeqno)}
	openProducer(n.Connect()).OK(&protocol.Packet{Opcode: protocol.OpDCPStreamRequest, Extras: stream.Extras()})
	n.Connect().OK(scanOfCarts(0))

	spill(n.Connect())
	n.Connect().Post(beginOn(testbed.Orders))
	for _, parked := range []*testbed.Conn{n.Connect(), n.Connect(protocol.FeatureUnordered)} {
		parked.Post(parked.Set(testbed.Orders, "a", "waits"))
	}
	testbed.Eventually(t, "they wait", func() bool { return totals(t, n).Parked == 2 && n.Default().Txns.Open() == 2 })

	_, err := dialRaw(t, n.KV).Write(announce(1 << 20))
	require.NoError(t, err)
	dialRaw(t, n.HTTP)
	watch, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+n.HTTP+"/pools/default/bs/default", nil)
	require.NoError(t, err)
	watch.SetBasicAuth(testbed.User, testbed.Password)
	watcher, status := dialRaw(t, n.HTTP), make([]byte, len("HTTP/1.1 200"))
	require.NoError(t, watch.Write(watcher))
	_, err = watcher.Read(status)
	require.NoError(t, err)
	require.Equal(t, "HTTP/1.1 200", string(status))
	require.Error(t, actorkit.Tell(n.Default().Compactor, &actorkit.Fault{})) // it is in its back-off

	n.Stop()
	replica.Stop()
	goleak.VerifyNone(t, earlier)

	n.Start()
	awaitReverts(t, n)
	c := n.Connect()
	requireFilled(t, c, 100)
	c.Expect(protocol.StatusNotFound, c.Get(testbed.Orders, "large"))
}
