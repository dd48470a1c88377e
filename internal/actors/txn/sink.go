package txn

import (
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// settle flushes the fenced vbuckets, once. Nothing can dirty the fenced keys again.
func (t *transaction) settle() error {
	if t.settled {
		return nil
	}
	pending := make([]actorkit.Pending[actorkit.Done], 0, len(t.fenced))
	for id := range t.fenced {
		pending = append(pending, actorkit.Post(t.env.VBuckets[id], &messages.Sync{}))
	}
	_, err := actorkit.WaitAll(pending)
	t.settled = err == nil
	return err
}

// Prepare implements undo.Sink.
func (t *transaction) Prepare() error { return t.settle() }

// writeOf returns the write that a change of the scope stands for.
func writeOf(change store.Change) (space store.Keyspace, w store.Write, err error) {
	space, key, _ := store.SplitKey(change.Key)
	w = store.Write{Item: document.Item{Collection: space.Collection, Key: key}, Generation: space.Generation}
	if change.Kind == store.Put {
		err = w.SetRecord(change.Value)
	}
	return space, w, err
}

// Index implements undo.Sink. It gives each record the next ordinal of its
// vbucket, and returns the index entries for those.
func (t *transaction) Index(data []store.Change) (pieces []store.Change, err error) {
	all, intents := map[store.Partition][]store.Write{}, map[store.Partition][]store.Write{}
	for _, change := range data {
		space, w, err := writeOf(change)
		if err != nil {
			return nil, err
		}
		if all[space.Partition] = append(all[space.Partition], w); w.State == document.Absent {
			continue
		}
		block := t.blocks[space.VBucket]
		if block == nil {
			block = &messages.Block{}
			t.blocks[space.VBucket] = block
		}
		block.Size, block.MaxCAS = block.Size+1, max(block.MaxCAS, w.CAS)
		block.Due.Note(w.State, w.Expiry)
		w.Seqno, t.written[space].last = block.Size, block.Size
		w.PutRecord(change.Value)
		intents[space.Partition] = append(intents[space.Partition], w)
	}
	for p, writes := range all {
		t.env.VBuckets[p.VBucket].Send(&messages.Evict{Writes: writes})
		pieces = append(pieces, store.Pieces(p, t.id, intents[p])...)
	}
	return pieces, nil
}

// Spill implements undo.Sink. A command that was admitted may write one batch,
// but a range deletion must not go on to fill the disk.
func (t *transaction) Spill(batch []store.Change) error {
	if t.spills++; t.spills > 1 && t.env.Disk.Full() {
		return errNoRoomToSpill
	}
	t.env.Metrics.Spills.Add(1)
	return actorkit.Tell(t.env.Committer, &messages.Commit{Changes: batch})
}

// Commit implements undo.Sink.
func (t *transaction) Commit(data, log []store.Change) error {
	parts := make(map[document.VBucketID]*messages.Part, len(t.fenced))
	for id := range t.fenced {
		parts[id] = &messages.Part{Owner: t.id, Block: t.blocks[id]}
	}
	for _, change := range data {
		space, w, err := writeOf(change)
		if err != nil {
			return err
		}
		p := parts[space.VBucket]
		p.Writes = append(p.Writes, w)
	}
	for space, w := range t.written {
		last, err := t.lastIntent(space, w)
		if err != nil {
			return err
		}
		p := parts[space.VBucket]
		p.Usage = append(p.Usage, messages.UsageChange{Collection: space.Collection, Usage: w.usage, Last: last})
	}
	return actorkit.Tell(t.env.Committer, &messages.Commit{Parts: parts, Changes: log})
}

// lastIntent returns the last ordinal in a keyspace whose key has a record. It
// becomes the collection's high seqno, which consumers wait to be sent.
func (t *transaction) lastIntent(space store.Keyspace, w *written) (document.Seqno, error) {
	switch {
	case w.records == 0:
		return 0, nil
	case w.last == 0 || !w.doubted:
		return w.last, nil
	}
	return t.env.Store.LastIntent(space, t.id, func(key []byte) (bool, error) {
		it, err := t.current(&messages.LookedUp{Keyspace: space}, key)
		return it.State != document.Absent, err
	})
}
