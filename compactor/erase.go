package compactor

import (
	"maps"
	"slices"

	"github.com/settee/settee/internal/actorkit"
	"github.com/settee/settee/internal/store"
	"github.com/settee/settee/messages"
)

// eraseDropped deletes the documents of dropped and flushed collections, has
// Pebble give their space back, and only then takes them off the dropped lists.
// It returns what the vbuckets say of themselves.
func (c compactor) eraseDropped() ([]messages.Status, error) {
	statuses, err := c.Inspect(messages.Inspect{})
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
	documents, err := c.Store.Measure(spans...)
	if err != nil {
		return nil, err
	}
	indexes, err := c.trimDropped(statuses, freedIn(documents))
	if err != nil {
		return nil, err
	}
	if err := c.Store.Erase(documents); err != nil {
		return nil, err
	}
	if err := c.Store.Reclaim(c.Closing, slices.Concat(documents, indexes)); err != nil {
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

// trimDropped trims the indexes that a drop has left half stale, brings their
// statuses up to date, and returns the garbage in them. The index holds every key,
// which for small documents is much of their space, and no later write may come
// to clear it.
func (c compactor) trimDropped(statuses []messages.Status, freed map[store.Partition]int64) ([]store.Garbage, error) {
	const slack, entryBytes = 64, 16
	var indexes []store.Range
	for i := range statuses {
		s := &statuses[i]
		entries := s.IndexEntries + int64(s.Dirty)
		if freed[s.Partition] < max(entries, slack)*entryBytes {
			continue
		}
		// A crash may have come between the trim and the compaction.
		if indexes = append(indexes, s.IndexRanges()...); entries <= 2*c.records(s)+slack {
			continue
		}
		id := s.VBucket.VBucket
		if err := c.sweep(id, true); err != nil {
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
		// The entries of the dropped documents take less than those did.
		garbage[i].Bytes = min(g.Bytes, freed[store.PartitionOf(g.Start)])
	}
	return garbage, err
}
