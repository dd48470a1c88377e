package client_test

import (
	"context"
	"crypto/tls"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

// startFacade returns a client whose seed is a follower.
func startFacade(t *testing.T) (*testbed.Facade, *client.Client) {
	f := testbed.NewFacade(t, testbed.Start(t), nil)
	return f, dial(t, client.Options{Address: f.Nodes[2], MaxConnections: 1})
}

// at runs an event at the nth request with that opcode, and answers with its status.
// It returns the count of such requests.
func at(f *testbed.Facade, op protocol.Opcode, n int32, event func() protocol.Status) *atomic.Int32 {
	var seen atomic.Int32
	f.Intercept(func(p *protocol.Packet) protocol.Status {
		if p.Opcode == op && seen.Add(1) == n {
			return event()
		}
		return protocol.StatusOK
	})
	return &seen
}

func answering(status protocol.Status) func() protocol.Status {
	return func() protocol.Status { return status }
}

func handingOver(f *testbed.Facade, to int, status protocol.Status) func() protocol.Status {
	return func() protocol.Status {
		f.Lead(to)
		return status
	}
}

func dying(f *testbed.Facade, node, heir int) func() protocol.Status {
	return func() protocol.Status {
		f.Kill(node)
		f.Lead(heir)
		return protocol.StatusOK
	}
}

func increment(t *testing.T, c *client.Client) error {
	_, _, err := c.Collection(carts).Increment(t.Context(), "n", 1)
	return err
}

func TestCallsFollowTheLeader(t *testing.T) {
	certificate := testbed.NewCertificate(t)
	pair, err := tls.LoadX509KeyPair(certificate.CertFile, certificate.KeyFile)
	require.NoError(t, err)
	for name, ends := range map[string][2]*tls.Config{"plain": {}, "TLS": {{Certificates: []tls.Certificate{pair}}, {RootCAs: certificate.Roots}}} {
		t.Run(name, func(t *testing.T) {
			f := testbed.NewFacade(t, testbed.Start(t), ends[0])
			c := dial(t, client.Options{Address: f.Nodes[1], TLS: ends[1]})
			require.NoError(t, increment(t, c))
			f.Lead(1)
			require.NoError(t, increment(t, c))
			at(f, protocol.OpIncrement, 1, answering(protocol.StatusNotMyVBucket)) // as a leader without its lease
			require.NoError(t, increment(t, c))

			// The seed dies, and the client has no reason to send a write to find that out.
			f.Kill(1)
			f.Lead(2)
			require.NoError(t, increment(t, c))
			at(f, protocol.OpGet, 1, dying(f, 2, 0))
			requireValue(t, c.Collection(carts), "n", "4")
		})
	}
}

func TestAnySeedThatIsUpWillDo(t *testing.T) {
	f := testbed.NewFacade(t, testbed.Start(t), nil)
	f.Kill(2)
	require.NoError(t, increment(t, dial(t, client.Options{Address: f.Nodes[2] + ", " + f.Nodes[1]})))
	_, err := client.Dial(t.Context(), client.Options{Address: f.Nodes[1], User: testbed.User, Password: "wrong"})
	require.ErrorIs(t, err, client.ErrForbidden)
}

func TestALeaderThatGoesSilentIsLeft(t *testing.T) {
	t.Parallel()
	f, c := startFacade(t)
	upsert(t, c.Collection(carts), "k", "v")
	f.Freeze(0)
	f.Lead(1)
	requireValue(t, c.Collection(carts), "k", "v")
}

func TestAWriteWithAnUnknownOutcomeIsNotSentAgain(t *testing.T) {
	f, c := startFacade(t)
	for _, event := range []func() protocol.Status{handingOver(f, 1, protocol.StatusAmbiguous), dying(f, 1, 2)} {
		sent := at(f, protocol.OpIncrement, 1, event)
		err := increment(t, c)
		require.ErrorIs(t, err, client.ErrAmbiguous)
		require.NotErrorIs(t, err, client.ErrTemporary)
		require.NotErrorAs(t, err, new(*client.Error), "which would mean that nothing was done")
		upsert(t, c.Collection(carts), "next", "call")
		require.EqualValues(t, 1, sent.Load())
	}
}

func TestWithoutALeader(t *testing.T) {
	f, c := startFacade(t)
	f.Lead(testbed.NoLeader)
	ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	_, err := c.Collection(carts).Get(ctx, "k")
	require.ErrorIs(t, err, context.DeadlineExceeded)

	patience := wire.Patience
	wire.Patience = 50 * time.Millisecond
	err = increment(t, c)
	_, dialErr := client.Dial(t.Context(), client.Options{Address: f.Nodes[0]})
	wire.Patience = patience
	for _, err := range []error{err, dialErr} {
		require.ErrorIs(t, err, client.ErrNoLeader)
		require.ErrorIs(t, err, client.ErrTemporary)
		require.ErrorContains(t, err, "the bucket has no leader")
	}

	done := make(chan error)
	go func() { done <- increment(t, c) }()
	f.Lead(1)
	require.NoError(t, <-done)
	requireValue(t, c.Collection(carts), "n", "1")
}

func TestTransactionsAcrossAFailover(t *testing.T) {
	for name, test := range map[string]struct {
		op     protocol.Opcode
		status protocol.Status
		want   error
	}{
		"a begin that did not run":  {protocol.OpTxnBegin, protocol.StatusNotMyVBucket, nil},
		"a write that did not run":  {protocol.OpSet, protocol.StatusNotMyVBucket, client.ErrAborted},
		"a write that is unknown":   {protocol.OpSet, protocol.StatusAmbiguous, client.ErrAborted},
		"a lost transaction":        {protocol.OpSet, protocol.StatusTxnAborted, client.ErrAborted},
		"a commit that did not run": {protocol.OpTxnCommit, protocol.StatusNotMyVBucket, client.ErrAborted},
		"a commit that is unknown":  {protocol.OpTxnCommit, protocol.StatusAmbiguous, client.ErrAmbiguous},
	} {
		t.Run(name, func(t *testing.T) {
			f, c := startFacade(t)
			at(f, test.op, 1, handingOver(f, 1, test.status))
			runs := 0
			err := c.Transact(t.Context(), lockA, func(tx *client.Tx) error {
				runs++
				_, err := tx.Collection(carts).Upsert(t.Context(), "a", []byte("1"))
				return err
			})
			require.ErrorIs(t, err, test.want)
			require.Equal(t, 1, runs)
			if err == nil {
				requireValue(t, c.Collection(carts), "a", "1")
			} else {
				requireMissing(t, c.Collection(carts), "a")
			}
		})
	}
}

func TestACommitIsNotSentToANodeThatHasDied(t *testing.T) {
	f, c := startFacade(t)
	require.ErrorIs(t, c.Transact(t.Context(), lockA, func(*client.Tx) error {
		f.Kill(0)
		return nil
	}), client.ErrAborted)
}

func numbered(count int) (docs []client.Document) {
	for i := range count {
		docs = append(docs, client.Document{Key: strconv.Itoa(i), Value: []byte("v")})
	}
	return docs
}

func TestABatchResendsOnlyWhatDidNotRun(t *testing.T) {
	f, c := startFacade(t)
	in, docs := c.Collection(carts), numbered(100)
	upsert(t, in, "70", "old")
	sent := at(f, protocol.OpAddQ, 41, handingOver(f, 1, protocol.StatusNotMyVBucket))
	outcomes, err := in.Load(t.Context(), docs)
	require.NoError(t, err)
	require.EqualValues(t, 101, sent.Load())
	for i, doc := range docs {
		require.Equal(t, map[bool]client.Outcome{false: client.Created, true: client.Replaced}[i == 70], outcomes[i], i)
		requireValue(t, in, doc.Key, "v")
	}

	at(f, protocol.OpSetQ, 1, answering(protocol.StatusNotMyVBucket))
	require.NoError(t, in.UpsertAll(t.Context(), []client.Document{{Key: "k", Value: []byte("first")}, {Key: "k", Value: []byte("last")}}))
	requireValue(t, in, "k", "last")
}

func TestABatchWithAnUnknownOutcomeStops(t *testing.T) {
	f, c := startFacade(t)
	sent := at(f, protocol.OpAddQ, 3, handingOver(f, 1, protocol.StatusAmbiguous))
	outcomes, err := c.Collection(carts).Load(t.Context(), numbered(4))
	require.ErrorIs(t, err, client.ErrAmbiguous)
	require.Equal(t, []client.Outcome{client.Created, client.Created, client.Unconfirmed, client.Unconfirmed}, outcomes)
	require.EqualValues(t, 3, sent.Load())
}

func TestASnapshotEndsWithItsLeader(t *testing.T) {
	f, c := startFacade(t)
	f.Lead(1)
	require.ErrorIs(t, c.View(t.Context(), func(s *client.Snapshot) (err error) {
		f.Lead(2)
		for _, failure := range s.Scan(t.Context(), "", "", "") {
			err = failure
		}
		return err
	}), client.ErrTemporary)
}

func TestAPageThatIsCutShortIsNotTheEndOfAScan(t *testing.T) {
	f, c := startFacade(t)
	upsert(t, c.Collection(carts), "k", "v")
	f.Alter(func(p *protocol.Packet) {
		if p.Opcode == protocol.OpSnapshotScan && len(p.Key) == 0 {
			p.Status, p.Value = protocol.StatusNotMyVBucket, f.Config(0)
		}
	})
	var last error
	for _, err := range c.Scan(t.Context(), carts, "", "") {
		last = err
	}
	require.ErrorIs(t, last, client.ErrTemporary)
}
