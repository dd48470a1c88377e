package store

import (
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
)

// memory is Pebble's block cache, to which its memtables are charged too. Its size
// is fixed, so it is made as large as it may become, and the rest is held back.
type memory struct {
	cache   *pebble.Cache
	size    atomic.Int64
	release func()
}

func (m *memory) init(size, most int64) {
	m.cache, m.release = pebble.NewCache(max(size, most)), func() {}
	m.set(size)
}

func (m *memory) set(size int64) {
	m.release() // first: a reservation evicts at once, and the two together would empty the cache
	m.release = m.cache.Reserve(int(m.cache.MaxSize() - size))
	m.size.Store(size)
}

// SetMemory changes [Options.Memory], up to MostMemory. It is for one caller at a time.
func (s *DB) SetMemory(size int64) {
	if size != s.Memory() {
		s.memory.set(size)
	}
}

// Memory returns what the store may take now.
func (s *DB) Memory() int64 { return s.memory.size.Load() }

// BlockMisses counts the blocks that Pebble has had to read from its files.
func (s *DB) BlockMisses() int64 { return s.memory.cache.Metrics().Misses }
