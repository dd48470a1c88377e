package balancer

// The shares of a bucket's memory, in percent. What the caches leave is for
// checkpoints on their way to disk, transactions' buffers and the collector's slack.
const (
	bothCaches = 85
	leastStore = 25
	mostStore  = 70
	step       = 5
)

// leastFetches is how many fetches it takes to judge by.
const leastFetches = 1000

// Split is a division of a bucket's memory.
type Split struct {
	memory int64
	store  int64 // in percent
}

// NewSplit returns the division that suits data which fits in memory.
func NewSplit(memory int64) Split { return Split{memory, leastStore} }

// Store returns the bytes for Pebble's memtables and block cache.
func (s Split) Store() int64 { return s.memory / 100 * s.store }

// MostStore returns the most that Store can become.
func (s Split) MostStore() int64 { return s.memory / 100 * mostStore }

// Items returns the bytes for all the vbuckets' caches.
func (s Split) Items() int64 { return s.memory / 100 * (bothCaches - s.store) }

// work counts what a bucket has done.
type work struct {
	commands, fetches, blockMisses int64
}

func (w work) since(earlier work) work {
	return work{w.commands - earlier.commands, w.fetches - earlier.fetches, w.blockMisses - earlier.blockMisses}
}

// after returns the split a step closer to what suits the work.
//
// A fetch must read the one block that has its value. What it misses beyond that
// are keys, filters and indexes, which more memory for the store would save. More
// for the vbuckets would add hits. Each side's gain is taken to be what it has at
// stake for each byte that it holds now.
func (s Split) after(w work) Split {
	// A fetch costs about three blocks, but with skewed keys the last byte of a cache
	// earns about a tenth of what its average byte does.
	const hitsPerBlock = 3
	needless, hits := max(w.blockMisses-w.fetches, 0), max(w.commands-w.fetches, 0)
	forStore, forItems := needless*hitsPerBlock*(bothCaches-s.store), hits*s.store
	switch {
	case forStore > forItems && needless > w.fetches/50:
		s.store = min(s.store+step, mostStore)
	case 2*forStore < forItems:
		s.store = max(s.store-step, leastStore)
	}
	return s
}
