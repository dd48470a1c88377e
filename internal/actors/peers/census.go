package peers

import (
	"cmp"
	"sync"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/cache"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/messages"
)

// Census counts what a bucket's vbuckets hold, and never sees half a commit.
type Census struct {
	vbuckets VBuckets
	// order is held while the vbuckets are asked for their counts, and shared while
	// a commit's fences are lifted. So every mailbox has the two in the same order.
	order sync.RWMutex
}

// NewCensus returns the census of a bucket, which has only one.
func NewCensus(vbuckets VBuckets) *Census { return &Census{vbuckets: vbuckets} }

// Totals sums the statuses of a bucket's vbuckets.
type Totals struct {
	document.Usage
	Cache                  cache.Stats
	Dirty, Parked, Dropped int
	VBuckets               []messages.Status
}

// Totals asks every vbucket for its status.
func (c *Census) Totals() (Totals, error) {
	statuses, err := c.Inspect(messages.Inspect{})
	t := Totals{VBuckets: statuses}
	for i := range statuses {
		s := &statuses[i]
		t.Usage = t.Plus(s.Usage)
		t.Cache = cache.Stats{Items: t.Cache.Items + s.Cache.Items, Bytes: t.Cache.Bytes + s.Cache.Bytes, Evictions: t.Cache.Evictions + s.Cache.Evictions}
		t.Dirty, t.Parked, t.Dropped = t.Dirty+s.Dirty, t.Parked+s.Parked, t.Dropped+s.Dropped
	}
	return t, err
}

// take asks every vbucket for its status, and returns when visit has seen
// them all, one at a time. Each commit is in all of them or in none.
func (c *Census) take(what messages.Inspect, visit func(document.VBucketID, messages.Status)) (first error) {
	var answered sync.WaitGroup
	var visiting sync.Mutex
	answered.Add(len(c.vbuckets))
	c.order.Lock()
	for id, vb := range c.vbuckets {
		actorkit.Then(vb, &messages.Inspect{Collections: what.Collections, Only: what.Only}, func(s messages.Status, err error) {
			defer answered.Done()
			visiting.Lock()
			defer visiting.Unlock()
			first = cmp.Or(first, err)
			visit(document.VBucketID(id), s)
		})
	}
	c.order.Unlock()
	answered.Wait()
	return first
}

// Inspect returns the status of every vbucket.
func (c *Census) Inspect(what messages.Inspect) ([]messages.Status, error) {
	statuses := make([]messages.Status, len(c.vbuckets))
	return statuses, c.take(what, func(id document.VBucketID, s messages.Status) { statuses[id] = s })
}

// CollectionUsage returns what each collection holds in all vbuckets together.
func (c *Census) CollectionUsage() (map[document.CollectionID]document.Usage, error) {
	usage := map[document.CollectionID]document.Usage{}
	return usage, c.take(messages.Inspect{Collections: true}, func(_ document.VBucketID, s messages.Status) {
		for id, stats := range s.Collections {
			usage[id] = usage[id].Plus(stats.Usage)
		}
	})
}
