package scan

import (
	"math/rand/v2"
	"slices"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// Random returns some document of a collection. Any can be returned, though not
// all with the same chance.
func Random(bucket *actors.Bucket, id document.CollectionID) (document.Item, error) {
	if m := bucket.Manifest.Load(); m.Collection(id) == nil {
		return document.Item{}, collections.UnknownCollection(id, m.UID)
	}
	for _, i := range rand.Perm(len(bucket.VBuckets)) {
		status, err := actorkit.Ask(bucket.VBuckets[i], &messages.Inspect{Only: &id})
		if err != nil {
			return document.Item{}, err
		}
		if status.State != document.Active || status.Collections[id].Items == 0 {
			continue
		}
		view, err := actorkit.Ask(bucket.VBuckets[i], &messages.OpenView{})
		if err != nil {
			return document.Item{}, err
		}
		it, err := pick(view, id, document.TimeOf(bucket.Now()))
		if view.Close(); err != nil || it.State == document.Live {
			return it, err
		}
	}
	return document.Item{}, protocol.Errorf(protocol.StatusNotFound, "the collection has no documents")
}

// pick looks in the index record at a random seqno. If that has none of the
// collection's documents, it draws from the first few in key order.
func pick(view *store.View, id document.CollectionID, now document.Time) (picked document.Item, err error) {
	const firstFew = 1024
	seen := 0
	draw := func(it *document.Item) {
		if it.State == document.Live && !it.Due(now) {
			if seen++; rand.IntN(seen) == 0 {
				picked = it.Clone()
			}
		}
	}
	chunk, err := view.Index(rand.N(view.High+1), 1)
	if err != nil {
		return picked, err
	}
	entries := slices.DeleteFunc(chunk.Entries, func(e store.IndexEntry) bool { return e.Collection != id })
	if err := view.Resolve(entries, func(_ *store.IndexEntry, it *document.Item) { draw(it) }); err != nil || seen > 0 {
		return picked, err
	}
	space, err := view.Keyspace(id)
	if err != nil {
		return picked, err
	}
	err = view.Items(space.Range("", ""), func(it *document.Item) bool {
		draw(it)
		return seen < firstFew
	})
	return picked, err
}
