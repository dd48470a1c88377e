package transport

import (
	"encoding/binary"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// testLink is a link to the node b.
type testLink struct {
	*Link
	address  atomic.Pointer[string]
	failures chan error
}

func (n *node) link(address string) *testLink {
	l := &testLink{failures: make(chan error, 100)}
	l.address.Store(&address)
	l.Link = n.Link(LinkOptions{Node: "b", Address: func() string { return *l.address.Load() }, Changed: func(_ Lane, err error) {
		if err != nil {
			select {
			case l.failures <- err:
			default:
			}
		}
	}})
	n.repeat(l.Ping)
	return l
}

// repeat gives signs of life for as long as the node runs.
func (n *node) repeat(sign func()) {
	n.running.Go(func() {
		for ticks := time.Tick(redial); n.ctx.Err() == nil; <-ticks {
			sign()
		}
	})
}

// connect returns the other ends of a link's lanes.
func (l *testLink) connect(t *testing.T, to *node) map[Lane]*Conn {
	first, second := next(t, to.served), next(t, to.served)
	await(t, "the link is connected", l.Connected)
	return map[Lane]*Conn{first.Lane: first, second.Lane: second}
}

// send sends a frame of that size that starts with a number.
func (l *testLink) send(lane Lane, number uint64, size int) bool {
	return l.Send(lane, func(b []byte) []byte {
		return append(binary.BigEndian.AppendUint64(b, number), make([]byte, size-8)...)
	})
}

// numbers serves a lane, and passes on the number of each frame.
func numbers(c *Conn) <-chan uint64 {
	out := make(chan uint64, 10000)
	go func() {
		defer close(out)
		_ = c.Receive(func(frame []byte) { // its end closes the channel
			if len(frame) > 0 {
				out <- binary.BigEndian.Uint64(frame)
			}
		})
	}()
	return out
}

func TestALinkKeepsTheOrderOfItsFrames(t *testing.T) {
	a, b := pair(t)
	l := a.link(b.address)
	got := numbers(l.connect(t, b)[Entries])
	for i := range uint64(1000) {
		require.True(t, l.send(Entries, i+1, 8+int(i)))
		l.Ping()
	}
	for i := range uint64(1000) {
		require.Equal(t, i+1, next(t, got))
	}
	l.Close()
	require.Zero(t, next(t, got), "closing a link hangs up")
}

func TestAFullLaneDropsFramesAndHoldsUpNoOther(t *testing.T) {
	const size, socketBytes = 1 << 20, 64 << 20 // more than any kernel holds
	a, b := pair(t)
	l := a.link(b.address)
	ends := l.connect(t, b)
	beats := numbers(ends[Beats])
	b.repeat(func() { _ = WriteFrame(ends[Entries], nil) }) // it lives, and reads nothing

	var queued uint64
	for ; l.send(Entries, queued+1, size); queued++ {
		require.Less(t, int(queued)*size, 2*queueBytes[Entries]+socketBytes, "the queue has no bound")
	}
	require.GreaterOrEqual(t, int(queued)*size, queueBytes[Entries])
	require.True(t, l.send(Beats, 7, 8))
	require.EqualValues(t, 7, next(t, beats))

	got := numbers(ends[Entries])
	for i := range queued {
		require.Equal(t, i+1, next(t, got))
	}
	require.True(t, l.send(Entries, 1000, 8))
	require.EqualValues(t, 1000, next(t, got))
}

func TestALinkGivesUpOnAPausedNodeAndDialsAgain(t *testing.T) {
	a, b := pair(t)
	l := a.link(b.address)
	l.connect(t, b) // and nothing reads
	for range 100 {
		l.send(Entries, 1, 1<<20)
	}
	for range l.lanes {
		require.Error(t, next(t, l.failures))
	}

	got := numbers(l.connect(t, b)[Entries])
	require.True(t, l.send(Entries, 2, 8))
	require.EqualValues(t, 2, next(t, got), "what waited for the old connection is dropped")
}

func TestAReceiverGivesUpOnASilentLine(t *testing.T) {
	a, b := pair(t)
	_, err := a.Dial(t.Context(), b.address, "b", Beats)
	require.NoError(t, err)
	require.ErrorIs(t, next(t, b.served).Receive(func([]byte) {}), os.ErrDeadlineExceeded)
}

func TestALinkFollowsANodeToItsNewAddress(t *testing.T) {
	a, b := pair(t)
	stranger := start(t, "b", 2)
	l := a.link(stranger.address)
	for range 6 {
		require.EqualError(t, next(t, l.failures), "a is of cluster 1")
	}
	require.False(t, l.Connected())
	require.False(t, l.send(Beats, 1, 8), "nothing waits for a connection")
	require.Equal(t, 1, strings.Count(a.log.String(), "a is of cluster 1"))

	l.address.Store(&b.address)
	got := numbers(l.connect(t, b)[Beats])
	require.True(t, l.send(Beats, 2, 8))
	require.EqualValues(t, 2, next(t, got))
}
