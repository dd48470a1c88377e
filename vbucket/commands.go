package vbucket

import (
	"fmt"
	"maps"
	"runtime/debug"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/cache"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/disk"
	"github.com/settee/settee/messages"
)

var (
	errBacklog = protocol.Errorf(protocol.StatusTryAgain, "writes are arriving faster than the disk takes them")
	errNoLocks = protocol.Errorf(protocol.StatusTryAgain, "the vbucket has %d locked documents, which is the limit", maxDocumentLocks)
)

// submit runs a command, or parks it.
func (vb *core) submit(r *messages.Request) {
	use := cache.Hit
	if r.Prefetched { // it was a miss, which must not look like a second use
		use, r.Prefetched = cache.Peek, false
	}
	if q := vb.parking.queueOf(r); q != nil {
		vb.park(q, r, none)
	} else if obstacle := vb.try(r, use, nil); obstacle != none {
		vb.parkFirst(r, obstacle)
	}
}

// try runs a command and answers it, unless it meets an obstacle. One whose
// client has no room for the reply is handed back instead.
func (vb *core) try(r *messages.Request, use cache.Use, b *burst) obstacle {
	want := document.Active
	if r.Replica {
		want = document.Replica
	} else if r.Reap != 0 {
		want = vb.record.State
	}
	c, err := vb.open(r.Collection, want)
	if err != nil {
		r.Fail(err)
		return none
	}
	if vb.fences.blocker(r) != nil {
		return fenced
	}
	cur, omitted := &vb.current, 0
	if head := b.takeHead(r, document.TimeOf(vb.now)); !vb.lookup(c, r.Key, use && r.Reap == 0, cur) {
		if head == nil {
			return uncached
		}
		*cur, omitted = head.Item, head.Omitted
	}
	// A shared fence admits this read, but not the write that expiry is.
	if cur.Due(document.TimeOf(vb.now)) && want == document.Active && vb.fences.keyBlocker(r.Collection, r.Key, true) == nil {
		vb.expire(c, cur)
	}
	switch {
	case r.Reap != 0:
		r.Result = kv.Result{Err: vb.reap(c, cur, r.Reap)}
		r.Caller.Finished()
	case !r.Op.Writes():
		vb.read(c, cur, r, b)
	case vb.parking.paused:
		return paused
	case b.mayWrite(r, cur):
		vb.write(c, cur, omitted, r)
	}
	return none
}

// apply runs the pure part of a command. Nothing has changed if that panics, so
// the command alone fails.
func (vb *core) apply(c *collections.Open, cur *document.Item, r *messages.Request) (next document.Item) {
	defer func() {
		if value := recover(); value != nil {
			vb.env.Log.Error("command panicked", "vbucket", vb.id(), "panic", fmt.Sprint(value), "stack", string(debug.Stack()))
			vb.env.Metrics.Panics.WithLabelValues(string(kind)).Inc()
			r.Result = kv.Result{Err: actorkit.ErrPanicked}
		}
	}()
	vb.kvEnv = kv.Env{Now: vb.now, Clock: vb.env.Clock, MaxTTL: vb.maxTTL(c), UUID: vb.failover.UUID(), Seqno: vb.record.High + 1}
	if len(vb.locks.held) > 0 {
		vb.kvEnv.Lock = vb.locks.held[key{c.ID, string(r.Key)}].OpenerOf(cur, vb.now)
	}
	return kv.Apply(&r.Command, cur, &vb.kvEnv, &r.Result)
}

// write runs a command on cur, whose value may lack so many bytes.
func (vb *core) write(c *collections.Open, cur *document.Item, omitted int, r *messages.Request) {
	if err := vb.admit(r.Op); err != nil {
		vb.env.Metrics.Refused.Add(1)
		r.Fail(err)
		return
	}
	next := vb.apply(c, cur, r)
	if r.Result.Err == nil && r.Op == kv.GetAndLock {
		vb.locks.add(key{c.ID, string(r.Key)}, kv.DocumentLock{Version: cur.CAS, Opener: r.Result.CAS, Until: vb.now.Add(kv.LockTime(&r.Command))})
	} else if r.Result.Err == nil && vb.kvEnv.Lock != 0 && (r.Op == kv.Unlock || r.Result.Changed) {
		delete(vb.locks.held, key{c.ID, string(r.Key)})
	}
	if !r.Result.Changed {
		vb.finishUnchanged(r, cur.Seqno)
		return
	}
	promised := r.Durable || vb.unconfirmed(cur.Seqno)
	waits := promised || vb.behind()
	if waits {
		vb.announce(messages.Urgent) // first, so that the flusher hears of it once
	}
	if vb.replace(c, cur.Usage().Plus(document.Usage{Bytes: int64(omitted)}), &next); !waits {
		r.Caller.Finished()
		return
	}
	if promised {
		vb.promise()
	} else {
		vb.env.Metrics.Slowed.Add(1)
	}
	r.Caller.Delayed()
	vb.checkpoint.requests = append(vb.checkpoint.requests, r)
}

// finishUnchanged answers a write that made no new version. A durable touch promises
// all the same that the version which it found is on disk.
func (vb *core) finishUnchanged(r *messages.Request, seen document.Seqno) {
	if !r.Durable || !r.Op.Touches() || r.Result.Err != nil || r.Result.Seqno <= vb.persisted {
		vb.finish(r, seen)
		return
	}
	r.Caller.Delayed()
	vb.afterSync(func(err error) {
		if err != nil {
			r.Fail(err)
		} else {
			r.Caller.Finished()
		}
	})
}

// admit refuses a write that there is no room for.
func (vb *core) admit(op kv.Op) error {
	switch {
	case op == kv.Unlock:
		return nil
	case op == kv.GetAndLock:
		if vb.locks.full(vb) {
			return errNoLocks
		}
		return nil
	case op != kv.Delete && vb.env.Disk.Full():
		return disk.ErrFull
	case vb.env.Backlog.Load() > vb.limits.full:
		return errBacklog
	}
	return nil
}

// behind reports whether writers should wait for the disk.
func (vb *core) behind() bool {
	oldest := vb.checkpoint.since
	if vb.flush != nil {
		oldest = vb.flush.since
	}
	return vb.env.Backlog.Load() > vb.limits.slow || (!oldest.IsZero() && vb.now.Sub(oldest) > maxLag)
}

// expire replaces cur with its tombstone, in the vbucket and in place.
func (vb *core) expire(c *collections.Open, cur *document.Item) {
	gone := kv.Tombstone(cur, document.Expired, document.TimeOf(vb.now))
	gone.Seqno, gone.CAS, gone.Revision = vb.record.High+1, vb.env.Clock.Next(vb.now), cur.Revision+1
	gone = gone.Clone()
	if vb.replace(c, cur.Usage(), &gone); vb.unconfirmed(cur.Seqno) {
		vb.announce(messages.Urgent)
		vb.promise()
	}
	*cur = gone
	vb.env.Metrics.Expired.Add(1)
}

// documentLocks are what get-and-lock holds. They are not stored, and not in the
// cache, which may evict a locked document.
type documentLocks struct {
	held map[key]kv.DocumentLock
	// prune is the size at which lapsed locks are next cleared out.
	prune int
}

func (l *documentLocks) add(k key, lock kv.DocumentLock) {
	if l.held == nil {
		l.held = map[key]kv.DocumentLock{}
	}
	l.held[k] = lock
}

func (l *documentLocks) full(vb *core) bool {
	if len(l.held) >= l.prune {
		maps.DeleteFunc(l.held, func(_ key, lock kv.DocumentLock) bool { return !vb.now.Before(lock.Until) })
		l.prune = min(2*len(l.held)+16, maxDocumentLocks)
	}
	return len(l.held) >= maxDocumentLocks
}
