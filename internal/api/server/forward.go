package server

// A node that does not lead a bucket passes some commands on to the one that does. Each
// client gets a connection of its own to the leader, which keeps its order. Commands go
// in batches: each has its place as its opaque, and a no-op ends them.

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/settee/settee/internal/cluster"
	"github.com/settee/settee/internal/cluster/transport"
	"github.com/settee/settee/internal/model/protocol"
)

var errUnheard = protocol.Errorf(protocol.StatusAmbiguous,
	"the bucket's leader did not answer, so the change may or may not have been made: read before you repeat it")

// forwarder has a connection's commands that are to be passed on, and its line to the leader.
type forwarder struct {
	packets  []byte
	commands []forwarded
	// done counts those that the client has had its answer to, if any was due.
	done int
	// to is where the leader was last found.
	to   cluster.Route
	line *line
}

type forwarded struct {
	// start is its place in the packets, and opaque the client's.
	start   int
	opaque  uint32
	opcode  protocol.Opcode
	changes bool
}

func (f *forwarder) empty() bool { return len(f.commands) == 0 }

// line is a connection to a leader, for one client with certain rights.
type line struct {
	net.Conn
	in           *protocol.Reader
	introduction introduction
	holds        context.Context
	unwatch      func() bool
}

func (f *forwarder) hangUp() {
	if l := f.line; l != nil {
		l.unwatch()
		f.line, _ = nil, l.Close() // it may be closed already
	}
}

// forward adds a command to the batch, unless this node comes to lead while it waits for one that does.
func (c *conn) forward(cmd *command, p *protocol.Packet) (here bool, err error) {
	f := &c.forwarder
	if f.empty() {
		if f.to, err = c.findLeader(cluster.Failover, !c.txn.active()); err != nil || f.to.Here != nil {
			return err == nil, err
		}
		if c.settle(); cmd.changes {
			c.barrier()
		}
	}
	request := *p
	request.Opaque = uint32(len(f.commands))
	f.commands = append(f.commands, forwarded{len(f.packets), p.Opaque, p.Opcode, cmd.changes})
	if f.packets = request.AppendTo(f.packets); len(f.commands) == maxBatch || len(f.packets) > batchBytes {
		c.passOn()
	}
	return false, nil
}

// passOn sends the batch, and adds its replies to the output. It sends again only what
// is known not to have run, and reads that no change follows.
func (c *conn) passOn() {
	const pause = 10 * time.Millisecond
	f := &c.forwarder
	if f.empty() {
		return
	}
	end := protocol.Packet{Opcode: protocol.OpNoop, Opaque: uint32(len(f.commands))}
	f.packets = end.AppendTo(f.packets)
	for deadline := time.Now().Add(cluster.Failover); ; {
		err := c.sendRest(f.to)
		if f.done == len(f.commands) {
			break
		}
		if f.hangUp(); time.Now().Before(deadline) && c.ctx.Err() == nil {
			time.Sleep(pause)
			if c.follow(); c.txn.open != nil {
				c.txn.lose() // or a handover would wait for it
			}
			f.to, err = c.server.Cluster.Route(c.bucket.Closing, c.home, time.Until(deadline), true)
			if err == nil || c.lapsed() {
				continue
			}
		}
		c.refuseForwarded(len(f.commands), protocol.Errorf(protocol.StatusTryAgain, "%v", err), nil)
		break
	}
	if f.packets, f.commands, f.done = f.packets[:0], f.commands[:0], 0; cap(f.packets) > 2*outBytes {
		f.packets = nil
	}
}

// refuseForwarded answers the commands before end: changes with changed, if that is given.
func (c *conn) refuseForwarded(end int, err, changed error) {
	for f := &c.forwarder; f.done < end; f.done++ {
		cmd, why := f.commands[f.done], err
		if cmd.changes && changed != nil {
			why = changed
		}
		c.reply(c.refusal(&protocol.Packet{Opcode: cmd.opcode, Opaque: cmd.opaque}, why))
	}
}

// sendRest sends what is left of the batch to one node. After an error, all that is
// still left may be sent again.
func (c *conn) sendRest(to cluster.Route) error {
	const fitsSocket = 8 << 10
	f := &c.forwarder
	l, err := c.lineTo(to)
	if err != nil {
		return err
	}
	// A failed write fails the read too. A long one must not keep replies from being read.
	if rest := f.packets[f.commands[f.done].start:]; len(rest) <= fitsSocket {
		_, _ = l.Write(rest)
	} else {
		var writing sync.WaitGroup
		writing.Go(func() { _, _ = l.Write(rest) })
		defer writing.Wait()
	}
	begun, err := c.relayReplies(l)
	if err == nil {
		return nil
	}
	if f.hangUp(); errors.Is(err, errNotRun) {
		return err
	}
	last := len(f.commands)
	for last > f.done && !f.commands[last-1].changes && (last > f.done+1 || !begun) {
		last--
	}
	c.refuseForwarded(last, errUnsure, errUnheard)
	return fmt.Errorf("the bucket's leader did not answer: %w", err)
}

// relayReplies reads to the batch's end. It reports whether the first command that is not
// done has had some of its replies.
func (c *conn) relayReplies(l *line) (begun bool, err error) {
	f := &c.forwarder
	var r protocol.Packet
	for {
		if err := l.in.Read(&r); err != nil {
			return begun, err
		}
		if int(r.Opaque) < f.done || int(r.Opaque) > len(f.commands) {
			return begun, errors.New("it sent a reply that was not due")
		}
		if f.done = int(r.Opaque); f.done == len(f.commands) { // those before it were quiet
			return false, nil
		} else if r.Status == errNotRun.Status {
			return false, errNotRun
		}
		r.Opaque = f.commands[f.done].opaque
		c.reply(r)
		if begun = r.Opcode == protocol.OpStat && len(r.Key) > 0; !begun {
			f.done++
		}
	}
}

// lineTo returns the connection's line, or a new one if that may be dead or says what no longer holds.
func (c *conn) lineTo(to cluster.Route) (*line, error) {
	f, node := &c.forwarder, to.Node
	if to.Here != nil {
		node, to.Holds = c.server.Cluster.Name(), to.Here.Closing
	} else if node == "" {
		return nil, errNotRun
	}
	hello := introduction{c.identity.Voucher(c.peer), c.home.Name, c.Features &^ ownFeatures, c.greeted}
	if l := f.line; l != nil && l.holds == to.Holds && l.introduction == hello && !hungUp(l.Conn) {
		return l, nil
	}
	f.hangUp()
	socket, err := c.server.Cluster.Dial(to.Holds, node, transport.Commands)
	if err != nil {
		return nil, fmt.Errorf("cannot reach the bucket's leader: %w", err)
	}
	f.line = &line{Conn: socket, in: protocol.NewReader(socket), introduction: hello, holds: to.Holds}
	f.line.unwatch = context.AfterFunc(to.Holds, func() {
		time.AfterFunc(cluster.RouteGrace, func() { _ = socket.Close() }) // it may be closed already
	})
	if err = transport.WriteJSON(socket, hello); err == nil {
		_, err = transport.ReadFrame(socket, nil, 0)
	}
	if err != nil {
		f.hangUp()
		return nil, fmt.Errorf("the bucket's leader takes no more connections: %w", err)
	}
	return f.line, nil
}
