package messages

import (
	"github.com/settee/settee/internal/actorkit"
	"github.com/settee/settee/internal/cache"
	"github.com/settee/settee/internal/document"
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

// CollectionUsage returns what each collection holds in all vbuckets together.
func (r *Roster) CollectionUsage() (map[document.CollectionID]document.Usage, error) {
	usage := map[document.CollectionID]document.Usage{}
	for _, vb := range r.VBuckets { // one at a time, as each answer can be large
		s, err := actorkit.Ask(vb, &Inspect{Collections: true})
		if err != nil {
			return nil, err
		}
		for id, stats := range s.Collections {
			usage[id] = usage[id].Plus(stats.Usage)
		}
	}
	return usage, nil
}
