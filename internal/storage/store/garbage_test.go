package store

import (
	"crypto/rand"
	"fmt"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
)

// spread is a collection with as many documents in each of several vbuckets.
type spread struct {
	id                   document.CollectionID
	vbuckets, each, size int
	zeros                bool
}

func (c spread) space(vb int) Keyspace {
	return Keyspace{Partition: Partition{VBucket: document.VBucketID(vb)}, Collection: c.id}
}

func (c spread) ranges() (spans []Range) {
	for vb := range c.vbuckets {
		spans = append(spans, c.space(vb).Range("", ""))
	}
	return spans
}

func (c spread) bytes() int64 { return int64(c.vbuckets * c.each * c.size) }

// roomyFixture has memtables that hold all that a test writes.
func roomyFixture(t *testing.T, loaded ...spread) *fixture {
	opts := testOptions(vfs.NewCrashableMem())
	opts.Memory = 256 << 20
	s, err := Open(opts)
	require.NoError(t, err)
	f := &fixture{Store: s, t: t, disk: opts.FS.(*vfs.MemFS)}
	t.Cleanup(func() { require.NoError(t, f.Close()) })
	f.load(loaded...)
	require.NoError(t, f.CompactAll(t.Context()))
	return f
}

func (f *fixture) load(all ...spread) {
	var changes []Change
	for _, c := range all {
		for i := range c.vbuckets * c.each {
			value := make([]byte, c.size)
			if !c.zeros {
				_, _ = rand.Read(value)
			}
			changes = append(changes, Change{Put, c.space(i % c.vbuckets).Key(fmt.Append(nil, i)), value})
		}
	}
	require.NoError(f.t, f.Write(changes, Synced))
}

func (f *fixture) measured(c spread) []Garbage {
	garbage, err := f.Measure(c.ranges()...)
	require.NoError(f.t, err)
	return garbage
}

// dropAll erases a collection, and returns what reclaiming it wrote to tables.
func (f *fixture) dropAll(c spread) int64 {
	written := func() int64 {
		total := f.db.Metrics().Total()
		return int64(total.TableBytesFlushed + total.TableBytesCompacted - total.TableBytesIn + total.BlobBytesFlushed + total.BlobBytesCompacted)
	}
	before, garbage := written(), f.measured(c)
	require.NoError(f.t, f.Erase(garbage))
	require.NoError(f.t, f.Reclaim(f.t.Context(), garbage))
	require.Empty(f.t, f.dump(c.ranges()[0], 0))
	return written() - before
}

func (f *fixture) tableBytes() int64 {
	m := f.db.Metrics()
	return m.Total().TablesSize + int64(m.BlobFiles.LiveSize)
}

func TestSmallDropRewritesNothing(t *testing.T) {
	for name, c := range map[string]struct{ kept, dropped spread }{
		"beside small documents": {spread{8, 8, 1024, 1 << 10, false}, spread{9, 8, 40, 1, false}},
		"beside large documents": {spread{8, 8, 1, 1 << 20, false}, spread{9, 8, 40, 1, false}},
		"in many vbuckets":       {spread{8, 1024, 32, 100, false}, spread{9, 1024, 4, 1, false}},
		"of an empty collection": {spread{8, 8, 1, 1 << 20, false}, spread{9, 8, 0, 0, false}},
	} {
		t.Run(name, func(t *testing.T) {
			require.Zero(t, roomyFixture(t, c.kept, c.dropped).dropAll(c.dropped), "from tables")
			f := roomyFixture(t)
			f.load(c.kept, c.dropped)
			require.Zero(t, f.dropAll(c.dropped), "from the memtable")
		})
	}
}

func TestCompressedGarbageCountsForItsSizeOnDisk(t *testing.T) {
	kept, dropped := spread{8, 8, 4096, 120, false}, spread{9, 8, 512, 120, true}
	require.Less(t, roomyFixture(t, kept, dropped).dropAll(dropped), int64(64<<10))
}

func TestLargeDropFreesItsSpace(t *testing.T) {
	for name, dropped := range map[string]spread{
		"small documents": {9, 8, 512, 1 << 10, false},
		"large documents": {9, 8, 1, 512 << 10, false},
		"many vbuckets":   {9, 1024, 1, 4 << 10, false},
	} {
		kept := spread{8, dropped.vbuckets, dropped.each, dropped.size, false}
		t.Run(name, func(t *testing.T) {
			f := roomyFixture(t, kept, dropped)
			f.dropAll(dropped)
			require.InEpsilon(t, kept.bytes(), f.tableBytes(), 0.1)
		})
		t.Run(name+" after a crash", func(t *testing.T) {
			f := roomyFixture(t, kept, dropped)
			require.NoError(t, f.Erase(f.measured(dropped)))
			f.crash()
			f.dropAll(dropped)
			require.InEpsilon(t, kept.bytes(), f.tableBytes(), 0.1)
		})
	}
}

func TestDropOfLargeValuesAmongManyKeysFreesThem(t *testing.T) {
	kept, dropped := spread{8, 1, 50_000, 20, false}, spread{9, 1, 8, 512 << 10, false}
	f := roomyFixture(t, kept, dropped)
	before := f.tableBytes()
	f.dropAll(dropped)
	require.InEpsilon(t, dropped.bytes(), before-f.tableBytes(), 0.1)
}

func TestSmallDropsAddUp(t *testing.T) {
	var all []spread
	for id := range document.CollectionID(40) {
		all = append(all, spread{id, 8, 4, 4 << 10, false})
	}
	f := roomyFixture(t, all...)
	before, written := f.tableBytes(), int64(0)
	for _, c := range all {
		written += f.dropAll(c)
	}
	require.Less(t, f.tableBytes(), before/10)
	require.Less(t, written, fairShare*before)
}

func TestMeasureTrustsTheEstimateOnlyAwayFromLargeBlocks(t *testing.T) {
	large, tiny, many := spread{8, 1, 2, 1 << 20, false}, spread{9, 1, 3, 100, false}, spread{12, 1, 1024, 4 << 10, false}
	f := roomyFixture(t, large, tiny, spread{11, 1, 1, 1 << 20, false})
	size, err := f.measure(tiny.ranges()[0], 0)
	require.NoError(t, err)
	require.InDelta(t, tiny.bytes(), size, 100)
	f.load(many)
	require.NoError(t, f.CompactAll(t.Context()))
	size, err = f.measure(many.ranges()[0], 0)
	require.NoError(t, err)
	require.InEpsilon(t, many.bytes(), size, 0.25)
}

func TestPlanFindsThickGarbageAmongThin(t *testing.T) {
	key := func(n int) []byte { return fmt.Appendf(nil, "%06d", n) }
	var bottom level
	var garbage []Garbage
	for n := range 100_000 {
		if n%1000 == 0 {
			bottom = bottom.with(key(n), key(n+999), 8<<20)
		}
		garbage = append(garbage, Garbage{Range{key(n), append(key(n), 0)}, 10})
	}
	spans, left := tables{bottom}.plan(garbage, 0)
	require.Empty(t, spans)
	require.Len(t, left, len(garbage))
	var l leftovers
	l.keep(left)
	require.LessOrEqual(t, len(l.garbage), mostLeftovers)
	require.Equal(t, TotalBytes(garbage), TotalBytes(l.garbage))

	garbage[70_500].Bytes = 1 << 20
	spans, _ = tables{bottom}.plan(garbage, 0)
	require.Len(t, spans, 1)
	require.True(t, spans[0].Holds(key(70_500)))
	require.EqualValues(t, 8<<20, tables{bottom}.cost(spans[0]))

	spans, _ = tables{bottom}.plan(garbage, 32<<20)
	require.Empty(t, spans, "the flush costs too much")
	spans, _ = tables{level{}.with(key(0), key(80_000), 100).with(key(5), key(6), 100), bottom}.plan(garbage, 0)
	require.Empty(t, spans, "a wide table above drags in all that it covers")
}
