// Package cluster makes a daemon one node of several.
//
// Each bucket is a Raft group whose log carries its store's batches, and one more
// group holds the metadata. For each of them the node has a seat, which runs its member
// if it is to have one, and the bucket's actors while that leads. A bucket's failover
// needs only its own majority.
//
// What must be agreed is in those logs. All else that a node knows of the others, such
// as who is up and who leads, comes from the reports that they send one another. That
// steers requests and plans, and nothing unsafe follows if it is out of date.
package cluster

import (
	"context"
	"errors"
	"maps"
	"math"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster/group"
	"github.com/settee/settee/internal/cluster/meta"
	"github.com/settee/settee/internal/cluster/transport"
)

// Options are what a cluster's node needs. The functions must not block.
type Options struct {
	Config *config.Config
	Node   *actors.Node
	Log    hclog.Logger
	// Fatal ends the process, and does not return.
	Fatal func(error)
	// Doors returns where clients reach this node now.
	Doors func() Doors
	// SetupChanged is given each value that the cluster stores for [Cluster.Swap].
	SetupChanged func([]byte) error
	// BucketsChanged is called when the buckets, or this node's copies, have.
	BucketsChanged func()
}

// Cluster is this node's part in one. It is safe for concurrent use.
type Cluster struct {
	opts      Options
	log       hclog.Logger
	name      string
	self      identity
	transport *transport.Transport
	// web and commands have the connections on which other nodes pass on their clients' requests.
	web, commands *transport.Queue

	ctx    context.Context
	cancel context.CancelFunc
	// running are the node's own goroutines, and transfers those that its members start.
	running, transfers sync.WaitGroup
	// sending has a token for each bucket's snapshot on its way out.
	sending        chan struct{}
	stopping, full atomic.Bool

	// state is nil until the node has the metadata. obeyed is the revision for which it has its seats.
	state  atomic.Pointer[meta.State]
	obeyed atomic.Uint64
	// changing is held on the metadata's leader from reading the state to having the next.
	changing sync.Mutex
	seats    table[meta.GroupID, seat]
	peers    table[string, peer]
	// callers has the addresses of members of a cluster that have dialled this node before it had one.
	callers sync.Map

	view             atomic.Pointer[view]
	refresh, realign bell
}

// table is a map that is replaced and never changed, so that a lookup takes no lock.
type table[K comparable, V any] struct {
	mu      sync.Mutex
	current atomic.Pointer[map[K]*V]
}

func (t *table[K, V]) all() map[K]*V {
	if m := t.current.Load(); m != nil {
		return *m
	}
	return nil
}

func (t *table[K, V]) get(key K) *V { return t.all()[key] }

func (t *table[K, V]) change(change func(map[K]*V)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	next := map[K]*V{}
	maps.Copy(next, t.all())
	change(next)
	t.current.Store(&next)
}

// bell wakes one goroutine, once however often it is rung meanwhile.
type bell chan struct{}

func newBell() bell { return make(bell, 1) }

func (b bell) ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// New returns a node that has yet to be started. It refuses a data directory that is
// not this node's to use.
func New(opts Options) (*Cluster, error) {
	const mostSending = 2
	c := &Cluster{
		opts: opts, log: opts.Log.Named("cluster"), name: opts.Config.Cluster.Node,
		web: transport.NewQueue(), commands: transport.NewQueue(), sending: make(chan struct{}, mostSending),
		refresh: newBell(), realign: newBell(),
	}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.view.Store(&view{replaced: make(chan struct{})})
	if err := c.self.load(opts.Node.Dir(), opts.Config); err != nil {
		return nil, err
	}
	var err error
	c.transport, err = transport.New(transport.Options{Secret: opts.Config.Cluster.Secret, Log: c.log, Hello: c.hello, Admit: c.admit, Serve: c.serve})
	return c, err
}

// Start opens the node's copies and serves the other nodes. It waits for none of them.
// Close must follow, even after an error.
func (c *Cluster) Start(l net.Listener) error {
	err := c.open()
	if err != nil {
		return errors.Join(err, l.Close())
	}
	c.transport.Listen(l)
	c.running.Go(c.keepTime)
	c.running.Go(c.keepAligned)
	c.running.Go(func() {
		if c.form() {
			c.declare()
		}
	})
	return nil
}

func (c *Cluster) open() error {
	if err := c.convert(); err != nil {
		return err
	}
	if err := c.finishFounding(); err != nil {
		return err
	}
	if err := c.addSeat(meta.Group, nil); err != nil {
		return err
	}
	if err := c.align(); err != nil {
		return err
	}
	// Clients can then select these, and are told that there is no leader yet.
	for _, cfg := range c.opts.Config.Buckets {
		if c.opts.Node.Bucket(cfg.Name) == nil {
			if _, err := c.opts.Node.Standby(cfg); err != nil {
				return err
			}
		}
	}
	return nil
}

// keepTime ticks every member, and keeps the view fresh. It never waits for a disk or a peer.
func (c *Cluster) keepTime() {
	ticker := time.NewTicker(group.Tick)
	defer ticker.Stop()
	for ticks := 0; ; {
		select {
		case <-c.ctx.Done():
			return
		case <-c.refresh:
			c.look(true)
		case <-ticker.C:
			ticks++
			c.tick(ticks)
			c.look(ticks%5 == 0)
		}
	}
}

func (c *Cluster) tick(ticks int) {
	for _, p := range c.peers.all() {
		p.link.Hold()
		defer p.link.Release()
		if ticks%3 == 0 {
			p.link.Ping()
		}
	}
	for _, s := range c.seats.all() {
		s.tick(ticks)
	}
}

// await returns once a condition holds, and reports false if ctx or the patience ends first.
func (c *Cluster) await(ctx context.Context, patience time.Duration, holds func() bool) bool {
	const recheck = 20 * time.Millisecond // for a lease, whose coming changes no view
	for deadline := time.Now().Add(patience); ; {
		changed := c.Changed()
		if holds() {
			return true
		} else if time.Now().After(deadline) {
			return false
		}
		select {
		case <-changed:
		case <-time.After(recheck):
		case <-ctx.Done():
			return false
		case <-c.ctx.Done():
			return false
		}
	}
}

// pause waits, and reports false if the node closes meanwhile.
func (c *Cluster) pause(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-c.ctx.Done():
		return false
	}
}

// Name returns this node's.
func (c *Cluster) Name() string { return c.name }

// Web returns the listener for the HTTP requests that other nodes pass on.
func (c *Cluster) Web() net.Listener { return c.web }

// Commands is Web for packets.
func (c *Cluster) Commands() net.Listener { return c.commands }

// Withdraw hands over all that the node leads, and returns once the maps do without
// it, or after a while. That while begins when its tenures have stored all that they
// acknowledged, which takes as long as it takes, or have ended for want of a majority.
func (c *Cluster) Withdraw() {
	const patience, forClients = 10 * time.Second, 300 * time.Millisecond
	c.stopping.Store(true)
	c.refresh.ring()
	all := func(holds func(*seat) bool) func() bool {
		return func() bool {
			for _, s := range c.seats.all() {
				if !holds(s) {
					return false
				}
			}
			return true
		}
	}
	c.await(c.ctx, math.MaxInt64/2, all(func(s *seat) bool { return s.tenure.Load() == nil }))
	c.await(c.ctx, patience, all((*seat).withdrawn))
	if s := c.seats.get(meta.Group); s != nil && s.route.Load().node != "" {
		c.pause(forClients) // to take the new maps, and have their last answers
	}
}

// Close stops the members, and closes the copies.
func (c *Cluster) Close() (err error) {
	c.cancel()
	c.running.Wait()
	for _, s := range c.seats.all() {
		err = errors.Join(err, s.close())
	}
	err = errors.Join(err, c.web.Close(), c.commands.Close())
	c.transport.Close()
	c.transfers.Wait()
	return err
}
