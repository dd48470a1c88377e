package client

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
)

// trustedIdle is how long a connection may lie in the pool and be used without a
// check. A write on one that has died would have to be reported as ambiguous.
const trustedIdle = time.Second

type pool struct {
	opts  wire.Options
	route *wire.Route
	// inUse has a token for each connection that is out or being made. One is made
	// only when none is idle, so its capacity bounds them all.
	inUse  chan struct{}
	closed chan struct{}

	mu   sync.Mutex
	idle []*conn // the last was used last
}

func newPool(size int, opts wire.Options) *pool {
	return &pool{opts: opts, route: wire.NewRoute(opts.Address), inUse: make(chan struct{}, size), closed: make(chan struct{})}
}

func (p *pool) isClosed() bool {
	select {
	case <-p.closed:
		return true
	default:
		return false
	}
}

func (p *pool) get(ctx context.Context, search *wire.Search) (*conn, error) {
	select {
	case p.inUse <- struct{}{}:
	case <-p.closed:
		return nil, ErrClosed
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	c, err := p.take(ctx, search)
	if err != nil {
		<-p.inUse
	}
	return c, err
}

func (p *pool) take(ctx context.Context, search *wire.Search) (*conn, error) {
	for {
		if p.isClosed() {
			return nil, ErrClosed
		}
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		c := p.pop()
		if c == nil {
			return p.dial(ctx, search)
		}
		if c.socket.Stale() {
			c.abandon()
			continue
		}
		if c.reused = true; time.Since(c.idleSince) < trustedIdle {
			return c, nil
		}
		if _, err := c.call(ctx, &protocol.Packet{Opcode: protocol.OpNoop}); err == nil && !c.broken {
			return c, nil
		}
		c.abandon()
	}
}

func (p *pool) dial(ctx context.Context, search *wire.Search) (*conn, error) {
	socket, err := p.route.Dial(ctx, p.opts, search)
	if err != nil {
		return nil, p.explain(err)
	}
	return &conn{socket: socket}, nil
}

// explain words the end of a search for the leader.
func (p *pool) explain(err error) error {
	if p.isClosed() {
		return ErrClosed
	}
	return public(err)
}

func (p *pool) pop() (c *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if n := len(p.idle) - 1; n >= 0 {
		c, p.idle[n], p.idle = p.idle[n], nil, p.idle[:n]
	}
	return c
}

func (p *pool) put(c *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if c.lost { // so, most likely, are the rest
		for _, other := range p.idle {
			other.idleSince = time.Time{}
		}
	}
	if c.broken || p.isClosed() {
		c.abandon()
	} else {
		c.idleSince, p.idle = time.Now(), append(p.idle, c)
	}
	<-p.inUse
}

func (p *pool) close() (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.isClosed() {
		close(p.closed)
		p.route.Close()
	}
	for _, c := range p.idle {
		err = errors.Join(err, c.socket.Close())
	}
	p.idle = nil
	return err
}
