package compactor

import (
	"maps"
	"slices"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// eraseDropped deletes the documents of dropped and flushed collections, has
// Pebble give their space back if that pays, and only then takes them off the
// dropped lists. It returns what the vbuckets say of themselves.
func (c compactor) eraseDropped() ([]messages.Status, error) {
	statuses, err := c.Census.Inspect(messages.Inspect{})
	if err != nil {
		return nil, err
	}
	var spans []store.Range
	var erased []*messages.Erased
	for i := range statuses {
		s := &statuses[i]
		if s.Dropped == 0 {
			continue
		}
		// Once the drop is on disk, so is every write to the collection.
		if err := actorkit.Tell(c.VBuckets[s.VBucket.VBucket], &messages.Sync{}); err != nil {
			return nil, err
		}
		dropped, err := c.Store.Dropped(s.Partition)
		if err != nil {
			return nil, err
		}
		erased = append(erased, &messages.Erased{Partition: s.Partition, Dropped: slices.Collect(maps.Values(dropped))})
		for _, d := range dropped {
			spans = append(spans, s.DroppedRange(d))
		}
	}
	if len(erased) == 0 {
		return statuses, nil
	}
	documents, err := c.Store.Measure(spans...)
	if err != nil {
		return nil, err
	}
	indexes, err := c.trimDropped(statuses, freedIn(documents))
	if err != nil {
		return nil, err
	}
	for i := range spans {
		spans[i] = spans[i].Heads()
	}
	heads, err := c.Store.Measure(spans...)
	if err != nil {
		return nil, err
	}
	if err := c.Store.Erase(slices.Concat(documents, heads)); err != nil {
		return nil, err
	}
	if err := c.Store.Reclaim(c.Closing, slices.Concat(documents, heads, indexes)); err != nil {
		return nil, err
	}
	c.Metrics.ErasedCollections.Add(int64(len(documents)))
	for _, m := range erased {
		c.VBuckets[m.Partition.VBucket].Send(m)
	}
	return statuses, nil
}

// freedIn sums the garbage of dropped collections by partition.
func freedIn(documents []store.Garbage) map[store.Partition]int64 {
	freed := map[store.Partition]int64{}
	for _, g := range documents {
		freed[store.PartitionOf(g.Start)] += g.Bytes
	}
	return freed
}

// trimDropped trims the indexes that a drop pays for, brings their vbuckets'
// statuses up to date, and returns the garbage in them.
func (c compactor) trimDropped(statuses []messages.Status, freed map[store.Partition]int64) ([]store.Garbage, error) {
	m := c.Manifest.Load()
	var indexes []store.Range
	plans := map[store.Partition]trimming{}
	for i := range statuses {
		s := &statuses[i]
		plan := c.afterDrop(s, freed[s.Partition], len(m.Scopes())+len(m.Collections()))
		if plan.garbage > 0 {
			indexes, plans[s.Partition] = append(indexes, s.IndexRanges()...), plan
		}
		if !plan.sweep {
			continue
		}
		id := s.VBucket.VBucket
		if err := c.sweep(id, plan.depth); err != nil {
			return nil, err
		}
		now, err := actorkit.Ask(c.VBuckets[id], &messages.Inspect{})
		if err != nil {
			return nil, err
		}
		if now.Partition == s.Partition {
			*s = now
		}
	}
	garbage, err := c.Store.Measure(indexes...)
	for i, g := range garbage {
		garbage[i].Bytes = min(g.Bytes, plans[store.PartitionOf(g.Start)].garbage)
	}
	return garbage, err
}
