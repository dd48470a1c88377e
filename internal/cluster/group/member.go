package group

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/hashicorp/go-hclog"
	"go.etcd.io/raft/v3/raftpb"
)

// Host is the node that a member runs on. Its methods must not block or call the member.
type Host interface {
	// Send queues a message for a node, and reports false if it had to drop it. For a
	// snapshot it starts the transfer, after which [Member.SnapshotSent] must follow.
	Send(node string, m *raftpb.Message) bool
	// Changed says that the member's status has changed in more than its indexes.
	Changed()
}

// Options are what a member needs.
type Options struct {
	Host   Host
	Limits Limits
	Log    hclog.Logger
	// Fatal ends the process, and does not return.
	Fatal func(error)
}

// Member runs a core. It is safe for concurrent use.
//
// Whoever brings a message, a tick or a batch runs the core on its own goroutine, as
// with a vbucket. Only the two kinds of writing have goroutines of their own, so that
// neither holds up a heartbeat.
type Member struct {
	opts    Options
	storage *Storage
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
	// receiving is held while a snapshot arrives.
	receiving sync.Mutex

	mu   sync.Mutex // guards what follows
	core *Core
	// senders says on which node the members are that have written, since one that
	// lags may know nothing else of them.
	senders       map[MemberID]string
	append, apply queue
	cutDue        bool
}

// queue holds a worker's orders.
type queue struct {
	orders []*raftpb.Message
	// waiters are closed when the orders so far are done.
	waiters []chan struct{}
	wake    chan struct{}
}

func (q *queue) signal() {
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

func (q *queue) add(orders []*raftpb.Message) {
	if len(orders) > 0 {
		q.orders = append(q.orders, orders...)
		q.signal()
	}
}

// Start runs the member that has a storage, which Stop closes.
func Start(storage *Storage, opts Options) (*Member, error) {
	core, err := NewCore(storage, opts.Limits, logger{opts.Log.Named("raft"), opts.Fatal}, Now())
	if err != nil {
		return nil, errors.Join(err, storage.Close())
	}
	m := &Member{opts: opts, storage: storage, core: core, senders: map[MemberID]string{}}
	m.ctx, m.cancel = context.WithCancel(context.Background())
	m.append.wake, m.apply.wake = make(chan struct{}, 1), make(chan struct{}, 1)
	m.workers.Go(func() { m.work(&m.append, m.appendSome) })
	m.workers.Go(func() { m.work(&m.apply, m.applySome) })
	m.do(func(Instant) {})
	return m, nil
}

// do runs a step of the core, and hands out the work that comes of it.
func (m *Member) do(step func(now Instant)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	step(Now())
	for m.ctx.Err() == nil {
		out, dropped := m.core.Take(), false
		m.append.add(out.Append)
		m.apply.add(out.Apply)
		for _, message := range out.Send {
			to := MemberID(message.GetTo())
			peer, _ := m.core.applied.Members.Find(to)
			if !m.opts.Host.Send(cmp.Or(peer.Node, m.senders[to]), message) {
				m.core.Dropped(message)
				dropped = true
			}
		}
		if out.Changed {
			m.opts.Host.Changed()
		}
		if !dropped {
			return
		}
	}
}

func (m *Member) work(q *queue, carryOut func([]*raftpb.Message) error) {
	for {
		select {
		case <-q.wake:
		case <-m.ctx.Done():
			return
		}
		m.mu.Lock()
		orders, waiters := q.orders, q.waiters
		q.orders, q.waiters = nil, nil
		m.mu.Unlock()
		if err := carryOut(orders); err != nil {
			m.opts.Fatal(fmt.Errorf("cannot keep this node's copy, so check the disk and its free space, and start again: %w", err))
		}
		for _, w := range waiters {
			close(w)
		}
	}
}

func (m *Member) appendSome(orders []*raftpb.Message) error {
	if err := m.storage.Append(orders); err != nil {
		return err
	}
	var needs Needs
	m.do(func(now Instant) {
		if m.core.Appended(now, orders, m.storage.Applied); m.cutDue {
			needs, m.cutDue = m.core.Needs(), false
		}
	})
	return m.storage.Cut(needs, m.opts.Limits)
}

func (m *Member) applySome(orders []*raftpb.Message) error {
	outcome, err := m.storage.Apply(orders)
	if err == nil {
		m.do(func(now Instant) { m.core.Applied(now, outcome) })
	}
	return err
}

// Context ends when the member stops.
func (m *Member) Context() context.Context { return m.ctx }

// Stop ends any tenure, waits for the workers, and closes the storage.
func (m *Member) Stop() error {
	m.halt()
	return m.storage.Close()
}

// Forget is Stop for a member that is lost. The files are then those of a new, empty one.
func (m *Member) Forget() error {
	m.halt()
	return errors.Join(m.storage.forget(), m.storage.Close())
}

func (m *Member) halt() {
	m.do(func(Instant) {
		m.core.End(m.core.tenure)
		m.cancel()
	})
	m.workers.Wait()
	m.receiving.Lock() // for good
}

// running is do, unless the member has stopped.
func (m *Member) running(step func(now Instant)) {
	m.do(func(now Instant) {
		if m.ctx.Err() == nil {
			step(now)
		}
	})
}

// Tick must be called at every [Tick].
func (m *Member) Tick() {
	m.running(func(now Instant) {
		if m.core.Tick(now); m.core.CutDue() {
			m.cutDue = true
			m.append.signal()
		}
	})
}

// Step takes a message from a node, unless it is a snapshot.
func (m *Member) Step(node string, message *raftpb.Message) {
	if message.GetType() != raftpb.MsgSnap {
		m.running(func(now Instant) { m.step(now, node, message) })
	}
}

func (m *Member) step(now Instant, node string, message *raftpb.Message) {
	const mostSenders = 64
	if from := MemberID(message.GetFrom()); m.senders[from] != node {
		if len(m.senders) == mostSenders {
			clear(m.senders)
		}
		m.senders[from] = node
	}
	m.core.Step(now, message)
}

// ReceiveSnapshot has fill make the store that a message describes, and returns
// once that has taken the place of the member's own, or has proved needless.
func (m *Member) ReceiveSnapshot(node string, message *raftpb.Message, fill func(dir string) error) error {
	if MemberID(message.GetTo()) != m.core.id || !m.receiving.TryLock() {
		return errors.New("the member is gone, or is receiving another snapshot")
	}
	defer m.receiving.Unlock()
	if err := m.storage.Stage(Index(message.GetSnapshot().GetMetadata().GetIndex()), fill); err != nil {
		return err
	}
	m.running(func(now Instant) { m.step(now, node, message) })
	installed := make(chan struct{})
	m.do(func(Instant) {
		m.append.waiters = append(m.append.waiters, installed)
		m.append.signal()
	})
	select {
	case <-installed:
		return m.storage.DropSnapshots()
	case <-m.ctx.Done():
		return m.ctx.Err()
	}
}

// SnapshotSent is as in [Core], and so are the next four.
func (m *Member) SnapshotSent(to MemberID, arrived bool) {
	m.running(func(now Instant) { m.core.SnapshotSent(now, to, arrived) })
}

// Gone says that a node has closed its connections.
func (m *Member) Gone(node string) { m.running(func(now Instant) { m.core.Gone(now, node) }) }

// Stand has the member stand for election, unless it knows a leader.
func (m *Member) Stand() { m.running(func(now Instant) { m.core.Stand(now, 0) }) }

// HandOver asks another voter to lead.
func (m *Member) HandOver(to MemberID) { m.running(func(now Instant) { m.core.HandOver(now, to) }) }

// Status describes the member.
func (m *Member) Status() Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.core.Status()
}
