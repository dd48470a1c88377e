// Package transport connects a cluster's nodes, by mutual TLS 1.3 under a key that
// comes from their secret.
//
// Each connection is for one [Lane], so that a heartbeat never waits behind a batch,
// nor a batch behind a snapshot. It begins with a [Hello] from each end. A node keeps
// a [Link] to every other, on which it only sends; what it receives comes on the
// connections that the others have dialled.
package transport

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/base/config"
)

// Lane says what a connection is for.
type Lane string

// The lanes. The first two carry frames, and are a link's.
const (
	Beats     Lane = "beats"
	Entries   Lane = "entries"
	Snapshots Lane = "snapshots"
	// Calls are HTTP between the nodes themselves. Web is their clients' HTTP, and
	// Commands their clients' packets.
	Calls    Lane = "calls"
	Web      Lane = "web"
	Commands Lane = "commands"
)

// Hello says who one end of a connection is.
type Hello struct {
	Node    string `json:"node"`
	Address string `json:"address"`
	// Directory and Cluster are the IDs of its data directory and its cluster, which is
	// zero while it has none. Process tells two that run on copies of one directory apart.
	Directory uint64 `json:"directory"`
	Cluster   uint64 `json:"cluster"`
	Process   uint64 `json:"process"`

	// The dialler sets these, and the other end Refusal if it will not go on.
	Lane    Lane     `json:"lane,omitempty"`
	To      string   `json:"to,omitempty"`
	Refusal *Refusal `json:"refusal,omitempty"`
}

// Refusal is why one node will not talk to another.
type Refusal struct {
	Reason string `json:"reason"`
	// Removed is set if the refused node has been removed from the cluster, and
	// Passing if the cause is likely to pass by itself.
	Removed bool `json:"removed,omitempty"`
	Passing bool `json:"passing,omitempty"`
}

func (r *Refusal) Error() string { return r.Reason }

// Options are what a transport needs. The functions must be safe for concurrent use.
type Options struct {
	Secret config.Secret
	Log    hclog.Logger
	// Hello returns who this node is now.
	Hello func() Hello
	// Admit judges a node that has dialled this one.
	Admit func(Hello) *Refusal
	// Serve takes a connection that was admitted, and must close it.
	Serve func(*Conn)
}

// Transport is a node's end of all its connections to others.
type Transport struct {
	opts     Options
	tls      *tls.Config
	ctx      context.Context
	cancel   context.CancelFunc
	running  sync.WaitGroup
	warnings warnings
}

// Conn is a connection whose other end is known.
type Conn struct {
	net.Conn
	Lane Lane
	Peer Hello
	// More says, while a frame is being taken, that another has arrived with it.
	More bool
	// unwatch ends the watch that closes it with the transport.
	unwatch func() bool
}

// Close closes the connection without TLS's farewell, which could wait for a peer that is paused.
func (c *Conn) Close() error {
	c.unwatch()
	return c.Conn.(*tls.Conn).NetConn().Close()
}

const (
	greetingPatience = 3 * time.Second
	largestHello     = 64 << 10
	// mostStrangers bounds the connections that have yet to prove that they know the secret.
	mostStrangers = 256
)

// New returns a transport that does not listen yet.
func New(opts Options) (*Transport, error) {
	t := &Transport{opts: opts}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	var err error
	t.tls, err = tlsConfig(opts.Secret)
	return t, err
}

// Listen serves a listener in the background, and closes it with the transport.
func (t *Transport) Listen(l net.Listener) {
	context.AfterFunc(t.ctx, func() { _ = l.Close() }) // which ends the loop
	strangers := make(chan struct{}, mostStrangers)
	t.running.Go(func() {
		for {
			socket, err := l.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err != nil { // out of file descriptors, as a rule
				t.Warn("cannot accept a connection from a node", "", err)
				time.Sleep(100 * time.Millisecond)
				continue
			}
			select {
			case strangers <- struct{}{}:
			default:
				_ = socket.Close() // nothing has used it
				continue
			}
			t.running.Go(func() {
				c, err := t.greet(t.ctx, tls.Server(socket, t.tls), t.answer)
				if <-strangers; err == nil {
					t.opts.Serve(c)
				} else if worthTelling(err) {
					host, _, _ := net.SplitHostPort(socket.RemoteAddr().String())
					t.Warn("refused a node", host, err)
				}
			})
		}
	})
}

// worthTelling reports whether a failure to connect needs the operator.
func worthTelling(err error) bool {
	refusal, refused := errors.AsType[*Refusal](err)
	return errors.Is(err, ErrWrongSecret) || (refused && !refusal.Passing)
}

func (t *Transport) answer(c *Conn) error {
	if err := ReadJSON(c, &c.Peer, largestHello); err != nil {
		return err
	}
	hello := t.opts.Hello()
	c.Lane, hello.Refusal = c.Peer.Lane, t.opts.Admit(c.Peer)
	if err := WriteJSON(c, hello); hello.Refusal == nil {
		return err
	}
	return hello.Refusal
}

// Dial connects to the node at an address, which must have that name unless it is empty.
// A node that will not talk fails it with a [Refusal].
func (t *Transport) Dial(ctx context.Context, address, node string, lane Lane) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, greetingPatience)
	defer cancel()
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return t.greet(ctx, tls.Client(socket, t.tls), func(c *Conn) error {
		hello := t.opts.Hello()
		hello.Lane, hello.To, c.Lane = lane, node, lane
		if err := WriteJSON(c, hello); err != nil {
			return err
		}
		switch err := ReadJSON(c, &c.Peer, largestHello); {
		case err != nil:
			return err
		case c.Peer.Refusal != nil:
			return c.Peer.Refusal
		case node != "" && c.Peer.Node != node:
			return &Refusal{Reason: fmt.Sprintf("the node at %s is %q, not %q", address, c.Peer.Node, node)}
		}
		return nil
	})
}

func (t *Transport) greet(ctx context.Context, socket *tls.Conn, exchange func(*Conn) error) (*Conn, error) {
	c := &Conn{Conn: socket, unwatch: context.AfterFunc(t.ctx, func() { _ = socket.NetConn().Close() })}
	ctx, cancel := context.WithTimeout(ctx, greetingPatience)
	defer cancel()
	stop := context.AfterFunc(ctx, func() { _ = socket.SetDeadline(time.Unix(1, 0)) })
	err := exchange(c)
	if !stop() {
		err = cmp.Or(err, context.Cause(ctx))
	}
	if err != nil {
		_ = c.Close() // the first error says why
		return nil, explain(err)
	}
	return c, nil
}

// Close closes every connection, and waits for those who serve them.
func (t *Transport) Close() {
	t.cancel()
	t.running.Wait()
}

// Warn logs a failure that concerns a peer, unless it has done so lately. Dialling
// is repeated several times a second.
func (t *Transport) Warn(message, peer string, err error) {
	if t.warnings.due(message + peer + err.Error()) {
		t.opts.Log.Error(message, "peer", peer, "error", err)
	}
}

type warnings struct {
	mu    sync.Mutex
	since time.Time
	given map[string]bool
}

func (w *warnings) due(warning string) bool {
	const interval, most = time.Minute, 100
	w.mu.Lock()
	defer w.mu.Unlock()
	if time.Since(w.since) > interval {
		w.since, w.given = time.Now(), map[string]bool{}
	}
	if w.given[warning] || len(w.given) == most {
		return false
	}
	w.given[warning] = true
	return true
}
