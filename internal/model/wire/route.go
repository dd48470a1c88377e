package wire

// A Route believes the newest map that any node has shown it. Maps arrive with each
// new connection, with each refusal by a node that does not lead, and from the
// lookouts. Only those can tell of a leader that has gone silent, as one does whose
// machine has lost its power: no connection to it breaks.
//
// A daemon that is alone is dialled at the address that was given, whatever its map
// says, and has no lookout. Its failures are reported at once.

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/settee/settee/internal/model/protocol"
)

const (
	// nodeTimeout is how long a node may take over a login, if there are others to ask.
	nodeTimeout = 5 * time.Second
	// farewell is how long connections to a former leader stay open. One that is
	// alive has answered by then, so that no outcome is left unknown.
	farewell = time.Second
)

// ErrNotLeader means that a command did not run, because its node does not lead the bucket now.
var ErrNotLeader = errors.New("does not lead the bucket")

// Route makes connections to the node that leads a bucket. It is safe for concurrent use.
type Route struct {
	seeds []string
	life  context.Context
	end   context.CancelFunc

	mu        sync.Mutex
	login     Options // the latest, for the lookouts
	clustered bool
	newest    *Map // nil unless clustered, and until a node has one
	// reign ends when newest names another leader, or none.
	reign    context.Context
	endReign context.CancelFunc
	lookouts map[string]lookout
}

// NewRoute returns a route that starts from any of some addresses, which commas separate.
func NewRoute(addresses string) *Route {
	r := &Route{seeds: Seeds(addresses), lookouts: map[string]lookout{}}
	r.life, r.end = context.WithCancel(context.Background())
	r.reign, r.endReign = context.WithCancel(context.Background())
	return r
}

// Seeds splits a list of addresses.
func Seeds(addresses string) []string {
	seeds := strings.Split(addresses, ",")
	for i := range seeds {
		seeds[i] = strings.TrimSpace(seeds[i])
	}
	return seeds
}

// Close stops the lookouts. The connections that Dial returned stay open.
func (r *Route) Close() { r.end() }

// Clustered reports whether the bucket is known to be in a cluster.
func (r *Route) Clustered() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.clustered
}

// Moved reports whether an error means that the leader is to be sought anew.
func (r *Route) Moved(err error) bool {
	_, broke := errors.AsType[net.Error](err)
	broke = broke || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
	return errors.Is(err, ErrNotLeader) || broke && r.Clustered()
}

// Dial connects to the leader, and waits for one as long as the search allows. It
// ignores the options' Address.
func (r *Route) Dial(ctx context.Context, opts Options, search *Search) (*Conn, error) {
	for {
		c, err := r.dialOnce(ctx, opts)
		if err == nil || !r.Clustered() || isLasting(err) {
			return c, err
		}
		if err := r.Await(ctx, search, err); err != nil {
			return nil, err
		}
	}
}

// isLasting reports whether a failure to connect is one that waiting does not mend.
func isLasting(err error) bool {
	if refusal, ok := errors.AsType[*protocol.Error](err); ok {
		return !slices.Contains([]protocol.Status{protocol.StatusNotMyVBucket, protocol.StatusTryAgain, protocol.StatusBusy}, refusal.Status)
	}
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	return untrusted
}

func (r *Route) dialOnce(ctx context.Context, opts Options) (*Conn, error) {
	r.mu.Lock()
	r.login = opts
	known, reign := r.newest, r.reign
	r.mu.Unlock()
	switch {
	case known == nil:
		return r.dialSeeds(ctx, opts)
	case known.Leader == "":
		return nil, errors.New("its nodes name none")
	}
	ctx, cancel := context.WithTimeoutCause(ctx, nodeTimeout, fmt.Errorf("%s does not answer", known.Leader))
	defer cancel()
	defer context.AfterFunc(reign, cancel)()
	opts.Address = known.Leader
	return r.dialNode(ctx, opts)
}

// dialSeeds stops at the first that answers.
func (r *Route) dialSeeds(ctx context.Context, opts Options) (*Conn, error) {
	if len(r.seeds) == 1 {
		opts.Address = r.seeds[0]
		return r.dialNode(ctx, opts)
	}
	var failures []error
	for _, opts.Address = range r.seeds {
		attempt, cancel := context.WithTimeoutCause(ctx, nodeTimeout, fmt.Errorf("%s does not answer", opts.Address))
		c, err := r.dialNode(attempt, opts)
		if cancel(); err == nil || errors.Is(err, ErrNotLeader) || isLasting(err) {
			return c, err
		}
		failures = append(failures, err)
	}
	return nil, errors.Join(failures...)
}

// dialNode fails unless the node leads.
func (r *Route) dialNode(ctx context.Context, opts Options) (*Conn, error) {
	c, err := Dial(ctx, opts)
	if err != nil {
		return nil, err
	}
	c.route, c.node, c.withTLS = r, opts.Address, opts.TLS != nil
	if err = c.fetchMap(ctx); err == nil {
		err = r.admit(c)
	}
	if err != nil {
		_ = c.Close() // it was of no use
		return nil, err
	}
	return c, nil
}

// admit ties a connection to its node's reign.
func (r *Route) admit(c *Conn) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.clustered {
		return nil
	}
	if c.Map.This != "" {
		c.node = c.Map.This // a seed may have another name
	}
	if r.newest == nil || r.newest.Leader != c.node {
		return c.notLeader()
	}
	c.reign = r.reign
	c.release = context.AfterFunc(c.reign, func() {
		time.AfterFunc(farewell, func() { _ = c.Conn.Close() }) // it may be closed already
	})
	return nil
}

// learn takes a map, or nil from a node that has none yet.
func (r *Route) learn(m *Map) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case m == nil:
	case m.Alone && r.newest == nil:
		r.clustered = false
		return
	case r.newest == nil || m.newerThan(r.newest):
		if r.newest == nil || r.newest.Leader != m.Leader {
			r.endReign()
			r.reign, r.endReign = context.WithCancel(context.Background())
		}
		r.newest = m
		r.postLookouts(slices.Concat(m.Nodes, r.seeds))
	}
	r.clustered = true
}
