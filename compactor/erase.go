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
// It returns what the vbuckets said of themselves at the start.
func (c compactor) eraseDropped() ([]messages.Status, error) {
	statuses, err := c.Inspect(messages.Inspect{})
	if err != nil {
		return nil, err
	}
	var deletes []store.Change
	var ranges []store.Range
	var erased []*messages.Erased
	for _, s := range statuses {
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
			span := s.DroppedRange(d)
			if worthwhile, err := c.holdsSpace(span); err != nil {
				return nil, err
			} else if worthwhile {
				ranges = append(ranges, span)
				deletes = append(deletes, store.Change{Kind: store.DeleteRange, Key: span.Start, Value: span.End})
			}
		}
	}
	if len(deletes) > 0 {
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
