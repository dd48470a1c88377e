package server

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func socketPair(t *testing.T) (quick net.Conn, peer *net.TCPConn) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { require.NoError(t, l.Close()) }()
	peer, err = net.DialTCP("tcp", nil, l.Addr().(*net.TCPAddr))
	require.NoError(t, err)
	accepted, err := l.Accept()
	require.NoError(t, err)
	t.Cleanup(func() { _, _ = peer.Close(), accepted.Close() })
	return quicken(accepted), peer
}

func TestSocketMovesMoreThanItsBuffersHold(t *testing.T) {
	quick, peer := socketPair(t)
	sent := make([]byte, 16<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	go func() {
		_, _ = io.CopyN(peer, peer, int64(len(sent)))
		_ = peer.CloseWrite()
	}()
	written := make(chan int, 1)
	go func() {
		n, _ := quick.Write(sent)
		written <- n
	}()
	echoed, err := io.ReadAll(quick)
	require.NoError(t, err)
	require.True(t, bytes.Equal(sent, echoed))
	require.Equal(t, len(sent), <-written)
}

func TestSocketReportsDeadlinesResetsAndClosing(t *testing.T) {
	quick, peer := socketPair(t)
	b := make([]byte, 64<<20)
	require.NoError(t, quick.SetDeadline(time.Now().Add(20*time.Millisecond)))
	n, err := quick.Write(b)
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)
	require.Less(t, n, len(b))
	_, err = quick.Read(b)
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)

	require.NoError(t, quick.SetDeadline(time.Time{}))
	require.NoError(t, peer.SetLinger(0))
	require.NoError(t, peer.Close())
	_, err = quick.Read(b)
	require.ErrorContains(t, err, "connection reset")
	_, err = quick.Write(b)
	require.ErrorContains(t, err, "broken pipe")

	require.NoError(t, quick.Close())
	_, err = quick.Read(b)
	require.ErrorIs(t, err, net.ErrClosed)
}
