package transport

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
)

const (
	patience               = 30 * time.Second
	secret   config.Secret = "sixteen characters"
)

// record is text that many goroutines write.
type record struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (r *record) Write(b []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.Write(b)
}

func (r *record) String() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.String()
}

// node is a transport that listens on loopback, and admits the nodes of its own cluster.
type node struct {
	*Transport
	address string
	// wire has the bytes that have reached its port.
	log, wire record
	judged    atomic.Int64
	served    chan *Conn
}

// derived saves most nodes the time that the key takes.
var derived = sync.OnceValues(func() (*tls.Config, error) { return tlsConfig(secret) })

func start(t *testing.T, name string, cluster uint64) *node {
	settings, err := derived()
	require.NoError(t, err)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	n := &node{address: l.Addr().String(), served: make(chan *Conn, 100)}
	n.Transport = &Transport{tls: settings, opts: Options{
		Log:   hclog.New(&hclog.LoggerOptions{Output: &n.log}),
		Hello: func() Hello { return Hello{Node: name, Address: n.address, Cluster: cluster} },
		Serve: func(c *Conn) { n.served <- c },
		Admit: func(h Hello) *Refusal {
			if n.judged.Add(1); h.Cluster == cluster {
				return nil
			}
			return &Refusal{Reason: fmt.Sprintf("%s is of cluster %d", h.Node, h.Cluster), Removed: h.Cluster != 0, Passing: h.Cluster == 0}
		},
	}}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.Listen(tappedListener{l, &n.wire})
	t.Cleanup(n.Close)
	return n
}

// dialler returns a transport like the node's, with a key of its own from a secret.
func (n *node) dialler(t *testing.T, secret config.Secret) *Transport {
	opts := n.opts
	opts.Secret = secret
	dialler, err := New(opts)
	require.NoError(t, err)
	t.Cleanup(dialler.Close)
	return dialler
}

func pair(t *testing.T) (a, b *node) {
	t.Parallel()
	return start(t, "a", 1), start(t, "b", 1)
}

type tappedListener struct {
	net.Listener
	tap io.Writer
}

func (l tappedListener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	return tappedConn{c, io.TeeReader(c, l.tap)}, err
}

type tappedConn struct {
	net.Conn
	tapped io.Reader
}

func (c tappedConn) Read(b []byte) (int, error) { return c.tapped.Read(b) }

func next[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return value
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	require.Eventually(t, done, patience, 2*time.Millisecond, what)
}

func (n *node) awaitLog(t *testing.T, text string) {
	t.Helper()
	await(t, "the log says "+text, func() bool { return strings.Contains(n.log.String(), text) })
}

func TestBothEndsKnowEachOtherAndNothingIsInTheClear(t *testing.T) {
	a, b := pair(t)
	out, err := a.dialler(t, secret).Dial(t.Context(), b.address, "b", Snapshots)
	require.NoError(t, err)
	in := next(t, b.served)
	require.Equal(t, Hello{Node: "b", Address: b.address, Cluster: 1}, out.Peer)
	require.Equal(t, Hello{Node: "a", Address: a.address, Cluster: 1, Lane: Snapshots, To: "b"}, in.Peer)
	require.Equal(t, Snapshots, in.Lane)
	require.EqualValues(t, tls.VersionTLS13, in.Conn.(*tls.Conn).ConnectionState().Version)

	const document = "a customer's document"
	require.NoError(t, WriteFrame(out, []byte(document)))
	frame, err := ReadFrame(in, nil, len(document))
	require.NoError(t, err)
	require.Equal(t, document, string(frame))
	require.NotEmpty(t, b.wire.String())
	for _, private := range []string{document, string(secret), a.address} {
		require.NotContains(t, b.wire.String(), private)
	}

	b.Close()
	_, err = ReadFrame(out, nil, 1)
	require.ErrorIs(t, err, io.EOF, "a transport closes its connections")
}

func TestAWrongSecretIsRefusedAtBothEnds(t *testing.T) {
	n, b := pair(t)
	a := n.dialler(t, secret+"!")
	_, err := a.Dial(t.Context(), b.address, "b", Calls)
	require.ErrorIs(t, err, ErrWrongSecret)
	b.awaitLog(t, ErrWrongSecret.Error())

	// The listener does not count on the dialler to check.
	a.tls.VerifyConnection = nil
	_, err = a.Dial(t.Context(), b.address, "b", Calls)
	require.Error(t, err)
	a.tls.Certificates = nil
	_, err = a.Dial(t.Context(), b.address, "b", Calls)
	require.Error(t, err)

	require.Zero(t, b.judged.Load())
	require.Empty(t, b.served)
	require.NotContains(t, b.log.String(), secret)
}

func TestARefusalReachesTheDialler(t *testing.T) {
	t.Parallel()
	joiner, other, b := start(t, "j", 0), start(t, "x", 2), start(t, "b", 1)
	_, err := joiner.Dial(t.Context(), b.address, "b", Beats)
	require.Equal(t, &Refusal{Reason: "j is of cluster 0", Passing: true}, err)
	_, err = other.Dial(t.Context(), b.address, "b", Beats)
	require.Equal(t, &Refusal{Reason: "x is of cluster 2", Removed: true}, err)

	b.Close()
	require.Empty(t, b.served)
	require.Contains(t, b.log.String(), "x is of cluster 2")
	require.NotContains(t, b.log.String(), "cluster 0", "what passes by itself needs no operator")
}

func TestAnotherNodeAtTheAddressIsRefused(t *testing.T) {
	a, b := pair(t)
	_, err := a.Dial(t.Context(), b.address, "c", Beats)
	require.EqualError(t, err, fmt.Sprintf(`the node at %s is "b", not "c"`, b.address))
	_, err = a.Dial(t.Context(), b.address, "", Calls)
	require.NoError(t, err, "one that joins knows no names")
}

func TestAPortOfAnotherKindIsNamed(t *testing.T) {
	a, b := pair(t)
	web := httptest.NewServer(http.NotFoundHandler())
	defer web.Close()
	_, err := a.Dial(t.Context(), web.Listener.Addr().String(), "b", Beats)
	require.ErrorIs(t, err, errNoNode)
	a.link(web.Listener.Addr().String())
	a.awaitLog(t, "no node of a cluster")

	_, err = http.Get("http://" + b.address) //nolint:bodyclose // there is none
	require.Error(t, err)
	b.Close()
	require.Empty(t, b.log.String(), "a balancer's probe is not worth a line")
}

func TestDiallingASilentPortEndsWithItsContext(t *testing.T) {
	t.Parallel()
	a := start(t, "a", 1)
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { require.NoError(t, silent.Close()) }()
	ctx, cancel := context.WithCancel(t.Context())
	failed := make(chan error)
	go func() {
		_, err := a.Dial(ctx, silent.Addr().String(), "b", Beats)
		failed <- err
	}()
	c, err := silent.Accept()
	require.NoError(t, err)
	defer func() { require.NoError(t, c.Close()) }()
	cancel()
	require.Error(t, next(t, failed))
}

// pipes is a listener whose connections are made by hand, so that a test knows when each has been taken.
type pipes struct{ *Queue }

func (p pipes) connect() net.Conn {
	near, far := net.Pipe()
	p.Add(far)
	return near
}

func TestSilentStrangersAreBoundedAndLetGo(t *testing.T) {
	a, b := pair(t)
	port := pipes{NewQueue()}
	b.Listen(port)
	var strangers []net.Conn
	for range mostStrangers {
		strangers = append(strangers, port.connect())
	}
	_, err := port.connect().Write([]byte{0})
	require.ErrorIs(t, err, io.ErrClosedPipe, "one more is not even read")

	for _, c := range strangers {
		_, err := io.Copy(io.Discard, c)
		require.NoError(t, err)
	}
	await(t, "a node is heard again", func() bool {
		_, err := a.greet(t.Context(), tls.Client(port.connect(), a.tls), func(c *Conn) error { return c.Conn.(*tls.Conn).Handshake() })
		return err == nil
	})
}

func TestAWarningIsNotRepeated(t *testing.T) {
	t.Parallel()
	a := start(t, "a", 1)
	for i := range 1000 {
		a.Warn("refused a node", "b", ErrWrongSecret)
		a.Warn("refused a node", fmt.Sprint(i), io.EOF)
	}
	require.Equal(t, 1, strings.Count(a.log.String(), "same secret"))
	require.Equal(t, 100, strings.Count(a.log.String(), "\n"))

	a.warnings.since = a.warnings.since.Add(-2 * time.Minute)
	a.Warn("refused a node", "b", ErrWrongSecret)
	require.Equal(t, 2, strings.Count(a.log.String(), "same secret"))
}

func TestAClosedQueueClosesWhatItIsGiven(t *testing.T) {
	port := pipes{NewQueue()}
	require.NoError(t, port.Close())
	_, err := port.Accept()
	require.ErrorIs(t, err, net.ErrClosed)
	_, err = port.connect().Read(make([]byte, 1))
	require.ErrorIs(t, err, io.EOF)
}

func FuzzFrames(f *testing.F) {
	const limit = 100
	f.Add([]byte{0, 0, 0, 0, 0, 0, 0, 2, 'h', 'i'})
	f.Add([]byte{0, 0, 0, 3, 'h', 'i'})
	f.Add(append([]byte{0, 0, 0, limit + 1}, make([]byte, limit+1)...))
	f.Add([]byte{0xff, 0xff, 0xff, 0xff})
	f.Fuzz(func(t *testing.T, wire []byte) {
		r, again := bytes.NewReader(wire), &bytes.Buffer{}
		for frame, err := ReadFrame(r, nil, limit); err == nil; frame, err = ReadFrame(r, frame, limit) {
			require.LessOrEqual(t, len(frame), limit)
			require.NoError(t, WriteFrame(again, frame))
			require.Equal(t, wire[:len(wire)-r.Len()], again.Bytes())
		}
	})
}
