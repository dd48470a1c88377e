package faults

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

// impatient starts a node that gives a slow client little time.
func impatient(t *testing.T, anonymous bool) *testbed.Node {
	n := testbed.New(t)
	n.Options.Patience, n.Options.Config.Buckets[0].Anonymous = time.Second, anonymous
	n.Start()
	return n
}

func dialRaw(t *testing.T, address string) net.Conn {
	c, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// requireClosed reads to the end, and returns how many bytes came before it.
func requireClosed(t *testing.T, c net.Conn) int64 {
	t.Helper()
	require.NoError(t, c.SetReadDeadline(time.Now().Add(testbed.Timeout)))
	n, err := io.Copy(io.Discard, c)
	require.False(t, errors.Is(err, os.ErrDeadlineExceeded), "the connection is still open")
	return n
}

// announce returns the header of a set with a body of that size.
func announce(size int) []byte {
	header := bare(protocol.OpSet).AppendTo(nil)
	binary.BigEndian.PutUint32(header[8:], uint32(size))
	return header
}

func allocated() uint64 {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return m.TotalAlloc
}

func TestAnnouncedBodyCostsNothingUntilItComes(t *testing.T) {
	const clients, size = 50, 20 << 20
	n := impatient(t, true)
	idle, before := anonymous(n), allocated()
	var silent []net.Conn
	for range clients {
		c := dialRaw(t, n.KV)
		_, err := c.Write(announce(size))
		require.NoError(t, err)
		silent = append(silent, c)
	}
	for _, c := range silent {
		require.Zero(t, requireClosed(t, c))
	}
	require.Less(t, allocated()-before, uint64(size), "all of them together cost less than one announced")
	idle.OK(bare(protocol.OpNoop)) // which may wait as long as it likes between packets
}

func TestClientThatNeverLogsInIsClosed(t *testing.T) {
	t.Parallel()
	n := impatient(t, false)
	silent, web, busy := dialRaw(t, n.KV), dialRaw(t, n.HTTP), n.Dial(wire.Options{})
	busy.Expect(protocol.StatusTooBig, testbed.Text(protocol.OpSASLAuth, strings.Repeat("x", 17<<10)))
	testbed.Eventually(t, "being busy does not put it off", func() bool {
		_, err := busy.Call(bare(protocol.OpNoop))
		return err != nil
	})
	require.Zero(t, requireClosed(t, silent))
	requireClosed(t, web)
}

func TestClientThatNeverReadsIsClosed(t *testing.T) {
	const gets, size = 2000, 1 << 20
	n := impatient(t, true)
	other, deaf := anonymous(n), anonymous(n)
	other.OK(testbed.Durable(other.Set(testbed.Carts, "k", strings.Repeat("x", size))))
	before := allocated()
	for range gets {
		_ = deaf.Send(deaf.Get(testbed.Carts, "k")) // it may be closed already
	}
	testbed.Eventually(t, "it is closed", func() bool { return other.Stats("")["curr_connections"] == "1" })
	require.Less(t, allocated()-before, uint64(gets*size/8))
}

func TestHTTPClientThatNeverReadsIsClosed(t *testing.T) {
	t.Parallel()
	n := impatient(t, true)
	for _, path := range []string{"/pools/default/buckets", "/console/main.js"} {
		status, _ := n.Request(http.MethodGet, path, "")
		require.Equal(t, http.StatusOK, status)
		deaf := dialRaw(t, n.HTTP)
		require.NoError(t, deaf.SetWriteDeadline(time.Now().Add(testbed.Timeout)))
		r, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+n.HTTP+path, nil)
		require.NoError(t, err)
		r.SetBasicAuth(testbed.User, testbed.Password)
		for err == nil {
			err = r.Write(deaf)
		}
		require.NotErrorIs(t, err, os.ErrDeadlineExceeded, path)
	}
}

// Each request is small, and would decode to something far larger.
func TestAnnouncedInflationCostsNothing(t *testing.T) {
	const size = 20 << 20
	c := anonymous(testbed.Start(t))
	hollow := c.Set(testbed.Carts, "k", "")
	hollow.Value, hollow.Datatype = append(binary.AppendUvarint(nil, size), 0), uint8(document.Snappy)
	before := allocated()
	c.Expect(protocol.StatusInvalid, hollow)
	require.Less(t, allocated()-before, uint64(size), "snappy")

	locks := testbed.Text(protocol.OpTxnBegin, `{"locks":[{}`+strings.Repeat(",{}", 500_000)+"]}")
	before = allocated()
	refusal := c.Expect(protocol.StatusInvalid, locks)
	require.Less(t, allocated()-before, uint64(size), "locks")
	require.ErrorContains(t, refusal.Err(), "from 1 to 100000 locks")
}

func TestConnectionLimit(t *testing.T) {
	const limit = 3
	n := testbed.Start(t, func(cfg *config.Config) { cfg.Limits.Connections = limit })
	for address, request := range map[string]string{
		n.KV:   string(bare(protocol.OpNoop).AppendTo(nil)),
		n.HTTP: fmt.Sprintf("GET /pools HTTP/1.1\r\nHost: %s\r\n\r\n", n.HTTP),
	} {
		served := func(c net.Conn) bool {
			require.NoError(t, c.SetDeadline(time.Now().Add(testbed.Timeout)))
			_, _ = io.WriteString(c, request) // it may be closed already
			_, err := c.Read(make([]byte, 1))
			require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
			return err == nil
		}
		var last net.Conn
		for range limit {
			last = dialRaw(t, address)
			require.True(t, served(last))
		}
		require.False(t, served(dialRaw(t, address)))
		require.NoError(t, last.Close())
		testbed.Eventually(t, "there is room for another", func() bool { return served(dialRaw(t, address)) })
	}
	require.Contains(t, n.Log.String(), "kv: refusing connections")
	require.Contains(t, n.Log.String(), "http: refusing connections")
}

// The time that a command waits is not held against its client.
func TestLongWaitIsStillAnswered(t *testing.T) {
	n := impatient(t, true)
	holder, c := anonymous(n), anonymous(n)
	holder.OK(testbed.Text(protocol.OpTxnBegin, `{"locks":[{"collection":"8"}],"timeout_ms":1200}`))
	get := c.Get(testbed.Carts, "k").AppendTo(nil)
	_, err := c.Write(append(get, get[:10]...))
	require.NoError(t, err)
	require.Equal(t, protocol.StatusNotFound, c.Next().Status)
	_, err = c.Write(get[10:])
	require.NoError(t, err)
	require.Equal(t, protocol.StatusNotFound, c.Next().Status)
}
