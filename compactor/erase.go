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
	var deletes []store.Change
	var ranges []store.Range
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
		if trimmed, err := c.trimDropped(s); err != nil {
			return nil, err
		} else if trimmed {
			ranges = append(ranges, s.IndexRange())
		}
		erased = append(erased, &messages.Erased{Partition: s.Partition, Dropped: slices.Collect(maps.Values(dropped))})
		for _, d := range dropped {
			span := s.DroppedRange(d)
			if worthwhile, err := c.holdsSpace(span); err != nil {
				return nil, err
			} else if worthwhile {
				ranges = append(ranges, span)
				deletes = append(deletes, store.Change{Kind: store.DeleteRange, Key: span.Start, Value: span.End})
			}
		}
	}
	if len(ranges) > 0 {
		if err := c.Store.Write(deletes, store.Synced); err != nil {
			return nil, err
		}
		if err := c.Store.Reclaim(c.Closing, ranges); err != nil {
			return nil, err
		}
		c.Metrics.ErasedCollections.Add(int64(len(deletes)))
	}
	for _, m := range erased {
		c.VBuckets[m.Partition.VBucket].Send(m)
	}
	return statuses, nil
}

// trimDropped trims a vbucket's index if a drop has left half of it stale, and
// then brings the status up to date. The index holds every key, which for small
// documents is much of their space, and no later write may come to clear it.
func (c compactor) trimDropped(s *messages.Status) (bool, error) {
	const slack = 64
	if s.IndexEntries+int64(s.Dirty) <= 2*c.records(s)+slack {
		return false, nil
	}
	id := s.VBucket.VBucket
	if err := c.sweep(id, true); err != nil {
		return false, err
	}
	now, err := actorkit.Ask(c.VBuckets[id], &messages.Inspect{})
	if err == nil && now.Partition == s.Partition {
		*s = now
	}
	return true, err
}

// holdsSpace reports whether a range has records, or the space of ones that were
// deleted just before a crash.
func (c compactor) holdsSpace(span store.Range) (bool, error) {
	// Pebble's estimate counts the blocks at a range's edges, even if it is empty.
	const edges = 64 << 10
	if empty, err := c.Store.Empty(span); err != nil || !empty {
		return true, err
	}
	size, err := c.Store.SizeOnDisk(span)
	return size > edges, err
}
