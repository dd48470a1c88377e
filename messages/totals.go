package messages

import (
	"cmp"
	"sync"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/cache"
	"github.com/settee/settee/internal/model/document"
)

// Totals sums the statuses of a bucket's vbuckets.
type Totals struct {
	document.Usage
	Cache                  cache.Stats
	Dirty, Parked, Dropped int
	VBuckets               []Status
}

// Totals asks every vbucket for its status.
func (r *Roster) Totals() (Totals, error) {
	statuses, err := r.Inspect(Inspect{})
	t := Totals{VBuckets: statuses}
	for i := range statuses {
		s := &statuses[i]
		t.Usage = t.Plus(s.Usage)
		t.Cache = cache.Stats{Items: t.Cache.Items + s.Cache.Items, Bytes: t.Cache.Bytes + s.Cache.Bytes, Evictions: t.Cache.Evictions + s.Cache.Evictions}
		t.Dirty, t.Parked, t.Dropped = t.Dirty+s.Dirty, t.Parked+s.Parked, t.Dropped+s.Dropped
	}
	return t, err
}

// takeCensus asks every vbucket for its status, and returns when visit has seen
// them all, one at a time. Each commit is in all of them or in none.
func (r *Roster) takeCensus(what Inspect, visit func(document.VBucketID, Status)) (first error) {
	var answered sync.WaitGroup
	var visiting sync.Mutex
	answered.Add(len(r.VBuckets))
	r.census.Lock()
	for id, vb := range r.VBuckets {
		actorkit.Then(vb, &Inspect{Collections: what.Collections, Only: what.Only}, func(s Status, err error) {
			defer answered.Done()
			visiting.Lock()
			defer visiting.Unlock()
			first = cmp.Or(first, err)
			visit(document.VBucketID(id), s)
		})
	}
	r.census.Unlock()
	answered.Wait()
	return first
}

// Inspect returns the status of every vbucket.
func (r *Roster) Inspect(what Inspect) ([]Status, error) {
	statuses := make([]Status, len(r.VBuckets))
	return statuses, r.takeCensus(what, func(id document.VBucketID, s Status) { statuses[id] = s })
}

// CollectionUsage returns what each collection holds in all vbuckets together.
func (r *Roster) CollectionUsage() (map[document.CollectionID]document.Usage, error) {
	usage := map[document.CollectionID]document.Usage{}
	return usage, r.takeCensus(Inspect{Collections: true}, func(_ document.VBucketID, s Status) {
		for id, stats := range s.Collections {
			usage[id] = usage[id].Plus(stats.Usage)
		}
	})
}
