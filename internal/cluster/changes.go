package cluster

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster/group"
	"github.com/settee/settee/internal/cluster/meta"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
)

// Any node changes the metadata, by compare-and-swap: it changes a copy of the newest
// state, and has the leader store that unless another change has come between.

// errNotLeader refuses a call that has had no effect, and may be made again.
var errNotLeader = protocol.Errorf(protocol.StatusNotMyVBucket, "the node does not lead the metadata, or has a later version of it")

func (c *Cluster) confirmRevision() (uint64, error) {
	if t := c.seats.get(meta.Group).tenure.Load(); t == nil || t.Confirm() != nil {
		return 0, errNotLeader
	}
	return c.state.Load().Revision, nil
}

func (c *Cluster) swap(encoded []byte) error {
	next, err := meta.Decode(encoded)
	if err != nil {
		return err
	}
	c.changing.Lock()
	defer c.changing.Unlock()
	t := c.seats.get(meta.Group).tenure.Load()
	if t == nil || t.Ended() || next.Revision != c.state.Load().Revision+1 {
		return errNotLeader
	}
	if t.Append(store.EncodePut(store.SoleKey, encoded)) != nil {
		return errUnanswered
	}
	return nil
}

// tend has the metadata's leader take the steps that follow from a new view or state.
// It first gives the nodes a moment to show themselves, or the first up would get every bucket.
func (c *Cluster) tend(t *tenure, v *view) {
	const patience = 2 * time.Second
	c.changing.Lock()
	defer c.changing.Unlock()
	state := c.state.Load()
	if (t.tended.view == v && t.tended.state == state) || (len(v.reports) < len(state.Nodes) && time.Since(t.began) < patience) {
		return
	}
	t.tended.view, t.tended.state = v, state
	next := state.Clone()
	if next.Tend(c.survey()); !bytes.Equal(next.Clone().Encode(), state.Encode()) {
		next.Revision++
		_ = t.Append(store.EncodePut(store.SoleKey, next.Encode())) // or the next leader does it
	}
}

// latest returns a state that has every change acknowledged before the call, and its leader.
func (c *Cluster) latest(ctx context.Context) (state *meta.State, leader string, err error) {
	if !c.await(ctx, Failover, func() bool {
		to := c.seats.get(meta.Group).route.Load()
		if leader = to.node; leader == "" {
			return false
		}
		asking, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(to.ctx, cancel)()
		a, err := c.ask(asking, leader, call{Sync: true})
		return err == nil && c.await(asking, Failover, func() bool { return c.obeyed.Load() >= a.Revision })
	}) {
		return nil, "", c.leaderless("")
	}
	return c.state.Load(), leader, nil
}

// change stores what change makes of the newest state. It returns once this node obeys
// that, and the others that are up do or have had a moment to.
func (c *Cluster) change(ctx context.Context, change func(*meta.State) error) error {
	for deadline := time.Now().Add(callPatience); time.Now().Before(deadline); {
		state, leader, err := c.latest(ctx)
		if err != nil {
			return err
		}
		next := state.Clone()
		if err := change(next); err != nil || bytes.Equal(next.Clone().Encode(), state.Encode()) {
			return err
		}
		next.Revision++
		if _, err = c.ask(ctx, leader, call{Swap: next.Encode()}); err == nil {
			c.awaitRevision(ctx, next.Revision)
			return nil
		} else if errors.Is(err, errUnanswered) || protocol.StatusOf(err) == protocol.StatusAmbiguous {
			return errUnanswered
		}
	}
	return errNoQuorum
}

func (c *Cluster) awaitRevision(ctx context.Context, revision uint64) {
	c.await(ctx, callPatience, func() bool { return c.obeyed.Load() >= revision })
	c.await(ctx, 10*group.Tick, func() bool {
		for _, r := range c.view.Load().reports {
			if r.Revision != 0 && r.Revision < revision {
				return false
			}
		}
		return true
	})
}

// Load returns what was set up at run time. With Swap it makes the cluster a setup.Medium.
func (c *Cluster) Load(ctx context.Context) ([]byte, error) {
	state, _, err := c.latest(ctx)
	if err != nil {
		return nil, err
	}
	return state.Setup, nil
}

// Swap stores next if that value is still old, and reports whether it did.
func (c *Cluster) Swap(ctx context.Context, old, next []byte) (swapped bool, err error) {
	err = c.change(ctx, func(s *meta.State) error {
		if swapped = bytes.Equal(s.Setup, old); swapped {
			s.Setup = next
		}
		return nil
	})
	return swapped && err == nil, err
}

// CreateBucket adds a bucket, and waits a while for it to serve.
func (c *Cluster) CreateBucket(cfg config.Bucket) error {
	if err := c.change(c.ctx, func(s *meta.State) error { return s.Create(cfg, time.Now().UnixMilli()) }); err != nil {
		return err
	}
	c.await(c.ctx, callPatience, func() bool { return c.Map(cfg.Name) != nil })
	return nil
}

// UpdateBucket changes a bucket that no node's file defines.
func (c *Cluster) UpdateBucket(name string, change func(*config.Bucket) error) error {
	return c.change(c.ctx, func(s *meta.State) error { return s.Update(name, change) })
}

// DropBucket deletes such a bucket, with every copy.
func (c *Cluster) DropBucket(name string) error {
	return c.change(c.ctx, func(s *meta.State) error { return s.Drop(name) })
}

// Droppable reports whether a bucket is one that no node's file defines.
func (c *Cluster) Droppable(name string) bool {
	state := c.state.Load()
	return state != nil && state.Bucket(name) != nil && len(state.Bucket(name).DeclaredBy) == 0
}

// Remove has a node leave once its copies are elsewhere. Like the next two, it returns
// when the work is ordered; [Cluster.Status] shows when it is done.
func (c *Cluster) Remove(ctx context.Context, node string) error {
	return c.change(ctx, func(s *meta.State) error { return s.Remove(node, c.survey()) })
}

// Move has a node lead a bucket.
func (c *Cluster) Move(ctx context.Context, bucket, node string) error {
	return c.change(ctx, func(s *meta.State) error { return s.Move(bucket, node, c.survey()) })
}

// Rebalance evens out the copies, and then the leaders.
func (c *Cluster) Rebalance(ctx context.Context) error {
	return c.change(ctx, func(s *meta.State) error {
		s.Rebalance(c.survey())
		return nil
	})
}
