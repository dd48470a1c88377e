package cluster

import (
	"context"
	"errors"
	"net"
	"time"

	"go.etcd.io/raft/v3/raftpb"

	"github.com/settee/settee/internal/cluster/group"
	"github.com/settee/settee/internal/cluster/meta"
	"github.com/settee/settee/internal/cluster/transport"
	"github.com/settee/settee/internal/storage/dump"
)

// A snapshot's connection carries Raft's message in a frame, and then the store as a
// backup has it. The receiver answers with why it failed, or with nothing.

const largestAnswer = 4 << 20

// impatient is a connection that must make progress.
type impatient struct{ net.Conn }

const snapshotPatience = time.Minute

func (c impatient) Read(b []byte) (int, error) {
	_ = c.SetReadDeadline(time.Now().Add(snapshotPatience)) // or the read fails too
	return c.Conn.Read(b)
}

func (c impatient) Write(b []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(snapshotPatience)) // likewise
	return c.Conn.Write(b)
}

// closeWhenDown closes a connection when ctx ends or a node goes down, until stop is called.
func (c *Cluster) closeWhenDown(ctx context.Context, conn net.Conn, node string) (stop func()) {
	stopped := make(chan struct{})
	go func() {
		defer func() { _ = conn.Close() }() // it may be closed already
		for changed := c.Changed(); ; changed = c.Changed() {
			select {
			case <-changed:
				if !c.view.Load().up(node) {
					return
				}
			case <-ctx.Done():
				return
			case <-stopped:
				return
			}
		}
	}()
	return func() { close(stopped) }
}

func (s *seat) sendSnapshot(node string, m *raftpb.Message) {
	c := s.cluster
	done := func() {}
	if s.id != meta.Group { // which is small, and without which a node cannot serve
		select {
		case c.sending <- struct{}{}:
			done = func() { <-c.sending }
		case <-s.ctx.Done():
			return
		}
	}
	began := time.Now()
	err := s.streamSnapshot(node, m)
	if done(); err == nil {
		s.log.Info("sent a node the whole copy", "node", node, "took", time.Since(began).Round(time.Millisecond))
	} else if s.ctx.Err() == nil {
		s.log.Warn("cannot send a node the whole copy", "node", node, "error", err)
		c.pause(time.Second) // as Raft asks again at once
	}
	if member := s.member.Load(); member != nil {
		member.SnapshotSent(group.MemberID(m.GetTo()), err == nil)
	}
}

var errNoCopy = errors.New("the copy is closed")

func (s *seat) streamSnapshot(node string, m *raftpb.Message) error {
	db := s.copy.Load()
	if !db.Enter() {
		return errNoCopy
	}
	defer db.Leave()
	socket, err := s.cluster.Dial(db.Closing, node, transport.Snapshots)
	if err != nil {
		return err
	}
	defer s.cluster.closeWhenDown(db.Closing, socket, node)()
	snapshot, conn := db.NewSnapshot(), impatient{socket}
	defer snapshot.Close()
	record, err := snapshot.Applied()
	if err != nil {
		return err
	}
	applied, err := group.DecodeApplied(record)
	if err != nil {
		return err
	}
	message := &raftpb.Message{Type: m.Type, From: m.From, To: m.To, Term: m.Term, Snapshot: applied.Snapshot()}
	if err := transport.WriteFrame(conn, appendMessage(nil, s.id, message)); err != nil {
		return err
	}
	w, err := dump.NewWriter(conn)
	if err != nil {
		return err
	}
	if err := w.WriteStore(snapshot.Scan); err != nil {
		return err
	}
	failure, err := transport.ReadFrame(conn, nil, largestAnswer)
	if err == nil && len(failure) > 0 {
		return errors.New(string(failure))
	}
	return err
}

func (c *Cluster) receiveSnapshot(socket *transport.Conn) {
	conn := impatient{socket}
	frame, err := transport.ReadFrame(conn, nil, largestAnswer)
	if err != nil {
		return
	}
	s, member, m := c.parseMessage(frame)
	if member == nil {
		_ = transport.WriteFrame(conn, []byte("the node has no member for it")) // the sender tries again in any case
		return
	}
	defer c.closeWhenDown(member.Context(), socket, socket.Peer.Node)()
	var failure []byte
	if err := member.ReceiveSnapshot(socket.Peer.Node, m, func(dir string) error {
		r, err := dump.NewReader(conn)
		if err != nil {
			return err
		}
		opts := c.opts.Node.StoreOptions(metadataStore, dir) // of which a load takes no setting
		opts.Log = s.log
		return r.Load(opts)
	}); err != nil {
		if failure = []byte(err.Error()); member.Context().Err() == nil {
			s.log.Warn("cannot take the whole copy from a node", "node", socket.Peer.Node, "error", err)
		}
	}
	_ = transport.WriteFrame(conn, failure) // likewise
}
