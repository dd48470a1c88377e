package group

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"
	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"
)

const patience = 30 * time.Second

// realGroup is members with their goroutines and clocks, joined by channels.
type realGroup struct {
	t     *testing.T
	nodes map[string]*realNode
}

type realNode struct {
	group *realGroup
	name  string
	files *vfs.MemFS
	inbox chan func(*Member)

	member    atomic.Pointer[Member]
	state     atomic.Pointer[modelState]
	snapshots atomic.Int64
	running   sync.WaitGroup
}

func newRealGroup(t *testing.T) *realGroup {
	t.Parallel()
	g := &realGroup{t, map[string]*realNode{}}
	var founders Peers
	storages := map[string]*Storage{}
	for _, name := range []string{"a", "b", "c"} {
		n := &realNode{group: g, name: name, files: vfs.NewCrashableMem(), inbox: make(chan func(*Member), 1000)}
		require.NoError(t, makeDataDir(n.files))
		g.nodes[name], storages[name] = n, n.open()
		founders = append(founders, Peer{storages[name].ID(), name, true})
		t.Cleanup(n.stop)
	}
	for name, n := range g.nodes {
		require.NoError(t, storages[name].Found(founders, []byte("first")))
		n.start(storages[name])
	}
	return g
}

func (n *realNode) open() *Storage {
	storage, err := OpenStorage(modelFiles(n.files, func() MemberID { return MemberID(rand.Uint64()>>1 + 1) }, n.state.Store))
	require.NoError(n.group.t, err)
	return storage
}

func (n *realNode) start(storage *Storage) {
	m, err := Start(storage, Options{Host: n, Limits: smallLimits, Log: hclog.NewNullLogger(), Fatal: func(err error) { panic(err) }})
	require.NoError(n.group.t, err)
	n.member.Store(m)
	n.running.Go(func() {
		for ticks := time.Tick(Tick); ; {
			select {
			case <-ticks:
				m.Tick()
			case deliver := <-n.inbox:
				deliver(m)
			case <-m.Context().Done():
				return
			}
		}
	})
}

func (n *realNode) stop() { n.end((*Member).Stop) }

func (n *realNode) end(how func(*Member) error) {
	if m := n.member.Swap(nil); m != nil {
		require.NoError(n.group.t, how(m))
		n.running.Wait()
	}
}

func (n *realNode) status() Status {
	if m := n.member.Load(); m != nil {
		return m.Status()
	}
	return Status{}
}

func (n *realNode) Changed() {}

func (n *realNode) Send(node string, m *raftpb.Message) bool {
	to := n.group.nodes[node]
	if to == nil || to.member.Load() == nil {
		return false
	}
	if m = proto.CloneOf(m); m.GetType() == raftpb.MsgSnap {
		go n.sendSnapshot(to, m)
		return true
	}
	select {
	case to.inbox <- func(member *Member) { member.Step(n.name, m) }:
		return true
	default:
		return false
	}
}

func (n *realNode) sendSnapshot(to *realNode, m *raftpb.Message) {
	sender, receiver, image := n.member.Load(), to.member.Load(), n.state.Load().snapshot()
	applied, err := DecodeApplied(image.record)
	m.Snapshot = applied.Snapshot()
	arrived := err == nil && receiver != nil && receiver.ReceiveSnapshot(n.name, m, func(dir string) error {
		to.snapshots.Add(1)
		return image.writeTo(to.files, dir)
	}) == nil
	if sender != nil {
		sender.SnapshotSent(MemberID(m.GetTo()), arrived)
	}
}

func (g *realGroup) await(what string, done func() bool) {
	g.t.Helper()
	require.Eventually(g.t, done, patience, 2*time.Millisecond, what)
}

// serve returns a tenure that has its lease, and its node.
func (g *realGroup) serve() (l *Leader, n *realNode) {
	g.t.Helper()
	g.await("a leader serves", func() bool {
		if l != nil && l.Context().Err() == nil {
			return l.Leased()
		}
		for _, candidate := range g.nodes {
			if s := candidate.status(); s.ID != 0 && s.Leads() {
				n = candidate
				l, _ = n.member.Load().Begin(g.t.Context()) // or it has ended
			}
		}
		return false
	})
	return l, n
}

func (g *realGroup) other(than *realNode) *realNode {
	if than.name == "a" {
		return g.nodes["b"]
	}
	return g.nodes["a"]
}

// write appends batches of growing size, of which most come in pieces.
func (g *realGroup) write(l *Leader, c contents, batches int) contents {
	for i := range batches {
		batch := bytes.Repeat(fmt.Append(nil, c.Count), 1+i*10)
		require.NoError(g.t, l.Append(batch))
		c = c.with(batch)
	}
	return c
}

func (g *realGroup) awaitEqual(want contents) {
	g.t.Helper()
	for _, n := range g.nodes {
		g.await(n.name+" has every batch", func() bool { return n.state.Load().snapshot().contents == want })
	}
}

var founded = contents{}.with([]byte("first"))

func TestMembersElectFailOverAndSendASnapshot(t *testing.T) {
	g := newRealGroup(t)
	first, fallen := g.serve()
	want := g.write(first, founded, 20)
	require.Equal(t, want, fallen.state.Load().snapshot().contents, "Append returns once the batch is applied")
	require.NoError(t, first.Confirm())
	g.awaitEqual(want)

	fallen.stop()
	require.False(t, first.Leased())
	require.ErrorIs(t, context.Cause(first.Context()), ErrEnded)
	require.ErrorIs(t, first.Append([]byte("late")), ErrEnded)

	second, leader := g.serve()
	require.False(t, second.Continues())
	require.Equal(t, want, leader.state.Load().snapshot().contents)
	want = g.write(second, want, 80)
	g.await("the log is cut", func() bool { return leader.member.Load().core.log.BytesAfter(0) < 2*smallLimits.SilentTail })

	fallen.start(fallen.open())
	g.awaitEqual(want)
	require.Positive(t, fallen.snapshots.Load())
	g.awaitEqual(g.write(second, want, 5))
}

func TestAHandoverContinues(t *testing.T) {
	g := newRealGroup(t)
	first, old := g.serve()
	want, heir := g.write(first, founded, 5), g.other(old)
	first.Advise([]byte("compact"))
	mark, err := first.Mark()
	require.NoError(t, err)
	require.ErrorIs(t, first.Change(Change{Peer: Peer{ID: old.status().ID}, Remove: true}), errOwnVote)
	require.ErrorIs(t, first.Change(Change{Peer: Peer{ID: old.status().ID, Node: old.name}}), errOwnVote)
	require.NoError(t, first.Resign())
	require.False(t, first.Leased())

	old.member.Load().HandOver(heir.status().ID)
	g.await("the heir leads", func() bool { return heir.status().Leads() })
	second, _ := g.serve()
	require.True(t, second.Continues())
	require.Equal(t, []string{"compact"}, heir.state.Load().advice)
	later, err := second.Mark()
	require.NoError(t, err)
	require.Greater(t, later, mark)
	g.awaitEqual(g.write(second, want, 5))
}

func TestAnOlderCopyFallsSilentAndReturnsAsANewMember(t *testing.T) {
	g := newRealGroup(t)
	l, leader := g.serve()
	n := g.other(leader)
	old, copied := n.status().ID, n.files.CrashClone(vfs.CrashCloneCfg{})
	want := g.write(l, founded, 5)
	g.awaitEqual(want)
	g.await("the leader knows what each has", func() bool {
		s := leader.status()
		return min(s.Followers[0].Has, s.Followers[1].Has) >= s.Applied.Index
	})

	n.stop()
	n.files = copied
	n.start(n.open())
	g.await("it finds out", func() bool { return n.status().Lost })
	n.end((*Member).Forget)
	n.start(n.open())
	id := n.status().ID
	require.NotEqual(t, old, id)

	require.NoError(t, l.Change(Change{Peer: Peer{ID: old}, Remove: true}))
	require.NoError(t, l.Change(Change{Peer: Peer{id, n.name, false}}))
	g.awaitEqual(want)
	require.NoError(t, l.Change(Change{Peer: Peer{id, n.name, true}}))
	g.await("it votes", func() bool { return n.status().Applied.Members.Voters() == 3 })
}

// A node that stops, or drops the bucket, ticks no more. So no election would end the wait.
func TestABeginWithoutAMajorityEndsWithItsContext(t *testing.T) {
	g := newRealGroup(t)
	_, leader := g.serve()
	frozen := make(chan struct{})
	leader.inbox <- func(*Member) {
		close(frozen)
		<-t.Context().Done()
	}
	<-frozen
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := leader.member.Load().Begin(ctx)
	require.ErrorIs(t, err, ErrEnded)
}
