package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/settee/settee/internal/cluster/group"
	"github.com/settee/settee/internal/cluster/meta"
	"github.com/settee/settee/internal/cluster/transport"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/schema"
	"github.com/settee/settee/internal/storage/store"
)

// A node that has no cluster asks every address that it knows to let it join. That is
// all that a newcomer does, and a founder that has lost its disk. Only if none of them
// has a cluster either does the founder with the lowest name make one, which the others
// then join. Each joins just one, so of two that were made at once only one can ever
// have a majority.

const (
	// latePatience is how long a majority of the founders waits for the rest.
	latePatience = 5 * time.Second
	// lonePatience is how long a sole founder with an empty disk listens, in case it
	// has founded a cluster before, which others have joined.
	lonePatience = time.Second
)

// joining asks to be a node of the other's cluster.
type joining struct {
	Format uint32 `json:"format"`
}

// welcome admits a node.
type welcome struct {
	Cluster   uint64            `json:"cluster"`
	Addresses map[string]string `json:"addresses"`
}

// founder is the answer of a node that has no cluster either.
type founder struct {
	Member group.MemberID `json:"member"`
	Format uint32         `json:"format"`
	Peers  []string       `json:"peers"`
	hello  transport.Hello
}

func (c *Cluster) asFounder() *founder {
	return &founder{c.seats.get(meta.Group).offer.Load().ID, store.Format, slices.Sorted(maps.Keys(c.opts.Config.Cluster.Peers)), c.hello()}
}

// form returns true once the node has a cluster.
func (c *Cluster) form() bool {
	for since, told := time.Now(), false; c.self.get().Cluster == 0; {
		if err := c.canvass(time.Since(since)); err != nil {
			c.opts.Node.Abort(fmt.Errorf("cannot join the cluster: %w", err))
			return false
		}
		if !told && time.Since(since) > 2*latePatience {
			told = true
			c.log.Warn("still waiting for the other nodes, and serving nothing", "peers", c.opts.Config.Cluster.Peers, "join", c.opts.Config.Cluster.Join)
		}
		if c.self.get().Cluster == 0 && !c.pause(group.Tick) {
			return false
		}
	}
	c.realign.ring()
	return true
}

// canvass asks all the addresses once, and joins or founds if it can.
func (c *Cluster) canvass(waited time.Duration) error {
	block, self := c.opts.Config.Cluster, c.asFounder()
	founders, formed := []*founder{self}, false
	for _, r := range c.askToJoin() {
		refusal, refused := errors.AsType[*transport.Refusal](r.err)
		final := errors.Is(r.err, transport.ErrWrongSecret) || (refused && !refusal.Passing)
		switch formed = formed || r.peer.Cluster != 0; {
		case r.err == nil && r.Welcome != nil:
			return c.enter(r.Welcome)
		case protocol.StatusOf(r.err) == protocol.StatusInvalid, final && block.Join != nil:
			return fmt.Errorf("%s: %w", r.address, r.err)
		case final || r.peer.Cluster != 0 && waited > latePatience: // a cluster that has just been founded needs a moment
			c.transport.Warn("cannot join the cluster yet", r.address, r.err)
		case r.err != nil || block.Join != nil:
		case !slices.Equal(r.Founder.Peers, self.Peers):
			c.transport.Warn("cannot found the cluster", r.address, fmt.Errorf("its peers are %q, and this node's %q: list the same on all", r.Founder.Peers, self.Peers))
		default:
			r.Founder.hello, founders = r.peer, append(founders, r.Founder)
		}
	}
	c.callers.Range(func(_, _ any) bool { formed = true; return false })
	slices.SortFunc(founders, func(a, b *founder) int { return cmp.Compare(a.hello.Node, b.hello.Node) })
	enough := len(founders) == len(block.Peers) || (2*len(founders) > len(block.Peers) && waited > latePatience)
	if len(block.Peers) <= 1 {
		enough = waited > lonePatience
	}
	if formed || block.Join != nil || !enough || founders[0] != self {
		return nil
	}
	return c.seats.get(meta.Group).without(func() error { return c.found(c.newState(founders)) })
}

type response struct {
	answer
	address string
	err     error
}

func (c *Cluster) askToJoin() (responses []*response) {
	block, names := c.opts.Config.Cluster, map[string]string{}
	c.callers.Range(func(address, _ any) bool { names[address.(string)] = ""; return true })
	for _, address := range block.Join {
		names[address] = ""
	}
	for name, address := range block.Peers {
		names[address] = name
	}
	var asking sync.WaitGroup
	for address, name := range names {
		if name != c.name && address != c.self.address {
			r := &response{address: address}
			responses = append(responses, r)
			asking.Go(func() { r.answer, r.err = c.call(c.ctx, address, name, call{Join: &joining{store.Format}}) })
		}
	}
	asking.Wait()
	return responses
}

func (c *Cluster) enter(w *welcome) error {
	c.log.Info("joined the cluster", "id", formatID(w.Cluster), "node", c.name)
	return c.self.change(func(id *schema.IdentityT) {
		maps.Copy(w.Addresses, mapOf(id.Peers))
		id.Cluster, id.Peers = w.Cluster, listOf(w.Addresses)
	})
}

func formatID(id uint64) string { return fmt.Sprintf("%016x", id) }

// answerJoin admits a node, or says why not.
func (c *Cluster) answerJoin(ctx context.Context, h transport.Hello, j *joining) (answer, error) {
	state := c.state.Load()
	if c.self.get().Cluster == 0 {
		return answer{Founder: c.asFounder()}, nil
	} else if state == nil {
		return answer{}, errNoQuorum
	}
	// A founder needs no majority to be let in, as there is none without it.
	if n := state.Node(h.Node); n == nil || n.Directory != h.Directory {
		join := func(s *meta.State) error {
			return s.Join(meta.Node{Name: h.Node, Directory: h.Directory, Address: h.Address, Format: j.Format}, c.view.Load().up(h.Node))
		}
		if err := join(state.Clone()); err != nil {
			return answer{}, err
		}
		if err := c.reach(ctx, h); err != nil {
			return answer{}, err
		}
		if err := c.change(ctx, join); err != nil {
			return answer{}, err
		}
		c.log.Info("a node has joined", "node", h.Node, "address", h.Address)
	}
	w := &welcome{state.Cluster, map[string]string{}}
	for _, n := range state.Nodes {
		w.Addresses[n.Name] = n.Address
	}
	return answer{Welcome: w}, nil
}

// reach checks that a node is the one that answers at its address.
func (c *Cluster) reach(ctx context.Context, h transport.Hello) error {
	conn, err := c.transport.Dial(ctx, h.Address, h.Node, transport.Calls)
	if err != nil {
		return protocol.Errorf(protocol.StatusTryAgain, "the node %q cannot be reached at %s: %v", h.Node, h.Address, err)
	}
	if _ = conn.Close(); conn.Peer.Directory != h.Directory { // it has said all
		return protocol.Invalidf("another node named %q answers at %s: give each node its own name and address", h.Node, h.Address)
	}
	return nil
}
