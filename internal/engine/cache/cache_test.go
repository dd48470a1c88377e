package cache

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
)

func item(key string, size int) *document.Item {
	return &document.Item{Meta: document.Meta{State: document.Live}, Key: []byte(key), Value: bytes.Repeat([]byte(key[len(key)-1:]), size)}
}

func (c *Cache) has(key string, use Use) bool {
	var it document.Item
	return c.Get(0, []byte(key), use, &it) && it.State == document.Live
}

func (c *Cache) fill(key string, size int) {
	c.Fill(item(key, size))
	c.Trim(4)
}

// flush does what a vbucket does to the cache over one checkpoint.
func (c *Cache) flush() (keys []string) {
	c.TakeDirty(func(it *document.Item) { keys = append(keys, string(it.Key)) })
	c.CloseCheckpoint()
	c.Persisted()
	c.TrimAll()
	return keys
}

func TestMissNeedsTheDiskOnlyOnceSomethingIsThere(t *testing.T) {
	var it document.Item
	require.False(t, New(1<<20, false).Get(0, []byte("k"), Hit, &it))

	c := New(16<<10, true)
	require.True(t, c.Get(0, []byte("k"), Hit, &it))
	require.Equal(t, document.Absent, it.State)
	for i := range 1000 {
		c.Put(item(fmt.Sprint(i), 100))
	}
	require.True(t, c.Get(0, []byte("k"), Hit, &it))
	c.flush()
	require.False(t, c.Get(0, []byte("k"), Hit, &it))
}

func TestRewritesOfAKeyAreTakenOnce(t *testing.T) {
	c := New(1<<20, true)
	for _, size := range []int{10, 10, 5000, 3} {
		c.Put(item("a", size))
	}
	c.Put(item("b", 3))
	items, size := c.Dirty()
	require.Equal(t, 2, items)
	require.EqualValues(t, 2*entrySize(item("a", 3)), size)
	require.Equal(t, []string{"a", "b"}, c.flush())
	require.Empty(t, c.flush())
}

func TestItemsStayUntilTheyArePersisted(t *testing.T) {
	const budget, count = 32 << 10, 1000
	c := New(budget, true)
	for i := range count {
		c.Put(item(fmt.Sprint(i), 200))
		c.TrimAll()
	}
	c.TakeDirty(func(*document.Item) {})
	c.CloseCheckpoint()
	c.TrimAll()
	require.EqualValues(t, count, c.Stats().Items)

	c.Persisted()
	c.TrimAll()
	require.LessOrEqual(t, c.Stats().Bytes, int64(budget))
	require.EqualValues(t, count, c.Stats().Items+c.Stats().Evictions)
}

func TestScanLeavesTheWorkingSet(t *testing.T) {
	const budget, size, hot = 1 << 20, 256, 2000 // two thirds of the budget
	c := New(budget, false)
	for i := range hot {
		c.fill(fmt.Sprint("hot", i), size)
		require.True(t, c.has(fmt.Sprint("hot", i), Hit))
	}
	for i := range 20 * budget / size {
		c.fill(fmt.Sprint("cold", i), size)
	}
	for i := range hot {
		require.True(t, c.has(fmt.Sprint("hot", i), Peek), i)
	}
	require.LessOrEqual(t, c.Stats().Bytes, int64(budget))
}

func TestWorkingSetCanMove(t *testing.T) {
	const budget, size, hot = 1 << 20, 256, 2000
	c, misses := New(budget, false), 0
	random := rand.New(rand.NewPCG(1, 1))
	for _, set := range []string{"old", "new"} {
		for round := range 40 * hot {
			if round == 39*hot {
				misses = 0
			}
			if key := fmt.Sprint(set, random.IntN(hot)); !c.has(key, Hit) {
				misses++
				c.fill(key, size)
			}
		}
		require.Less(t, misses, hot/20, set)
	}
}

func TestGetAllocatesNothing(t *testing.T) {
	c, key := New(1<<20, true), []byte("k")
	c.Put(item("k", 256))
	var it document.Item
	require.Zero(t, testing.AllocsPerRun(100, func() { c.Get(0, key, Hit, &it) }))
	require.Len(t, it.Value, 256)
}

// The model is a disk and a map of what has yet to reach it. Whatever the cache
// claims to know must match, and it must know all that is not on disk.
func TestRandomUseMatchesAModel(t *testing.T) {
	type key struct {
		collection document.CollectionID
		name       string
	}
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		budget := int64(8<<10) << random.IntN(6)
		c := New(budget, true)
		disk, flushing, dirty := map[key]document.Item{}, map[key]document.Item(nil), map[key]document.Item{}
		for step := range 5000 {
			k := key{document.CollectionID(8 * random.IntN(2)), fmt.Sprint(random.IntN(300))}
			want, unsaved := dirty[k]
			if !unsaved {
				if want, unsaved = flushing[k]; !unsaved {
					want = disk[k]
				}
			}
			want.Collection, want.Key = k.collection, []byte(k.name)
			var got document.Item
			if c.Get(k.collection, want.Key, random.IntN(2) == 0, &got) {
				require.True(t, bytes.Equal(want.Record(), got.Record()), "seed %d, step %d", seed, step)
			} else {
				require.False(t, unsaved, "seed %d, step %d", seed, step)
				c.Fill(&want)
				c.Get(k.collection, want.Key, Peek, &got)
			}
			switch choice := random.IntN(100); {
			case choice < 40:
				got.Seqno, got.State = document.Seqno(step), document.Live
				if got.Xattrs = make([]byte, 8*random.IntN(2)); choice > 10 { // or keep a value that points into the cache
					got.Value = bytes.Repeat([]byte{byte(step)}, random.IntN(1<<random.IntN(13)))
				}
				dirty[k] = got.Clone()
				c.Put(&got)
			case choice < 42 && !unsaved:
				c.Forget(k.collection, want.Key)
			case choice < 45 && flushing == nil:
				flushing = map[key]document.Item{}
				c.TakeDirty(func(it *document.Item) { flushing[key{it.Collection, string(it.Key)}] = it.Clone() })
				c.CloseCheckpoint()
				require.Equal(t, dirty, flushing)
				clear(dirty)
			case choice < 45:
				for k, it := range flushing {
					disk[k] = it
				}
				flushing = nil
				c.Persisted()
			}
			c.Trim(random.IntN(5))
		}
		c.Persisted()
		c.flush()
		require.LessOrEqual(t, c.Stats().Bytes, budget, "seed %d", seed)
	}
}

// BenchmarkOverhead reports the heap that a cached 256-byte document takes beside
// its key and value, in the cache of one of 64 vbuckets and in a Go map.
func BenchmarkOverhead(b *testing.B) {
	const count, size = 200_000, 256
	overhead := func(put func(vbucket int, it *document.Item)) float64 {
		var before, after runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&before)
		for i := range count {
			put(i%64, item(fmt.Sprintf("key:%012d", i), size))
		}
		runtime.GC()
		runtime.ReadMemStats(&after)
		runtime.KeepAlive(put)
		return float64(after.HeapAlloc-before.HeapAlloc)/count - size - 16
	}
	for b.Loop() {
		var caches [64]*Cache
		for i := range caches {
			caches[i] = New(4800<<10, true)
		}
		plain := map[string]*document.Item{}
		b.ReportMetric(overhead(func(vbucket int, it *document.Item) { caches[vbucket].Fill(it) }), "cache-B/doc")
		b.ReportMetric(overhead(func(_ int, it *document.Item) { plain[string(it.Key)] = it }), "map-B/doc")
	}
}
