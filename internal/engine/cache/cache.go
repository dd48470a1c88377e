// Package cache holds one vbucket's recent items in memory.
//
// A Go map of pointers costs several times the data, and the garbage collector
// must trace all of it. Here items lie back to back in byte pages, found through
// a flat table of integers: about 70 bytes beside each item, and nothing to trace.
//
// Pages are filled in order and recycled oldest first, in two queues. New items
// enter probation; those used again before their page comes up move to the main
// queue, and the rest are evicted. So a scan passes through a tenth of the cache
// and leaves the working set alone. The same pass reclaims the holes that
// rewrites leave.
//
// The cache is also the open checkpoint. A written item is dirty until [Cache.TakeDirty]
// hands it out, and stays pinned until its checkpoint is [Cache.Persisted]. Rewriting a
// dirty key costs nothing more, and a key that is not here is current on disk.
//
// A Cache belongs to one actor. The items it returns point into its pages, and
// are valid until its next change.
package cache

import (
	"hash/maphash"
	"math/bits"

	"github.com/settee/settee/internal/model/document"
)

// Cache is a bounded set of items. Absent items record that a key is not on disk.
type Cache struct {
	seed   maphash.Seed
	table  table
	budget int64

	pageSize        int
	pages           []page
	unused          []pageID
	spare           []byte // an empty page, to save an allocation
	probation, main queue
	live            int64 // bytes of the entries that are not dead

	dirty      []hash // of the dirty entries, as they became so
	dirtyBytes int64
	// Entries carry the number of the checkpoint that stores them. It may wrap: an old
	// entry that looks recent is only kept a little longer.
	open, persisted checkpoint

	evictions int64
	partial   bool
}

// New returns a cache of at most budget bytes. If whole, the vbucket has
// nothing on disk, so until the first eviction a miss needs no fetch.
func New(budget int64, whole bool) *Cache {
	budget = min(budget, largestBudget)
	pageSize := 1 << (bits.Len64(uint64(budget/32)) - 1)
	return &Cache{
		seed: maphash.MakeSeed(), budget: budget, partial: !whole,
		pageSize: min(max(pageSize, smallestPage), largestPage),
		pages:    make([]page, 1), // page 0 is never used, so that no slot is zero
		open:     1,
	}
}

// Resize changes the budget, and evicts what no longer fits.
func (c *Cache) Resize(budget int64) {
	c.budget = min(budget, largestBudget)
	c.TrimAll()
}

func (c *Cache) hash(collection document.CollectionID, key []byte) hash {
	return hash((maphash.Bytes(c.seed, key) + uint64(collection)*0x9e3779b97f4a7c15) >> (64 - hashBits))
}

// find returns the key's slot in the table, and its entry or nil.
func (c *Cache) find(h hash, collection document.CollectionID, key []byte) (int, entry) {
	for i := range c.table.matches(h) {
		if e := c.entry(c.table.ref(i)); e.collection() == collection && string(e.key()) == string(key) {
			return i, e
		}
	}
	return 0, nil
}

// Use says whether a lookup counts towards keeping the item.
type Use bool

// A Peek is a lookup that no client asked for, or the one that caused the fetch.
const (
	Peek Use = false
	Hit  Use = true
)

// Get fills it with the key's item, and reports false if only the disk knows.
func (c *Cache) Get(collection document.CollectionID, key []byte, use Use, it *document.Item) bool {
	_, e := c.find(c.hash(collection, key), collection, key)
	if e == nil {
		*it = document.Item{Collection: collection, Key: key}
		return !c.partial
	}
	if use == Hit {
		e.hit()
	}
	e.load(it)
	return true
}

// Fill adds an item that was read from disk.
func (c *Cache) Fill(it *document.Item) { c.put(it, false) }

// Put adds an item that has yet to reach disk. It may point into the cache.
func (c *Cache) Put(it *document.Item) { c.put(it, true) }

func (c *Cache) put(it *document.Item, dirty bool) {
	h, size := c.hash(it.Collection, it.Key), entrySize(it)
	slot, old := c.find(h, it.Collection, it.Key)
	flags, stamp := byte(0), c.persisted
	if old != nil {
		if flags = old.flags(); flags&flagDirty != 0 {
			c.dirtyBytes -= int64(len(old))
		}
	}
	if dirty {
		if flags&flagDirty == 0 {
			c.dirty = append(c.dirty, h)
		}
		flags, stamp = flags|flagDirty, c.open
		c.dirtyBytes += int64(size)
	}
	// In place, xattrs that change size would overwrite a value not yet copied.
	if len(old) == size && len(it.Xattrs) == 0 {
		old.store(it, flags, stamp)
		return
	}
	q := &c.probation
	if old != nil && flags&hitMask != 0 {
		q = &c.main
	}
	at, e := c.allocate(q, size, stamp)
	e.store(it, flags, stamp)
	if old == nil {
		c.table.insert(h, at)
	} else {
		c.kill(c.table.ref(slot))
		c.table.set(slot, h, at)
	}
}

// Forget notes that the key's current version is on disk, or on its way there,
// and not in the cache. The key must not be dirty.
func (c *Cache) Forget(collection document.CollectionID, key []byte) {
	c.partial = true
	if slot, e := c.find(c.hash(collection, key), collection, key); e != nil {
		if e.flags()&flagDirty != 0 {
			panic("cache: forgetting a dirty item")
		}
		c.kill(c.table.ref(slot))
		c.table.remove(slot)
	}
}

// Dirty returns the number of dirty items and the bytes that they take.
func (c *Cache) Dirty() (items int, bytes int64) { return len(c.dirty), c.dirtyBytes }

// TakeDirty calls visit with each dirty item, which is then clean but still pinned.
func (c *Cache) TakeDirty(visit func(*document.Item)) {
	var it document.Item
	for _, h := range c.dirty {
		for i := range c.table.matches(h) {
			if e := c.entry(c.table.ref(i)); e.flags()&flagDirty != 0 {
				e.setFlags(e.flags() &^ flagDirty)
				e.load(&it)
				visit(&it)
			}
		}
	}
	c.dirty, c.dirtyBytes = c.dirty[:0], 0
}

// CloseCheckpoint closes the checkpoint that holds everything taken so far. The
// one before must have been persisted.
func (c *Cache) CloseCheckpoint() { c.open++ }

// Persisted unpins the items of the checkpoint that closed last.
func (c *Cache) Persisted() { c.persisted = c.open - 1 }

func (c *Cache) pinned(stamp checkpoint) bool {
	return stamp == c.open || (stamp == c.open-1 && stamp != c.persisted)
}

// Stats describe a cache.
type Stats struct {
	Items, Bytes, Evictions int64
}

// Stats returns what the cache holds and has evicted.
func (c *Cache) Stats() Stats { return Stats{int64(c.table.count), c.size(), c.evictions} }

func (c *Cache) size() int64 {
	return c.probation.bytes + c.main.bytes + c.table.bytes() + int64(len(c.pages))*pageOverhead
}
