package vbucket

import (
	"time"

	"github.com/tidwall/btree"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/cache"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// obstacle is why a command cannot run yet.
type obstacle uint8

const (
	none obstacle = iota
	uncached
	fenced
	paused
)

var errParkingFull = protocol.Errorf(protocol.StatusTryAgain, "the vbucket has %d commands waiting or more, which is the limit", maxParked)

// parking holds the commands that wait, by key, so that those on one key keep
// their order.
type parking struct {
	queues map[key]*queue
	// contended are those that have met a fence, in the order of their keys.
	contended *btree.BTreeG[*queue]
	count     int
	// While paused is set no write runs, and held has the queues that met that.
	paused bool
	held   []*queue
}

type queue struct {
	key      key
	requests []parked
	// fetch is the read that the queue waits for. It is stale if the key may have
	// changed on disk since it was sent.
	fetch *messages.Fetch
	stale bool
	// blind is set while the next fetch may leave the value out.
	blind bool
	// blocker is the fence that it waits for instead.
	blocker *fence

	// horizon is zero until the queue meets a fence, and then the newest owner of
	// that moment. followers are the fences that wait for its first command.
	horizon   document.TxnID
	followers map[*waitingFence]struct{}
}

func newQueue(first *messages.Request) *queue {
	return &queue{key: key{first.Collection, string(first.Key)}, blind: first.Op.Blind()}
}

type parked struct {
	*messages.Request
	since time.Time
	// horizon is the newest owner that had asked for a fence when it came.
	horizon document.TxnID
	// bytes is its share of the bucket's Blocked, once it has waited for a transaction.
	bytes int64
}

func (p *parking) queueOf(r *messages.Request) *queue {
	if len(p.queues) == 0 {
		return nil
	}
	return p.queues[key{r.Collection, string(r.Key)}]
}

func (vb *core) parkFirst(r *messages.Request, o obstacle) {
	if q := newQueue(r); vb.park(q, r, o) {
		vb.addQueue(q, o)
	}
}

func (vb *core) addQueue(q *queue, o obstacle) {
	if vb.parking.queues == nil {
		vb.parking.queues = map[key]*queue{}
	}
	vb.parking.queues[q.key] = q
	vb.wait(q, o)
}

// prefetch starts the fetch that a command would need, with a queue that is
// empty until the command comes.
func (vb *core) prefetch(r *messages.Request) {
	c := vb.ledger.Open[r.Collection]
	if c == nil || len(vb.parking.queues) >= maxParked || vb.parking.queueOf(r) != nil || vb.fences.blocker(r) != nil {
		return
	}
	if r.Prefetched = !vb.lookup(c, r.Key, cache.Peek, &vb.current); r.Prefetched {
		vb.addQueue(newQueue(r), uncached)
	}
}

// park adds a command to a queue, or refuses it and reports false. The obstacle
// is that of a queue's first command, and none for the others.
func (vb *core) park(q *queue, r *messages.Request, o obstacle) bool {
	p, isFenced := parked{Request: r, since: vb.now, horizon: vb.fences.newest}, q.blocker != nil || o == fenced
	var err error
	switch {
	case vb.parking.count >= 2*maxParked || (vb.parking.count >= maxParked && isFenced):
		vb.env.Metrics.Refused.Add(1)
		err = errParkingFull
	case isFenced:
		err = vb.block(&p)
	case r.Client != nil:
		r.Client.Fetching()
	}
	if err != nil {
		r.Fail(err)
		return false
	}
	q.requests = append(q.requests, p)
	vb.parking.count++
	return true
}

// wait arranges for the queue to be resumed once its obstacle is gone.
func (vb *core) wait(q *queue, o obstacle) {
	if o == paused {
		vb.parking.held = append(vb.parking.held, q)
		return
	}
	if o == uncached {
		c := vb.ledger.Open[q.key.collection]
		q.fetch = &messages.Fetch{Keyspace: vb.keyspace(c), Key: []byte(q.key.name), HeadSuffices: q.blind && store.HeadsPay(c.Usage), For: vb.self}
		q.blind = false // a second fetch may be because the first did not suffice
		vb.fetches++
		vb.env.Fetchers[(int(vb.id())+vb.fetches/fetchesPerTurn)%len(vb.env.Fetchers)].Send(q.fetch)
		return
	}
	vb.contend(q)
	q.watch(vb.fences.blocker(q.requests[0].Request))
	if vb.refuse(q, vb.block) {
		vb.resume(q)
	}
}

// watch makes the queue wait for a fence, or for none.
func (q *queue) watch(f *fence) {
	if q.blocker != nil {
		delete(q.blocker.watchers, q)
	}
	if q.blocker = f; f == nil {
		return
	}
	if f.watchers == nil {
		f.watchers = map[*queue]struct{}{}
	}
	f.watchers[q] = struct{}{}
}

// resume runs a queue's commands until one meets an obstacle.
func (vb *core) resume(q *queue) { vb.resumeWith(q, nil) }

// resumeWith is resume with the key's head, if that has just been fetched.
func (vb *core) resumeWith(q *queue, head *messages.Fetched) {
	defer vb.admitFollowers(q)
	q.watch(nil)
	for use, b := cache.Peek, (burst{queue: q, head: head}); len(q.requests) > 0; use = cache.Hit {
		p := &q.requests[0]
		if vb.abandoned(p) {
			p.Fail(messages.ErrHungUp)
		} else if o := vb.try(p.Request, use, &b); o != none {
			vb.wait(q, o)
			return
		}
		vb.unpark(p)
		*p, q.requests = parked{}, q.requests[1:]
	}
	delete(vb.parking.queues, q.key)
	if q.horizon != 0 {
		vb.parking.contended.Delete(q)
	}
}

// pause holds back writes, and calls back once those before are on disk.
func (vb *core) pause(synced func(error)) {
	vb.parking.paused = true
	vb.afterSync(synced)
}

func (vb *core) endPause() {
	held := vb.parking.held
	vb.parking.paused, vb.parking.held = false, nil
	for _, q := range held {
		vb.resume(q)
	}
}

// refuse fails the commands of a queue for which there is a reason, and reports
// whether there were any.
func (vb *core) refuse(q *queue, reason func(*parked) error) bool {
	all, kept := q.requests, 0
	for i := range all {
		if err := reason(&all[i]); err != nil {
			vb.unpark(&all[i])
			all[i].Fail(err)
		} else {
			all[kept] = all[i]
			kept++
		}
	}
	clear(all[kept:])
	q.requests = all[:kept]
	return kept < len(all)
}

func (vb *core) fetched(m *messages.Fetched) {
	q := vb.parking.queues[key{m.Fetch.Keyspace.Collection, string(m.Fetch.Key)}]
	if q == nil || q.fetch != m.Fetch {
		return
	}
	c, stale := vb.ledger.Open[q.key.collection], q.stale
	q.fetch, q.stale = nil, false
	var head *messages.Fetched
	switch {
	case m.Err != nil:
		vb.refuse(q, func(*parked) error { return m.Err })
	case stale || c == nil || vb.keyspace(c) != m.Fetch.Keyspace:
	case m.Omitted > 0: // which the cache has no way to hold
		head = m
	default:
		vb.cache.Fill(&m.Item)
	}
	vb.resumeWith(q, head)
	vb.cache.Trim(trimPages)
}

// overtake notes that a key changed without going through its queue.
func (p *parking) overtake(k key) {
	if q := p.queues[k]; q != nil && q.fetch != nil {
		q.stale = true
	}
}

// waiting reports whether anything waits for a transaction.
func (vb *core) waiting() bool { return vb.parking.anyContended() }

// refuseAll answers everything that waits, because the actor is stopping.
func (vb *core) refuseAll(err error) {
	for _, q := range vb.parking.queues {
		vb.refuse(q, func(*parked) error { return err })
	}
	vb.parking = parking{}
	for owner := range vb.fences.waiting {
		vb.fences.withdraw(owner, err)
	}
	var waiters []actorkit.Failer
	if vb.checkpoint.closing != nil {
		waiters = append(waiters, vb.checkpoint.closing)
	}
	for _, v := range vb.checkpoint.views {
		waiters = append(waiters, v)
	}
	for _, w := range waiters {
		w.Fail(err)
	}
	vb.checkpoint.answer(err)
	if vb.flush != nil {
		vb.flush.answer(err)
	}
}
