package faults

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/actors/dcp"
	"github.com/settee/settee/internal/actors/txn"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

// scene is a daemon with a cold cache, whose order "a" holds "committed".
type scene struct {
	*testbed.Node
	t      *testing.T
	c      *testbed.Conn
	panics int
}

func (s *scene) fault(actors ...actorkit.Address) {
	s.t.Helper()
	for _, a := range actors {
		require.ErrorIs(s.t, actorkit.Tell(a, &actorkit.Fault{}), actorkit.ErrPanicked)
		s.panics++
	}
}

// Each case makes one kind of actor panic, and then needs that kind to work.
var panicCases = map[actorkit.Kind]func(*scene){
	"vbucket":  func(s *scene) { s.fault(s.Default().VBuckets...) },
	"flusher":  func(s *scene) { s.fault(s.Default().Workers.Flushers...) },
	"balancer": func(s *scene) { s.fault(s.Default().Workers.Balancer) },
	"fetcher": func(s *scene) {
		s.fault(s.Default().Workers.Fetchers...)
		require.Equal(s.t, "committed", valueOf(s.c, testbed.Orders, "a"))
	},
	"bucket": func(s *scene) {
		spill(s.c)
		s.fault(s.Default().Workers.Supervisor)
		s.c.OK(bare(protocol.OpTxnRevert))
		spill(s.c)
		s.c.OK(bare(protocol.OpTxnRevert))
	},
	"lockmanager": func(s *scene) {
		spill(s.c)
		s.fault(s.Default().Locks)
		rival := s.Connect()
		rival.Expect(protocol.StatusTxnTimeout, testbed.Text(protocol.OpTxnBegin, `{"locks":[{"collection":"9"}],"timeout_ms":20}`))
		s.c.OK(bare(protocol.OpTxnRevert))
	},
	"steward": func(s *scene) {
		s.fault(s.Default().Steward)
		m, err := actorkit.Ask(s.Default().Steward, &messages.EditManifest{Edit: collections.CreateCollection("shop", "new", collections.TTL{})})
		require.NoError(s.t, err)
		require.Equal(s.t, "new", m.Collection(10).Name)
		s.c.OK(s.c.Set(10, "k", "v"))
	},
	"compactor": func(s *scene) {
		s.c.OK(testbed.Expiring(s.c.Set(testbed.Orders, "brief", "v"), 60))
		s.fault(s.Default().Compactor, s.Default().Compactor)
		s.Advance(time.Hour)
		require.NoError(s.t, actorkit.Tell(s.Default().Compactor, &messages.Compact{}))
		require.EqualValues(s.t, 1, s.Default().Metrics.Expired.Load())
	},
	"revert": func(s *scene) {
		spill(s.c)
		s.fault(s.Default().Workers.Revert)
		s.c.Post(bare(protocol.OpTxnRevert))
		s.fault(s.Default().Workers.Revert)
		require.Equal(s.t, protocol.StatusOK, s.c.Next().Status)
	},
	"cleanup": func(s *scene) {
		spill(s.c)
		s.c.OK(s.c.Set(testbed.Orders, "a", "committed"))
		s.fault(s.Default().Workers.Cleanup)
		s.c.OK(bare(protocol.OpTxnCommit))
		s.fault(s.Default().Workers.Cleanup)
		testbed.Eventually(s.t, "the undo log is gone", func() bool {
			records, err := undo.Records(s.Default().Store)
			require.NoError(s.t, err)
			return len(records) == 0
		})
	},
	"txn": func(s *scene) {
		request, err := txn.ParseBegin(beginOn(testbed.Orders).Value)
		require.NoError(s.t, err)
		open, err := s.Default().Txns.Begin(s.t.Context(), request)
		require.NoError(s.t, err)
		var result kv.Result
		open.Run(&kv.Command{Op: kv.Set, Collection: testbed.Orders, Key: []byte("a"), Value: []byte(spillValue)}, &result)
		require.Nil(s.t, result.Err)
		s.fault(open.Actor())
		require.Equal(s.t, protocol.StatusTxnAborted, protocol.StatusOf(open.Commit()))
		awaitReverts(s.t, s.Node)
		require.Zero(s.t, s.Default().Txns.Open())
	},
	"dcp": func(s *scene) {
		peer := make(link, 1)
		session, err := s.Default().Streams.Open(peer, dcp.Options{Name: "doomed", Flags: protocol.OpenProducer})
		require.NoError(s.t, err)
		control := protocol.Packet{Opcode: protocol.OpDCPControl, Key: []byte("enable_noop"), Value: []byte("true")}
		require.ErrorIs(s.t, session.Handle([]protocol.Packet{control}), actorkit.ErrPanicked)
		s.panics++
		await(s.t, "the consumer is disconnected", peer)
		session.Close()
		require.Empty(s.t, s.Default().Streams.Status())
	},
}

// link is a stream's peer that panics when it is sent anything, and notes being disconnected.
type link chan struct{}

func (link) Send([]byte) error { panic("injected fault") }

func (l link) Disconnect() {
	select {
	case l <- struct{}{}:
	default:
	}
}

func TestPanics(t *testing.T) {
	for kind, provoke := range panicCases {
		t.Run(string(kind), func(t *testing.T) {
			n := testbed.Start(t)
			c := n.Connect()
			c.OK(c.Set(testbed.Orders, "a", "committed"))
			n.Restart()
			s, w := &scene{Node: n, t: t, c: n.Connect()}, startWriter(t, n.Connect())
			w.awaitProgress()
			provoke(s)
			w.awaitProgress()
			written, err := w.stop()
			require.NoError(t, err)

			require.Contains(t, n.Log.String(), "actor panicked")
			require.Contains(t, n.Log.String(), "kind="+string(kind))
			require.Contains(t, n.Log.String(), "actorkit.shell.Receive", "the stack")
			_, metrics := n.Request(http.MethodGet, "/metrics", "")
			require.Contains(t, metrics, fmt.Sprintf(`settee_actor_restarts_total{bucket="default",kind="%s"} %d`+"\n", kind, s.panics))
			require.Empty(t, n.Failed())

			n.Restart()
			c = n.Connect()
			requireFilled(t, c, written)
			require.Equal(t, "committed", valueOf(c, testbed.Orders, "a"))
		})
	}
}

// A vbucket that panics in the middle of a change is stopped, and the daemon
// shuts down. The others flush, and consumers learn that it may have lost writes.
func TestTornVBucketStopsTheDaemon(t *testing.T) {
	n := testbed.Start(t)
	fill(t, n.Connect(), 100)
	require.NoError(t, n.Default().VBuckets.Sync())
	before := totals(t, n).VBuckets[0].Failover.UUID()
	n.Default().VBuckets[0].Send(messages.Flushed{}) // of no checkpoint, which fails an assertion
	require.ErrorContains(t, await(t, "the node fails", n.Failed()), "a vbucket actor panicked in the middle of a change")

	c, accepted := n.Connect(), map[string]bool{}
	for _, key := range modelKeys {
		r := c.Do(c.Set(testbed.Orders, key, "v"))
		accepted[key] = r.Status == protocol.StatusOK
		require.Equal(t, document.VBucketOf([]byte(key), 8) != 0, accepted[key], key)
	}
	require.ErrorContains(t, n.Close(), "cannot flush everything")

	n.Restart()
	c = n.Connect()
	requireFilled(t, c, 100)
	for key, want := range accepted {
		require.Equal(t, want, c.Do(c.Get(testbed.Orders, key)).Status == protocol.StatusOK, key)
	}
	require.NotEqual(t, before, totals(t, n).VBuckets[0].Failover.UUID())
}

func TestTornFlusherEndsTheProcess(t *testing.T) {
	n := testbed.Start(t)
	fill(t, n.Connect(), 100)
	require.NoError(t, n.Default().VBuckets.Sync())
	n.Default().Workers.Flushers[0].Send(&messages.Commit{Parts: map[document.VBucketID]*messages.Part{999: {}}})
	require.ErrorContains(t, awaitFatal(t, n), "a flusher actor panicked in the middle of a change")
	n.Crash()
	requireFilled(t, n.Connect(), 100)
}
