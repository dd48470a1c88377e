package server

// In a cluster a connection outlives the actors that it sends to. It stays bound to the
// bucket's standby, its home, and attaches itself to each tenure in which this node
// leads. It checks the lease after it has read requests and before it runs them.

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/protocol"
)

// leasePatience is how long a request waits for a leader, if its client has a map
// and can look elsewhere.
const leasePatience = time.Second

// reach says which nodes of a cluster can answer a command.
type reach uint8

const (
	// leader is for most commands. Another node sends the client there.
	leader reach = iota
	// viaLeader commands come from clients that do not heed a map for them, and are passed on.
	viaLeader
	// anyCopy commands are about the node that is asked.
	anyCopy
)

// attachment is a connection's stay in one tenure.
type attachment struct {
	unwatch func() bool
	over    atomic.Bool
}

// seat is where a connection stands with its bucket's leader.
type seat struct {
	attached *attachment
	// leased is set once the lease has been seen to hold after the requests in hand
	// arrived, and begun while a handover would wait for them.
	leased, begun bool
}

// lapsed reports whether the connection is attached to a tenure that is ending.
func (c *conn) lapsed() bool { return c.attached != nil && c.bucket.Closing.Err() != nil }

// follow leaves a tenure that is ending, and enters one that has begun.
func (c *conn) follow() {
	if c.lapsed() {
		c.detach()
	}
	if c.attached != nil {
		return
	}
	if led := c.home.Standby.Led(); led != nil && led.Enter() {
		c.settle()
		c.relay()
		a := &attachment{}
		c.bucket, c.attached, a.unwatch = led, a, context.AfterFunc(led.Closing, func() { c.nudge(a) })
		c.moveSession(led)
	}
}

// nudge wakes the connection, from any goroutine. The next tenure waits for it to
// leave, so a client that will not take its replies is cut off.
func (c *conn) nudge(a *attachment) {
	_ = c.socket.SetReadDeadline(time.Unix(1, 0)) // it may be closed already
	time.AfterFunc(partingPatience, func() {
		if !a.over.Load() {
			c.Disconnect()
		}
	})
}

// detach ends all that the connection has going on in a tenure. A DCP session goes on without streams.
func (c *conn) detach() {
	c.settle()
	c.relay()
	c.txn.lose()
	c.late.await(c.late.none)
	c.releaseScans()
	c.moveSession(c.home)
	c.leave()
}

func (c *conn) leave() {
	c.endBatch()
	c.attached.unwatch()
	c.attached.over.Store(true)
	c.bucket.Leave()
	c.bucket, c.attached = c.home, nil
}

// endBatch follows the last of the requests that were read together.
func (c *conn) endBatch() {
	if c.begun {
		c.bucket.End()
	}
	c.leased, c.begun = false, false
}

// leads reports whether a request in hand may run in the connection's tenure. One that
// finishes is never cut short by a planned handover, unless it takes seconds.
func (c *conn) leads(finishes bool) bool {
	if c.follow(); c.attached == nil {
		return false
	}
	if c.leased = c.leased || c.bucket.Serving(); c.leased && finishes && !c.begun {
		c.begun = c.bucket.Begin()
	}
	return c.leased && (c.begun || !finishes)
}

// findLeader waits until this node or another leads. All the requests that arrived
// together share one wait.
func (c *conn) findLeader(patience time.Duration, finishes bool) (cluster.Route, error) {
	for !c.leads(finishes) {
		c.settle()
		route, err := c.server.Cluster.Route(c.bucket.Closing, c.home, patience-time.Since(c.now), finishes)
		if route.Here == nil && !c.lapsed() {
			return route, err
		}
	}
	return cluster.Route{Here: c.bucket}, nil
}

// locate reports whether a command is to run here. If not, it is refused or passed on.
func (c *conn) locate(cmd *command, p *protocol.Packet) (here bool, err error) {
	if cmd.needs == config.RoleNone {
		c.passOn()
		return true, nil
	}
	r := c.reachOf(cmd, p)
	if r != viaLeader {
		c.passOn()
	}
	switch {
	case r == anyCopy:
		c.follow()
		return true, nil
	case c.txn.active() && r == leader:
		// It has its own way to fail, and must not go on elsewhere.
		if c.txn.open != nil {
			if route, _ := c.findLeader(leasePatience, false); route.Here == nil {
				c.txn.lose()
			}
		}
		return true, nil
	case c.proxied:
		return c.locateProxied()
	case r == viaLeader:
		if c.forwarder.empty() && c.leads(!c.txn.active()) {
			return true, nil
		}
		return c.forward(cmd, p)
	}
	err = c.needLeader(p.Opcode == protocol.OpTxnBegin)
	return err == nil, err
}

func (c *conn) reachOf(cmd *command, p *protocol.Packet) reach {
	switch f := cmd.form; {
	case f == nil:
		return cmd.reach
	case c.txn.active():
		return leader
	case f.replica || f.op == kv.Lookup && kv.AsksForReplica(p.Extras):
		return anyCopy
	case !c.greeted:
		return viaLeader
	}
	return leader
}

// needLeader refuses a request unless this node leads.
func (c *conn) needLeader(finishes bool) error {
	switch route, err := c.findLeader(leasePatience, finishes); {
	case err != nil:
		return protocol.Errorf(protocol.StatusNotMyVBucket, "%v", err)
	case route.Here == nil:
		return protocol.Errorf(protocol.StatusNotMyVBucket, "the node %q leads the bucket %q", route.Node, c.home.Name)
	}
	return nil
}

// locateStream reports whether a packet may go to the connection's DCP session. A leader
// that has been replaced could roll a consumer back, so a stream request needs the lease.
func (c *conn) locateStream(p *protocol.Packet) bool {
	if c.passOn(); p.Response || p.Opcode != protocol.OpDCPStreamRequest {
		c.follow()
	} else if err := c.needLeader(false); err != nil {
		c.relay()
		c.reply(c.refusal(p, err))
		return false
	}
	return c.session != nil
}
