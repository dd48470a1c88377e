package streams

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
)

// line stands between a replica and its source.
type line struct {
	// cuts is odd while the line is down. No connection outlives a change of it.
	cuts    atomic.Int32
	address string
	// Snapshots wait while held is set and open, and so does all that is behind them.
	held atomic.Pointer[chan struct{}]
	// mute loses all that the source sends, and plain has it refuse settee's own controls.
	mute, plain atomic.Bool
	// probed is set once a promotion has asked for the source's seqnos.
	probed atomic.Bool
}

func lineTo(t *testing.T, source *site) *line {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	l, address := &line{address: listener.Addr().String()}, source.KV
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			far, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
			if err != nil {
				_ = near.Close()
				continue
			}
			go l.pass(far, near)
			go l.pass(near, far)
		}
	}()
	return l
}

func (l *line) pass(to io.WriteCloser, from io.ReadCloser) {
	defer func() { _, _ = to.Close(), from.Close() }()
	packets, stream, cuts := protocol.NewReader(from), false, l.cuts.Load()
	for p := new(protocol.Packet); packets.Read(p) == nil; {
		switch {
		case cuts%2 == 1 || cuts != l.cuts.Load():
			return
		case p.Response && l.mute.Load():
			continue
		case p.Opcode == protocol.OpDCPOpen:
			stream = true
		case p.Opcode == protocol.OpAllSeqnos && p.Response && !stream:
			l.probed.Store(true)
		case string(p.Key) == "settee_describe" && l.plain.Load():
			p.Key = []byte("unknown")
		case p.Opcode == protocol.OpDCPMarker && l.held.Load() != nil:
			<-*l.held.Load()
		}
		if _, err := to.Write(p.AppendTo(nil)); err != nil {
			return
		}
	}
}

func (l *line) connect(c *config.Config) { c.Buckets[0].ReplicaOf.Address = l.address }

// crash takes the line down with the power. In a test the old daemon runs on for a
// moment, and would stream what it syncs to a disk that is gone.
func (l *line) crash(source *site) {
	l.cuts.Add(1)
	defer l.cuts.Add(1)
	source.crash()
}

func (l *line) hold(t *testing.T) (release func()) {
	held := make(chan struct{})
	l.held.Store(&held)
	release = sync.OnceFunc(func() { close(held) })
	t.Cleanup(release)
	return release
}
