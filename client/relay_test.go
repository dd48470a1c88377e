package client_test

import (
	"io"
	"net"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
)

// relay stands between a client and its daemon, and can lose a reply.
type relay struct {
	listener net.Listener
	accepted atomic.Int32
	// cutAtNextReply closes the connection in place of passing that on.
	cutAtNextReply atomic.Bool
}

func startRelay(t *testing.T, daemon string) *relay {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	r := &relay{listener: listener}
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			r.accepted.Add(1)
			far, err := new(net.Dialer).DialContext(t.Context(), "tcp", daemon)
			if err != nil {
				_ = near.Close()
				continue
			}
			pass := func(to io.Writer, from io.Reader) {
				_, _ = io.Copy(to, from) // however it ends, both sides are closed
				_, _ = near.Close(), far.Close()
			}
			go pass(far, near)
			go pass(replies{near, r}, far)
		}
	}()
	return r
}

func (r *relay) address() string { return r.listener.Addr().String() }

type replies struct {
	to    io.Writer
	relay *relay
}

func (r replies) Write(b []byte) (int, error) {
	if r.relay.cutAtNextReply.Swap(false) {
		return 0, io.ErrClosedPipe
	}
	return r.to.Write(b)
}
