// Package lockmanager is the actor that grants locks to transactions and to
// changes of the manifest.
//
// An owner declares all its locks at once and gets them all at once, when no
// earlier owner, holding or waiting, conflicts with it. So nothing deadlocks and
// nothing starves. Level 0 locks a collection or the whole bucket, and level 1
// locks key ranges. Plain commands never come here.
//
// Locks are never taken away: whoever reverts a dead holder releases them.
package lockmanager

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

// Env is all that the lock manager may touch.
type Env struct {
	// Ranges is where it publishes the range locks that it has granted.
	Ranges *atomic.Pointer[document.RangeIndex]
	Now    func() time.Time
	Log    hclog.Logger
}

// Spec describes the lock manager. Forgetting a lock would break isolation, so
// it is never restarted with fresh state.
func Spec(env Env) actorkit.Spec {
	m := &manager{table: newTable(), owners: map[ownerID]owner{}, ranges: env.Ranges, now: env.Now}
	return actorkit.Spec{
		Kind: "lockmanager", Dispatch: actorkit.Inline, Log: env.Log.Named("lockmanager"),
		New: func(actorkit.Address) actor.Actor { return m },
	}
}

type manager struct {
	table  *table
	owners map[ownerID]owner
	locks  int // of all owners
	ranges *atomic.Pointer[document.RangeIndex]
	now    func() time.Time
}

// maxLocks bounds the locks, held or awaited, of all transactions together.
const maxLocks = 1_000_000

type owner struct {
	*messages.Acquire
	since time.Time
}

var (
	errCancelled = protocol.Errorf(protocol.StatusTxnAborted, "the wait for locks was cancelled")
	errFull      = protocol.Errorf(protocol.StatusTryAgain, "the bucket's transactions would have more than %d locks, which is the limit", maxLocks)
)

func (m *manager) Receive(ctx actor.Context) {
	defer actorkit.MarkTorn()
	switch msg := ctx.Message().(type) {
	case *messages.Acquire:
		m.acquire(msg)
	case *messages.Release:
		m.release(ownerID(msg.Owner))
	case *messages.ListLocks:
		msg.Answer(m.report(msg.Limit), nil)
	case *messages.FindOwner:
		msg.Answer(m.describe(ownerID(msg.ID)), nil)
	case *actor.Stopping:
		for id, o := range m.owners {
			if _, waiting := m.table.blocker(id); waiting {
				o.Fail(actorkit.ErrStopped)
			}
		}
	}
}

func (m *manager) acquire(msg *messages.Acquire) {
	// A change of the manifest locks no keys, and is never turned away.
	if m.locks+len(msg.Locks) > maxLocks && slices.ContainsFunc(msg.Locks, func(l document.Lock) bool { return l.Kind == document.LockKeys }) {
		msg.Fail(errFull)
		return
	}
	m.locks += len(msg.Locks)
	spans := make([]span, len(msg.Locks))
	for i, l := range msg.Locks {
		spans[i] = spanOf(l)
	}
	id := ownerID(msg.Owner)
	m.owners[id] = owner{msg, m.now()}
	if m.table.acquire(id, spans) {
		m.grant(msg)
	}
}

// grant publishes the owner's ranges first, as its fences will refer to them.
func (m *manager) grant(msg *messages.Acquire) {
	m.ranges.Store(m.ranges.Load().With(msg.Owner, msg.Locks))
	msg.Finish(nil)
}

func (m *manager) release(id ownerID) {
	o, known := m.owners[id]
	if !known {
		return
	}
	if _, waiting := m.table.blocker(id); waiting {
		o.Fail(errCancelled)
	} else {
		m.ranges.Store(m.ranges.Load().Without(o.Owner, o.Locks))
	}
	m.locks -= len(o.Locks)
	delete(m.owners, id)
	for _, granted := range m.table.release(id) {
		m.grant(m.owners[granted].Acquire)
	}
}

// spanOf places a lock on its level's line, where a collection's ID comes first.
func spanOf(l document.Lock) span {
	prefix := string(binary.BigEndian.AppendUint32(nil, uint32(l.Collection)))
	s := span{exclusive: l.Exclusive}
	switch l.Kind {
	case document.LockBucket:
	case document.LockCollection:
		s.start, s.end = prefix, prefix+"\x00"
	case document.LockKeys:
		// The byte between ID and key leaves room for a bound above every key.
		s.level, s.start, s.end = 1, prefix+"\x00"+l.Start, prefix+"\x00"+l.End
		if l.End == "" {
			s.end = prefix + "\x01"
		}
	}
	return s
}

func (m *manager) report(limit int) messages.LockReport {
	r := messages.LockReport{Holding: m.table.held(), Waiting: m.table.waiting()}
	if limit == 0 {
		return r
	}
	ids := slices.SortedFunc(maps.Keys(m.owners), cmp.Compare)
	for _, id := range ids[:min(limit, len(ids))] {
		r.Owners = append(r.Owners, *m.describe(id))
	}
	return r
}

func (m *manager) describe(id ownerID) *messages.LockOwner {
	o, known := m.owners[id]
	if !known {
		return nil
	}
	blocker, _ := m.table.blocker(id)
	return &messages.LockOwner{ID: o.Owner, Label: o.Label, Txn: o.Txn, Since: o.since, Locks: o.Locks, WaitsFor: document.TxnID(blocker)}
}
