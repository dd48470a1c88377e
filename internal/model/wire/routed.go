package wire

import (
	"context"
	"fmt"
	"net"
	"time"

	"github.com/settee/settee/internal/model/protocol"
)

// routed is what a connection has if a [Route] made it.
type routed struct {
	// Map is the one that the node had when the connection was made.
	Map *Map

	route   *Route
	node    string
	withTLS bool
	// reign is nil if the node was alone.
	reign   context.Context
	release func() bool
}

// Node returns the address of the node that a [Route] has connected to.
func (c *Conn) Node() string { return c.node }

// Close closes the connection.
func (c *Conn) Close() error {
	if c.release != nil {
		c.release()
	}
	return c.Conn.Close()
}

// Stale reports whether an idle connection to a cluster is known to be of no use:
// its node no longer leads, or has hung up. A write that was sent to find that out
// would have an unknown outcome.
func (c *Conn) Stale() bool { return c.reign != nil && (c.reign.Err() != nil || readable(c.Conn)) }

// Refusal returns nil for a successful reply, [ErrNotLeader] if another node or
// another moment may serve the request, and otherwise a *protocol.Error.
func (c *Conn) Refusal(reply *protocol.Packet) error {
	if reply.Status != protocol.StatusNotMyVBucket || c.route == nil {
		return reply.Err()
	}
	m, err := c.parseMap(reply.Value)
	switch {
	case len(reply.Value) == 0:
	case err != nil && !c.route.Clustered():
		return reply.Err()
	case err == nil && (m.Alone || m.Replica && m.Leader == c.node):
		return reply.Err()
	}
	c.route.learn(m)
	return c.notLeader()
}

func (c *Conn) notLeader() error { return fmt.Errorf("%s %w", c.node, ErrNotLeader) }

func (c *Conn) parseMap(config []byte) (*Map, error) {
	host, _, _ := net.SplitHostPort(c.node) // it was dialled
	return ParseMap(config, host, c.withTLS)
}

func (c *Conn) fetchMap(ctx context.Context) error {
	stop := context.AfterFunc(ctx, func() { _ = c.SetDeadline(time.Unix(1, 0)) })
	reply, err := c.Call(&protocol.Packet{Opcode: protocol.OpClusterConfig})
	switch {
	case !stop():
		return context.Cause(ctx)
	case err != nil:
		return err
	case len(reply.Value) == 0:
		c.route.learn(nil)
		return c.notLeader()
	}
	if c.Map, err = c.parseMap(reply.Value); err != nil {
		return fmt.Errorf("%s: %w", c.node, err)
	}
	c.route.learn(c.Map)
	return nil
}
