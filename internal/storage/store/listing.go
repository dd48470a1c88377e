package store

import (
	"bytes"
	"cmp"
	"container/heap"
	"fmt"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
)

// NewDurableSnapshot is NewSnapshot, but waits until no crash can take back what
// the snapshot has. Pebble shows a batch before its fsync has ended.
func (s *Store) NewDurableSnapshot() (*Snapshot, error) {
	snapshot := s.NewSnapshot()
	settle := s.Sync
	if s.log != nil { // all of it is committed, but a newer leader may have more
		settle = s.log.Confirm
	}
	if err := settle(); err != nil {
		snapshot.Close()
		return nil, fmt.Errorf("cannot write to the store: %w", err)
	}
	return snapshot, nil
}

// Partition returns where a vbucket is stored, and its state. Unlike the rest of
// its record, these never wait in the journal.
func (s *Snapshot) Partition(id document.VBucketID) (Partition, document.VBucketState, error) {
	vb, err := s.vbucket(id)
	return vb.Partition, vb.State, err
}

// Keyspaces returns where a collection's documents are in the partitions.
//
// A manifest takes effect when the bucket has stored it, and reaches the vbuckets
// one by one. One that has yet to create or flush the collection is left out, so
// that nobody sees half a flush.
func (s *Snapshot) Keyspaces(partitions []Partition, id document.CollectionID) ([]Keyspace, error) {
	current, latest, err := s.collection(bucketPartition, id)
	if err != nil {
		return nil, err
	}
	if current == nil {
		return nil, collections.UnknownCollection(id, latest)
	}
	spaces := make([]Keyspace, 0, len(partitions))
	for _, p := range partitions {
		c, uid, err := s.collection(p, id)
		if err != nil {
			return nil, err
		}
		if c != nil && (uid >= latest || c.FlushUID >= current.FlushUID) {
			spaces = append(spaces, Keyspace{p, id, c.Start})
		}
	}
	return spaces, nil
}

// collection returns a partition's collection, or nil, and its manifest's uid.
func (s *Snapshot) collection(p Partition, id document.CollectionID) (*collections.Open, document.ManifestUID, error) {
	edit, err := s.editLedger(p)
	err = cmp.Or(err, edit.loadCollection(id))
	return edit.Open[id], edit.UID, err
}

// readAheadBytes bounds what a listing holds of documents that are yet to come.
const readAheadBytes = 1 << 20

// A Listing yields a range of one collection in key order. Keys are hashed over
// the vbuckets, so it merges their keyspaces.
//
// An open iterator pins memtables and a block of every level, so the listing keeps
// none. It knows each keyspace's next key, and reads on from there when that is the
// least. Each document is thus passed at most twice, however many vbuckets and
// pages there are.
type Listing struct {
	snapshot *Snapshot
	end      string
	asOf     document.Time
	inputs   inputs
	// share is each input's part of readAheadBytes.
	share int
}

// An input is what remains of one keyspace: the items, then all from the key next.
type input struct {
	space Keyspace
	items []document.Item
	next  []byte // nil at the end
	// stride is how many items the next read may take. It starts small, as most
	// listings want one short page.
	stride int
}

func (in *input) head() []byte {
	if len(in.items) > 0 {
		return in.items[0].Key
	}
	return in.next
}

// List returns the documents that are live at asOf, from start up to end, or to
// the last if end is empty.
func (s *Snapshot) List(spaces []Keyspace, start, end string, asOf document.Time) (*Listing, error) {
	l := &Listing{snapshot: s, end: end, asOf: asOf, share: readAheadBytes / max(1, len(spaces))}
	for _, space := range spaces {
		fresh := &input{space: space, next: []byte(start)}
		if err := l.read(fresh); err != nil {
			return nil, err
		}
		if fresh.head() != nil {
			l.inputs = append(l.inputs, fresh)
		}
	}
	heap.Init(&l.inputs)
	return l, nil
}

// read fills an input that has no items. Only the first may exceed the input's share,
// and that one is about to be yielded.
func (l *Listing) read(into *input) error {
	const overhead = 128 // of an item in memory
	rest, size := into.space.Range(string(into.next), l.end), 0
	into.items, into.next = nil, nil
	err := l.snapshot.Items(rest, func(it *document.Item) bool {
		if it.State != document.Live || it.Due(l.asOf) {
			return true
		}
		size += it.Size() + overhead
		if n := len(into.items); n == into.stride || (n > 0 && size > l.share) {
			into.next = bytes.Clone(it.Key)
			return false
		}
		into.items = append(into.items, it.Clone())
		return true
	})
	into.stride = 2*len(into.items) + 2
	return err
}

// More reports whether there is another document.
func (l *Listing) More() bool { return len(l.inputs) > 0 }

// Next returns the next document, and the vbucket that has it. A key that a client
// has stored in several vbuckets comes once for each.
func (l *Listing) Next() (document.Item, document.VBucketID, error) {
	least := l.inputs[0]
	if len(least.items) == 0 {
		if err := l.read(least); err != nil {
			return document.Item{}, 0, err
		}
	}
	it := least.items[0]
	least.items[0], least.items = document.Item{}, least.items[1:]
	if least.head() == nil {
		heap.Pop(&l.inputs)
	} else {
		heap.Fix(&l.inputs, 0)
	}
	return it, least.space.VBucket, nil
}

// NextIs reports whether the next document has the key.
func (l *Listing) NextIs(key []byte) bool { return l.More() && bytes.Equal(l.inputs[0].head(), key) }

// inputs is a heap, by next key.
type inputs []*input

func (h inputs) Len() int           { return len(h) }
func (h inputs) Less(i, j int) bool { return bytes.Compare(h[i].head(), h[j].head()) < 0 }
func (h inputs) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *inputs) Push(in any)       { *h = append(*h, in.(*input)) }

func (h *inputs) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
