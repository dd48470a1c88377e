package cluster

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/settee/settee/internal/cluster/group"
	"github.com/settee/settee/internal/cluster/meta"
	"github.com/settee/settee/internal/cluster/transport"
)

// silence is how long a node may say nothing before it counts as down.
const silence = 1500 * time.Millisecond

// peer is another node.
type peer struct {
	link *transport.Link
	// line is the connection on which it reports, or nil.
	line atomic.Pointer[line]
	// told is the report of this node's that it has been sent.
	told atomic.Pointer[report]
}

type line struct {
	*transport.Conn
	heard  atomic.Int64 // a group.Instant
	report atomic.Pointer[report]
}

func (l *line) live() bool {
	return l != nil && group.Now().Sub(group.Instant(l.heard.Load())) < silence
}

// A link's frame is empty, or one of these bytes and what it says.
const (
	// frameMessage is followed by a group's ID in 8 bytes, and a message of Raft's.
	frameMessage byte = iota + 1
	frameReport
)

func appendMessage(b []byte, id meta.GroupID, m *raftpb.Message) []byte {
	b, _ = proto.MarshalOptions{}.MarshalAppend(binary.BigEndian.AppendUint64(append(b, frameMessage), uint64(id)), m) // numbers and bytes always marshal
	return b
}

// parseMessage returns a frame's message, and its seat and member if they exist.
func (c *Cluster) parseMessage(frame []byte) (*seat, *group.Member, *raftpb.Message) {
	const header = 1 + 8
	m := &raftpb.Message{}
	if len(frame) < header || proto.Unmarshal(frame[header:], m) != nil {
		return nil, nil, nil
	}
	s := c.seats.get(meta.GroupID(binary.BigEndian.Uint64(frame[1:])))
	if s == nil {
		return nil, nil, nil
	}
	return s, s.member.Load(), m
}

// meet returns the named peer, and starts its link if it is new.
func (c *Cluster) meet(name string) *peer {
	if p := c.peers.get(name); p != nil {
		return p
	}
	c.peers.change(func(peers map[string]*peer) {
		if peers[name] != nil {
			return
		}
		p := &peer{}
		p.link = c.transport.Link(transport.LinkOptions{Node: name, Address: func() string { return c.addressOf(name) }, Changed: func(_ transport.Lane, err error) {
			if refusal, refused := errors.AsType[*transport.Refusal](err); refused && refusal.Removed {
				c.removed()
			} else if err == nil {
				p.told.Store(nil)
				c.refresh.ring()
			}
		}})
		peers[name] = p
	})
	return c.peers.get(name)
}

// addressOf returns where to dial a node. The address that this node was first given
// for it may be a way round a firewall, so it holds until that node has moved.
func (c *Cluster) addressOf(name string) string {
	var known *meta.Node
	if state := c.state.Load(); state != nil {
		known = state.Node(name)
	}
	said, given := "", mapOf(c.self.get().Peers)[name]
	if p := c.peers.get(name); p != nil {
		if l := p.line.Load(); l != nil {
			said = l.Peer.Address
		}
	}
	switch {
	case said != "" && (known == nil && given == "" || known != nil && known.Address != said):
		return said
	case known != nil && (known.Moved || given == ""):
		return known.Address
	}
	return given
}

// Dial connects to a node, which may be this one.
func (c *Cluster) Dial(ctx context.Context, node string, lane transport.Lane) (net.Conn, error) {
	address := c.self.address
	if node != c.name {
		address = c.addressOf(node)
	}
	conn, err := c.transport.Dial(ctx, address, node, lane)
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// admit judges a node that knows the secret.
func (c *Cluster) admit(h transport.Hello) *transport.Refusal {
	refuse := func(format string, args ...any) *transport.Refusal {
		return &transport.Refusal{Reason: fmt.Sprintf(format, args...)}
	}
	own, state := c.self.get().Cluster, c.state.Load()
	var twin *line
	if p := c.peers.get(h.Node); p != nil {
		twin = p.line.Load()
	}
	switch {
	case h.To != "" && h.To != c.name:
		return refuse("the node at this address is %q, not %q", c.name, h.To)
	case h.Node == c.name && h.Process != c.self.process:
		return refuse("two nodes are named %q: give each its own name", c.name)
	case (own == 0 || h.Cluster == 0) && h.Lane == transport.Calls:
		return nil
	case own == 0 || h.Cluster == 0:
		if own == 0 {
			c.callers.Store(h.Address, nil)
		}
		return &transport.Refusal{Reason: "the node has yet to join the cluster", Passing: true}
	case h.Cluster != own:
		return refuse("the data directories of %q and %q belong to different clusters, %s and %s: empty the one that is to join the other",
			h.Node, c.name, formatID(h.Cluster), formatID(own))
	case state != nil && slices.Contains(state.Retired, h.Directory):
		return &transport.Refusal{Reason: fmt.Sprintf("the node %q was removed from the cluster, or replaced", h.Node), Removed: true}
	case twin.live() && twin.Peer.Process != h.Process:
		return refuse("a node named %q is running already, at %s: a data directory must not be copied to another", h.Node, twin.Peer.Address)
	}
	return nil
}

func (c *Cluster) serve(conn *transport.Conn) {
	switch conn.Lane {
	case transport.Web:
		c.web.Add(conn)
		return
	case transport.Commands:
		c.commands.Add(conn)
		return
	case transport.Beats:
		c.listenTo(conn)
	case transport.Entries:
		_ = conn.Receive(func(frame []byte) { c.take(conn.Peer.Node, frame) }) // the other end dials again
	case transport.Snapshots:
		c.receiveSnapshot(conn)
	case transport.Calls:
		c.answerCall(conn)
	}
	_ = conn.Close() // it may be closed already
}

func (c *Cluster) take(node string, frame []byte) {
	if len(frame) > 0 && frame[0] == frameMessage {
		if _, member, m := c.parseMessage(frame); member != nil {
			member.Step(node, m)
		}
	}
}

// listenTo takes a node's heartbeats and reports, until it hangs up.
func (c *Cluster) listenTo(conn *transport.Conn) {
	node, l := conn.Peer.Node, &line{Conn: conn}
	p := c.meet(node)
	if old := p.line.Swap(l); old != nil {
		_ = old.Close() // the other end has given up on it
	}
	holding := false
	hold := func(wanted bool) { // so that the answers to one write share one too
		if wanted && !holding {
			p.link.Hold()
		} else if holding && !wanted {
			p.link.Release()
		}
		holding = wanted
	}
	_ = conn.Receive(func(frame []byte) { // likewise
		l.heard.Store(int64(group.Now()))
		hold(holding || conn.More)
		defer hold(conn.More)
		if r := (&report{}); len(frame) == 0 || frame[0] != frameReport {
			c.take(node, frame)
		} else if json.Unmarshal(frame[1:], r) == nil {
			l.report.Store(r)
			c.refresh.ring()
		}
	})
	if hold(false); p.line.CompareAndSwap(l, nil) && c.ctx.Err() == nil {
		c.refresh.ring()
		for _, s := range c.seats.all() {
			if member := s.member.Load(); member != nil {
				member.Gone(node)
			}
		}
	}
}

// alignPeers links the node to every other, and to none that has left.
func (c *Cluster) alignPeers(state *meta.State) {
	names := mapOf(c.self.get().Peers)
	if state != nil {
		clear(names)
		for _, n := range state.Nodes {
			names[n.Name] = n.Address
		}
	}
	for name := range names {
		if name != c.name {
			c.meet(name)
		}
	}
	for name, p := range c.peers.all() {
		l := p.line.Load()
		retired := l != nil && state != nil && slices.Contains(state.Retired, l.Peer.Directory)
		if retired {
			_ = l.Close() // it is told why when it dials again
		}
		// One that has joined lately may be missing from this node's copy of the metadata.
		if _, known := names[name]; !known && (retired || l == nil) {
			c.peers.change(func(peers map[string]*peer) { delete(peers, name) })
			p.link.Close()
		}
	}
}
