package txn

import (
	"github.com/settee/settee/internal/actorkit"
	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/internal/store"
	"github.com/settee/settee/internal/undo"
	"github.com/settee/settee/messages"
)

// settle flushes the fenced vbuckets, once. Nothing can dirty the fenced keys again.
func (t *transaction) settle() error {
	if t.settled {
		return nil
	}
	pending := make([]actorkit.Pending[actorkit.Done], 0, len(t.fenced))
	for id := range t.fenced {
		pending = append(pending, actorkit.Post(t.roster.VBuckets[id], &messages.Sync{}))
	}
	_, err := actorkit.WaitAll(pending)
	t.settled = err == nil
	return err
}

// Prepare implements undo.Sink. A load into an empty collection that the
// transaction holds whole needs one undo entry for each vbucket, not for each key.
func (t *transaction) Prepare() error {
	if err := t.settle(); err != nil {
		return err
	}
	for _, space := range t.unexamined {
		if !t.locks.Writable.Covers(document.Span{Collection: space.Collection}) {
			continue
		}
		all := space.Range("", "")
		empty, err := t.roster.Store.Empty(all)
		if err != nil {
			return err
		}
		if empty {
			t.scope.ClaimEmpty(all)
		}
	}
	t.unexamined = nil
	return nil
}

// Write implements undo.Sink.
func (t *transaction) Write(f undo.Flush) error {
	parts := map[document.VBucketID]*messages.Part{}
	part := func(id document.VBucketID) *messages.Part {
		if parts[id] == nil {
			parts[id] = &messages.Part{Owner: t.id, Spilled: f.Spilled}
		}
		return parts[id]
	}
	for _, change := range f.Data {
		space, key, _ := store.SplitKey(change.Key)
		w := store.Write{Item: document.Item{Collection: space.Collection, Key: key}, Generation: space.Generation}
		if change.Kind == store.Put {
			if err := w.SetRecord(change.Value); err != nil {
				return err
			}
		}
		p := part(space.VBucket)
		p.Writes = append(p.Writes, w)
	}
	if f.Commit {
		for id := range t.fenced {
			part(id)
		}
		for space, change := range t.usage {
			p := part(space.VBucket)
			p.Usage = append(p.Usage, messages.UsageChange{Collection: space.Collection, Usage: change})
		}
	} else {
		t.roster.Metrics.Spills.Add(1)
	}
	return actorkit.Tell(t.roster.Flushers[0], &messages.Commit{Parts: parts, Log: f.Log})
}
