package undo

import (
	"bytes"
	"slices"

	"github.com/settee/settee/internal/storage/store"
)

// Spill writes the buffer in place. A scope does so by itself past the threshold.
func (s *Scope) Spill() error {
	if s.err == nil {
		s.err = s.spill()
	}
	return s.err
}

// spill takes as many batches as keep the undo entries within the threshold, as
// small changes can replace large values.
func (s *Scope) spill() error {
	if err := s.sink.Prepare(); err != nil {
		return err
	}
	for _, span := range s.claims {
		s.addUndo(deletionOf(span))
	}
	s.claims = nil
	var data []store.Change
	var replaced []store.UndoEntry
	undoBytes := 0
	for key, b := range s.buffer.Scan {
		change := b.change(key)
		claimed := s.claimed(key)
		var old []byte
		if !claimed && !b.added {
			var err error
			if old, err = s.db.Get(change.Key); err != nil {
				return err
			}
			if (old == nil) == (change.Value == nil) && bytes.Equal(old, change.Value) {
				continue
			}
		}
		var entry store.UndoEntry
		if !claimed {
			entry = s.keep(change, old)
		}
		data, replaced = append(data, change), append(replaced, entry)
		if undoBytes += len(old); undoBytes > Threshold {
			if err := s.flush(data, replaced); err != nil {
				return err
			}
			data, replaced, undoBytes = nil, nil, 0
		}
	}
	s.buffer.Clear()
	s.size = 0
	return s.flush(data, replaced)
}

// keep sees to it that a change to a key with that stored value can be undone. It
// returns the entry that has the value from before the scope, if there was one.
// Only the first change needs an entry, so that one is there as long as any intent.
func (s *Scope) keep(c store.Change, old []byte) store.UndoEntry {
	if intent, _ := store.CutIntent(old); intent.Txn == s.id {
		return intent.Replaced
	}
	if old != nil {
		return s.addUndo(task{store.Change{Kind: store.Put, Key: c.Key, Value: old}, len(c.Key) + len(c.Value)})
	}
	if c.Kind == store.Put {
		s.addUndo(removalOf(c))
	}
	return 0
}

// removalOf returns the undo entry of a put of a new key.
func removalOf(c store.Change) task {
	return task{store.Change{Kind: store.Delete, Key: c.Key}, len(c.Key) + len(c.Value)}
}

func (s *Scope) claimed(key string) (claimed bool) {
	s.empty.Descend(key, func(_, end string) bool {
		claimed = key < end
		return false
	})
	return claimed
}

func (s *Scope) addUndo(t task) store.UndoEntry {
	s.lastUndo++
	s.log = append(s.log, t.put(store.UndoKey(s.id, s.lastUndo)))
	return s.lastUndo
}

func (s *Scope) flush(data []store.Change, replaced []store.UndoEntry) error {
	if len(data) == 0 {
		return nil
	}
	index, err := s.sink.Index(data)
	if err != nil {
		return err
	}
	for i, c := range data {
		if c.Kind == store.Put {
			data[i].Value = store.Intent{Txn: s.id, Replaced: replaced[i]}.Wrap(c.Value)
		}
	}
	for _, c := range index {
		s.addUndo(removalOf(c))
	}
	batch := slices.Concat(data, index, s.log)
	if !s.spilled {
		batch = append(batch, Record{ID: s.id, Locks: s.locks}.put())
	}
	s.spilled, s.log = true, nil
	return s.sink.Spill(batch)
}
