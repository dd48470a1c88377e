package cache

import "github.com/settee/settee/internal/model/document"

const (
	smallestPage = 1 << 10
	largestPage  = entryAlignment << offsetBits
	// largestBudget keeps page IDs within a ref, and entries within the table.
	largestBudget = 8 << 30
	// pageOverhead is a page's descriptor and its place in a queue.
	pageOverhead = 40
)

type pageID uint32

// A page holds entries back to back. One that would waste much of a page has a
// page of its own size.
type page struct {
	data []byte
	// newest is the checkpoint of the last entry added.
	newest checkpoint
	queue  *queue
}

// queue lists pages, oldest first.
type queue struct {
	pages   []pageID
	filling pageID // the page that takes small entries, or 0
	bytes   int64
}

func (c *Cache) entry(at ref) entry {
	return entryAt(c.pages[at>>offsetBits].data[at&(1<<offsetBits-1)*entryAlignment:])
}

func (c *Cache) allocate(q *queue, size int, stamp checkpoint) (ref, entry) {
	id := q.filling
	switch p := &c.pages[id]; {
	case size > c.pageSize/4:
		id = c.addPage(q, append([]byte(nil), make([]byte, size)...)[:0]) // append reveals the true capacity
	case len(p.data)+size > cap(p.data):
		if c.spare == nil {
			c.spare = make([]byte, 0, c.pageSize)
		}
		id = c.addPage(q, c.spare)
		q.filling, c.spare = id, nil
	}
	p := &c.pages[id]
	offset := len(p.data)
	p.data = p.data[:offset+size]
	if !c.pinned(p.newest) || c.pinned(stamp) {
		p.newest = stamp
	}
	c.live += int64(size)
	return ref(id)<<offsetBits | ref(offset/entryAlignment), p.data[offset:]
}

func (c *Cache) addPage(q *queue, data []byte) pageID {
	id := pageID(len(c.pages))
	if n := len(c.unused); n > 0 {
		id, c.unused = c.unused[n-1], c.unused[:n-1]
	} else {
		c.pages = append(c.pages, page{})
	}
	c.pages[id] = page{data: data, newest: c.persisted, queue: q}
	q.pages, q.bytes = append(q.pages, id), q.bytes+int64(cap(data))
	return id
}

func (c *Cache) kill(at ref) {
	e := c.entry(at)
	e.setFlags(flagDead)
	c.live -= int64(len(e))
	// A large value's memory goes at once; its page stays queued, empty.
	if p := &c.pages[at>>offsetBits]; len(e) > c.pageSize/4 {
		p.queue.bytes -= int64(cap(p.data))
		p.data = nil
	}
}

// Trim recycles up to that many pages, to get within the budget and to reclaim
// holes. Pinned items are never evicted, so the cache can be over its budget
// until they are persisted.
func (c *Cache) Trim(pages int) {
	for ; pages > 0; pages-- {
		held := c.probation.bytes + c.main.bytes
		over := c.size() > c.budget
		holes := held - c.live - 2*int64(c.pageSize)
		queued := len(c.probation.pages) + len(c.main.pages)
		sparse := holes > held/2 || (over && holes > held/3) || queued > 2*c.table.count+64
		q := c.victim()
		if q == nil || (!over && !sparse) {
			return
		}
		c.recycle(q, over && !sparse)
	}
}

// TrimAll is Trim with enough pages to pass over the whole cache.
func (c *Cache) TrimAll() { c.Trim(2 * len(c.pages)) }

// victim returns the queue whose oldest page goes next, or nil.
func (c *Cache) victim() *queue {
	// Copying a page of fresh writes would free nothing, and would promote them.
	ready := len(c.probation.pages) > 0 && !c.pinned(c.pages[c.probation.pages[0]].newest)
	switch {
	case ready && (c.probation.bytes*9 >= c.main.bytes || len(c.probation.pages) > 2*c.table.count):
		return &c.probation
	case len(c.main.pages) > 0:
		return &c.main
	case ready:
		return &c.probation
	}
	return nil
}

// recycle empties a queue's oldest page. Its entries move on or, if evict is
// set and they have not been used, go.
func (c *Cache) recycle(q *queue, evict bool) {
	id := q.pages[0]
	if q.pages = q.pages[1:]; q.filling == id {
		q.filling = 0
	}
	data := c.pages[id].data
	for offset := 0; offset < len(data); {
		e, at := entryAt(data[offset:]), ref(id)<<offsetBits|ref(offset/entryAlignment)
		offset += len(e)
		if e.flags()&flagDead != 0 {
			continue
		}
		to := c.destination(q, e, evict)
		if to != nil && len(e) > c.pageSize/4 { // move the page, not its bytes
			q.bytes -= int64(cap(data))
			to.pages, to.bytes, c.pages[id].queue = append(to.pages, id), to.bytes+int64(cap(data)), to
			return
		}
		c.move(e, at, to)
	}
	q.bytes -= int64(cap(data))
	if cap(data) == c.pageSize {
		c.spare = data[:0]
	}
	c.pages[id], c.unused = page{}, append(c.unused, id)
}

// destination returns the queue that an entry moves to, or nil to evict it.
func (c *Cache) destination(from *queue, e entry, evict bool) *queue {
	switch used := e.flags()&hitMask != 0; {
	case used && evict:
		e.setFlags(e.flags() - 1)
		return &c.main
	case used || c.pinned(e.checkpoint()):
		return &c.main
	case evict:
		return nil
	}
	return from
}

func (c *Cache) move(e entry, from ref, to *queue) {
	h := c.hash(e.collection(), e.key())
	slot, _ := c.find(h, e.collection(), e.key())
	if c.table.ref(slot) != from {
		panic("cache: a live entry is not in the table")
	}
	c.live -= int64(len(e))
	if to != nil {
		at, moved := c.allocate(to, len(e), e.checkpoint())
		copy(moved, e)
		c.table.set(slot, h, at)
		return
	}
	c.table.remove(slot)
	c.evictions++
	c.partial = c.partial || document.State(e.record()[0]) != document.Absent
}
