package store

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
)

// View is what was committed in a vbucket at the end of one checkpoint. It keeps old
// versions on disk until it is closed, and is for one goroutine at a time.
type View struct {
	reader
	VBucket
	store    *Store
	snapshot *pebble.Snapshot
	ledger   *collections.Ledger
}

// NewView returns a view of the vbucket whose last committed checkpoint ended in vb.
// It must not be [Store.Lagging], and its next checkpoint must not be committed before
// NewView returns.
func (s *Store) NewView(vb VBucket) *View {
	if s.Lagging(vb.VBucket) {
		panic("store: a view of a vbucket whose records lag")
	}
	v := &View{VBucket: vb, store: s, snapshot: s.db.NewSnapshot()}
	v.reader = newReader(v.snapshot, s.fatal)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.views[v] = struct{}{}
	return v
}

// Close releases the view. It may be called again, and after the store's Close.
func (v *View) Close() {
	v.store.mu.Lock()
	defer v.store.mu.Unlock()
	if _, open := v.store.views[v]; open {
		delete(v.store.views, v)
		_ = v.snapshot.Close() // never fails
	}
}

// Collections returns the vbucket's manifest as of the view.
func (v *View) Collections() (*collections.Ledger, error) {
	var err error
	if v.ledger == nil {
		v.ledger, err = v.Ledger(v.Partition)
	}
	return v.ledger, err
}

// Keyspace returns where an open collection's documents are.
func (v *View) Keyspace(id document.CollectionID) (Keyspace, error) {
	// Read one page, not the ledger: a scan asks this of every vbucket.
	edit, err := v.editLedger(v.Partition)
	if err = cmp.Or(err, edit.loadCollection(id)); err != nil {
		return Keyspace{}, err
	}
	if edit.Open[id] == nil {
		return Keyspace{}, collections.UnknownCollection(id, edit.UID)
	}
	return Keyspace{v.Partition, id, edit.Open[id].Start}, nil
}

// Resolve calls visit, in key order, with each entry that is not stale and its
// item, which is valid only during the call.
func (v *View) Resolve(entries []IndexEntry, visit func(*IndexEntry, *document.Item)) (err error) {
	ledger, err := v.Collections()
	if err != nil {
		return err
	}
	// In key order the iterator only moves forward, and a key's entries share a seek.
	order := make([]*IndexEntry, 0, len(entries))
	for i := range entries {
		e := &entries[i]
		if c := ledger.Open[e.Collection]; e.Collection == document.SystemCollection || (c != nil && c.Start == e.Generation) {
			order = append(order, e)
		}
	}
	slices.SortFunc(order, compareEntryKeys)
	documents := v.all(kindDocument)
	iter, err := v.src.NewIter(&pebble.IterOptions{LowerBound: documents.Start, UpperBound: documents.End})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, iter.Close()) }()
	var key []byte
	var it document.Item
	for i, e := range order {
		if i == 0 || compareEntryKeys(order[i-1], e) != 0 {
			key = Keyspace{v.Partition, e.Collection, e.Generation}.appendKey(key[:0], e.Key)
			if it, err = v.seek(iter, key); err != nil {
				return err
			}
		}
		if it.State != document.Absent && it.Seqno == e.Seqno {
			visit(e, &it)
		}
	}
	return nil
}

func (v *View) seek(iter *pebble.Iterator, key []byte) (document.Item, error) {
	if !iter.SeekPrefixGE(key) {
		return document.Item{}, iter.Error()
	}
	value, err := iter.ValueAndErr()
	if err != nil {
		return document.Item{}, v.failed(err)
	}
	return v.Decode(iter.Key(), value)
}

func compareEntryKeys(a, b *IndexEntry) int {
	if a.Collection != b.Collection {
		return cmp.Compare(a.Collection, b.Collection)
	}
	if a.Generation != b.Generation {
		return cmp.Compare(a.Generation, b.Generation)
	}
	return bytes.Compare(a.Key, b.Key)
}

// The most that one call of Changes reads.
const (
	changesEntries = 4096
	changesBytes   = 1 << 20
)

// Changes returns, in seqno order, the next few items after a seqno, with the
// seqno to go on from: the view's High at the end. It has each key's newest
// version, all system events, and only the collections that wanted accepts.
func (v *View) Changes(after document.Seqno, wanted func(*collections.Collection) bool) ([]Write, document.Seqno, error) {
	ledger, err := v.Collections()
	if err != nil {
		return nil, 0, err
	}
	chunk, err := v.Index(after, changesEntries)
	if err != nil || len(chunk.Entries) == 0 {
		return nil, v.High, err
	}
	entries, size, through := chunk.Entries[:0], 0, after
	for _, e := range chunk.Entries {
		if e.Seqno <= after {
			continue
		}
		if size >= changesBytes {
			break
		}
		through = e.Seqno
		if c := ledger.Open[e.Collection]; e.Collection == document.SystemCollection || (c != nil && wanted(c.Collection)) {
			entries, size = append(entries, e), size+e.Size
		}
	}
	writes, arena := make([]Write, 0, len(entries)), make([]byte, 0, size)
	err = v.Resolve(entries, func(e *IndexEntry, it *document.Item) {
		w := Write{Generation: e.Generation}
		w.Item, arena = it.CloneInto(arena)
		writes = append(writes, w)
	})
	return SortWrites(writes), through, err
}

// SortWrites returns the writes in seqno order, in a new slice if any must move.
func SortWrites(writes []Write) []Write {
	if slices.IsSortedFunc(writes, func(a, b Write) int { return cmp.Compare(a.Seqno, b.Seqno) }) {
		return writes
	}
	// A Write is large, so sort places and move each once.
	type place struct {
		seqno document.Seqno
		at    int
	}
	places := make([]place, len(writes))
	for i := range writes {
		places[i] = place{writes[i].Seqno, i}
	}
	slices.SortFunc(places, func(a, b place) int { return cmp.Compare(a.seqno, b.seqno) })
	sorted := make([]Write, len(writes))
	for i, p := range places {
		sorted[i] = writes[p.at]
	}
	return sorted
}
