package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/go-hclog"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster/group"
	"github.com/settee/settee/internal/cluster/meta"
	"github.com/settee/settee/internal/cluster/transport"
)

// seat is this node's place at one group. Its goroutine compares what is with what
// should be, whenever either may have changed, and takes one step.
type seat struct {
	cluster *Cluster
	id      meta.GroupID
	// name is the bucket's, or empty for the metadata's group, which has no standby either.
	name    string
	standby *actors.Standby
	log     hclog.Logger
	wake    bell
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	// member is nil unless the node has one, and copy is that one's store.
	member atomic.Pointer[group.Member]
	copy   atomic.Pointer[actors.Copy]
	offer  atomic.Pointer[meta.Offer]
	// tenure is set while the member serves as leader, and published once it has made a map.
	tenure    atomic.Pointer[tenure]
	published atomic.Pointer[Map]
	leads     atomic.Bool
	// newest is the latest map from any node.
	newest atomic.Pointer[Map]
	route  atomic.Pointer[route]

	stepping sync.Mutex // guards what follows
	// cfg has the settings with which the member was started.
	cfg config.Bucket
	// restUntil keeps a leader from beginning a tenure, or a handover, too soon after the
	// last of the same term.
	restUntil group.Instant
	restTerm  group.Term
}

// newSeat returns a seat that does not run. cfg is nil for the metadata's.
func (c *Cluster) newSeat(id meta.GroupID, cfg *config.Bucket) *seat {
	s := &seat{cluster: c, id: id, log: c.log, wake: newBell(), cfg: metadataStore}
	if cfg != nil {
		s.name, s.cfg, s.log = cfg.Name, *cfg, c.opts.Log.Named(cfg.Name)
	}
	s.offer.Store(&meta.Offer{})
	s.route.Store(newRoute(""))
	return s
}

// addSeat starts a seat, with the member that the node has for it, if any.
func (c *Cluster) addSeat(id meta.GroupID, cfg *config.Bucket) (err error) {
	s := c.newSeat(id, cfg)
	s.ctx, s.cancel = context.WithCancel(c.ctx)
	if cfg != nil {
		if s.standby, err = c.opts.Node.Standby(*cfg); err != nil {
			return err
		}
	}
	c.seats.change(func(seats map[meta.GroupID]*seat) { seats[id] = s })
	if _, err := c.self.dir.FS.Stat(s.dir()); err == nil || id == meta.Group {
		if err := s.start(); err != nil {
			return s.blame(err)
		}
	}
	s.running.Go(s.run)
	return nil
}

func (s *seat) blame(err error) error {
	if s.id == meta.Group {
		return fmt.Errorf("the cluster's metadata: %w", err)
	}
	return fmt.Errorf("bucket %q: %w", s.name, err)
}

func (s *seat) run() {
	for s.ctx.Err() == nil {
		s.stepping.Lock()
		err := s.step()
		if err != nil { // nothing would hand over for a member that ran on
			err = errors.Join(err, s.stop())
		}
		if s.stepping.Unlock(); err != nil {
			s.cluster.opts.Node.Abort(s.blame(err))
			return
		}
		select {
		case <-s.wake:
		case <-s.ctx.Done():
		}
	}
}

// tick passes on the time. A leader that has yet to serve takes a step each time, one that
// serves looks at its followers now and then, and the others seldom.
func (s *seat) tick(ticks int) {
	if m := s.member.Load(); m != nil {
		if m.Tick(); ticks%10 == 0 || s.leads.Load() && (ticks%2 == 0 || s.published.Load() == nil) {
			s.wake.ring()
		}
	}
}

func (s *seat) step() error {
	if t := s.tenure.Load(); t != nil && t.Ended() {
		s.endTenure()
	}
	var place meta.Placement
	if state := s.cluster.state.Load(); state != nil {
		place = *cmp.Or(state.PlacementOf(s.id), &place)
	}
	m, wanted := s.member.Load(), s.id == meta.Group || slices.Contains(place.Nodes, s.cluster.name)
	if m == nil {
		if wanted {
			return s.start()
		}
		return nil
	}
	status := m.Status()
	empty, founders := status.Applied.Index == 0, group.PeersOf(place.Founders)
	s.makeOffer(meta.Offer{ID: status.ID, Empty: empty, Memory: s.cfg.Memory})
	s.leads.Store(status.Leads())
	switch _, founds := founders.Find(status.ID); {
	case status.Lost:
		s.log.Warn("this node's copy lacks what it had acknowledged, so it is fetched anew")
		s.endTenure()
		return cmp.Or(s.member.Swap(nil).Forget(), s.start())
	case empty && founds && s.id != meta.Group:
		return s.restart(func() error { return s.found(founders) }, place.Lead == s.cluster.name)
	case empty && !wanted, !empty && s.dismissed(status):
		return s.discard()
	case s.standby != nil && s.standby.Config().Memory != s.cfg.Memory && s.mayReopen(status):
		if to := heir(status, s.cluster.view.Load()); to.CaughtUp {
			s.handOver(m, to.ID)
			return nil
		}
		return s.restart(func() error { return nil }, status.Leads())
	case status.Leads():
		return s.lead(m, status)
	case s.standby != nil && s.newest.Load() != nil:
		s.standby.FollowManifest(s.newest.Load().Manifest)
	}
	return nil
}

func (s *seat) makeOffer(offer meta.Offer) {
	if *s.offer.Load() != offer {
		s.offer.Store(&offer)
		s.cluster.refresh.ring()
	}
}

// mayReopen reports whether it is the member's turn to take a new memory setting. The
// followers go one by one and the leader last, or its tenure could lose the majority.
func (s *seat) mayReopen(status group.Status) bool {
	v, memory := s.cluster.view.Load(), s.standby.Config().Memory
	return !slices.ContainsFunc(status.Applied.Members, func(p group.Peer) bool {
		if p.ID == status.ID || p.ID == status.Leader || !v.up(p.Node) {
			return false
		}
		offer := v.reports[p.Node].Seats[s.id]
		return offer.ID == p.ID && offer.Memory != memory && (status.Leads() || p.ID < status.ID)
	})
}

// dismissed reports whether the group has committed to do without the member. Nothing
// less makes a node delete its copy.
func (s *seat) dismissed(status group.Status) bool {
	m := s.newest.Load()
	if m == nil || m.Rev < status.Applied.Index {
		return false
	}
	_, member := m.Members.Find(status.ID)
	return !member
}

// start runs the member, and makes an empty one if there is none.
func (s *seat) start() error {
	if s.standby != nil {
		s.cfg = s.standby.Config()
	}
	storage, err := s.openStorage()
	if err != nil {
		return err
	}
	if storage.Lost != "" {
		s.log.Warn("this node's copy cannot be trusted, so it is fetched anew", "reason", storage.Lost)
	}
	offer := meta.Offer{ID: storage.ID(), Empty: storage.Applied().Index == 0, Memory: s.cfg.Memory}
	m, err := group.Start(storage, group.Options{
		Host: s, Limits: group.DefaultLimits, Log: s.log, Fatal: func(err error) { s.cluster.opts.Fatal(s.blame(err)) },
	})
	if err != nil {
		return err
	}
	s.member.Store(m)
	s.makeOffer(offer)
	s.wake.ring()
	s.cluster.opts.BucketsChanged()
	return nil
}

// stop ends any tenure in good order, and closes the member's files.
func (s *seat) stop() error {
	s.endTenure()
	s.leads.Store(false)
	if m := s.member.Swap(nil); m != nil {
		return m.Stop()
	}
	return nil
}

// restart does something while the member is stopped, and then may have it stand for election.
func (s *seat) restart(meanwhile func() error, stand bool) error {
	if err := s.stop(); err != nil {
		return err
	}
	if err := meanwhile(); err != nil {
		return err
	}
	if err := s.start(); err != nil {
		return err
	}
	if stand {
		s.member.Load().Stand()
	}
	return nil
}

// without is restart for another goroutine.
func (s *seat) without(meanwhile func() error) error {
	s.stepping.Lock()
	defer s.stepping.Unlock()
	return s.restart(meanwhile, true)
}

func (s *seat) found(founders group.Peers) error {
	storage, err := s.openStorage()
	if err != nil {
		return err
	}
	if storage.Applied().Index == 0 { // or a snapshot has come first
		err = storage.Found(founders)
	}
	return errors.Join(err, storage.Close())
}

// discard deletes the member.
func (s *seat) discard() error {
	if err := s.stop(); err != nil {
		return err
	}
	if !s.offer.Load().Empty {
		s.log.Info("deleting this node's copy, which the cluster no longer needs")
	}
	s.makeOffer(meta.Offer{})
	s.wake.ring()
	defer s.cluster.opts.BucketsChanged()
	return s.cluster.erase(s.dir(), s.name)
}

// close stops the seat for good.
func (s *seat) close() error {
	s.cancel() // which ends any tenure
	s.running.Wait()
	s.route.Load().end()
	return s.stop()
}

// Send implements group.Host.
func (s *seat) Send(node string, m *raftpb.Message) bool {
	lane := transport.Beats
	if kind := m.GetType(); kind == raftpb.MsgSnap {
		s.cluster.transfers.Go(func() { s.sendSnapshot(node, m) })
		return true
	} else if kind == raftpb.MsgApp {
		lane = transport.Entries
	}
	p := s.cluster.peers.get(node)
	return p != nil && p.link.Send(lane, func(b []byte) []byte { return appendMessage(b, s.id, m) })
}

// Changed implements group.Host.
func (s *seat) Changed() { s.wake.ring() }
