package txn

import (
	"errors"

	"github.com/tidwall/btree"

	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/messages"
)

// Page is the result of a scan.
type Page struct {
	// Items are documents, in key order.
	Items []document.Item
	// More is set if the range has others after them.
	More bool
}

// items visits the records of a keyspace in a span, with the transaction's own
// writes. A client can store a key in a vbucket that it does not hash to. A lock
// on that key alone does not fence it there, so it is passed over unless ranges,
// those that are fenced everywhere, hold it.
func (t *transaction) items(space store.Keyspace, span document.Span, ranges document.SpanSet, visit func(*document.Item) bool) error {
	var it document.Item
	var failed error
	whole := ranges.Covers(span)
	err := t.scope.Scan(space.Range(span.Start, span.End), func(key, value []byte) bool {
		if _, name, _ := store.SplitKey(key); !whole && !t.fences(space, name, ranges) {
			return true
		}
		it, failed = t.env.Store.DecodeAs(t.id, key, value)
		return failed == nil && visit(&it)
	})
	return errors.Join(err, failed)
}

// fences reports whether a key that the transaction has locked is fenced in a keyspace.
func (t *transaction) fences(space store.Keyspace, key []byte, ranges document.SpanSet) bool {
	return t.env.VBuckets.Of(key) == space.VBucket || ranges.Holds(space.Collection, key)
}

func (t *transaction) visible(it *document.Item) bool {
	return it.State == document.Live && !it.Due(t.asOf)
}

// survey settles the span, and returns what each vbucket knows of it.
func (t *transaction) survey(span document.Span) ([]messages.LookedUp, error) {
	if err := t.settle(); err != nil {
		return nil, err
	}
	lookups := make([]messages.LookedUp, 0, len(t.fenced))
	for id := range t.fenced {
		p, err := t.lookUp(id, span)
		if err != nil {
			return nil, err
		}
		lookups = append(lookups, p)
	}
	return lookups, nil
}

// scan returns the first documents of a span. Keys are hashed over the vbuckets,
// so it keeps the best so far and asks each vbucket only for keys below the
// worst of them. That needs one iterator at a time, not one for each vbucket.
func (t *transaction) scan(span document.Span, limit int) (Page, error) {
	if !t.locks.Readable.Covers(span) {
		return Page{}, outside("the range", "")
	}
	lookups, err := t.survey(span)
	if err != nil {
		return Page{}, err
	}
	var best btree.Map[string, document.Item]
	var page Page
	size, now := 0, t.env.Now()
	for _, p := range lookups {
		if err := t.usable(); err != nil {
			return Page{}, err
		}
		if err := t.items(p.Keyspace, span, t.ranges.Readable, func(it *document.Item) bool {
			if !span.Holds(it.Collection, it.Key) {
				return false
			}
			if !t.visible(it) {
				return true
			}
			found := it.Clone()
			if p.Locked[string(it.Key)].OpenerOf(it, now) != 0 {
				found.CAS = document.LockedCAS
			}
			best.Set(string(it.Key), found)
			for size += it.Size(); best.Len() > limit || (size > pageBytes && best.Len() > 1); {
				key, worst, _ := best.PopMax()
				size, span.End, page.More = size-worst.Size(), key, true
			}
			return true
		}); err != nil {
			return Page{}, err
		}
	}
	page.Items = best.Values()
	return page, nil
}

// deleteRange deletes the documents of a span, and returns how many there were.
func (t *transaction) deleteRange(span document.Span) (int64, error) {
	if !t.locks.Writable.Covers(span) {
		return 0, outside("the range", " exclusive")
	}
	lookups, err := t.survey(span)
	if err != nil {
		return 0, err
	}
	if err := t.checkDeletion(lookups, span); err != nil {
		return 0, err
	}
	var deleted int64
	t.spills = 0
	for i := range lookups {
		for rest, more := span, true; more; {
			if err := t.usable(); err != nil {
				return 0, err
			}
			var n int64
			n, more, err = t.deleteSome(&lookups[i], &rest)
			if err := t.orAbort(err); err != nil {
				return 0, err
			}
			deleted += n
		}
	}
	return deleted, nil
}

// checkDeletion finds whatever could refuse a deletion, before it has changed anything.
func (t *transaction) checkDeletion(lookups []messages.LookedUp, span document.Span) error {
	cost := 0
	for _, p := range lookups {
		p.Item = nil
		for key, lock := range p.Locked {
			if !t.fences(p.Keyspace, []byte(key), t.ranges.Writable) {
				continue
			}
			it, err := t.current(&p, []byte(key))
			if err != nil {
				return err
			}
			if lock.OpenerOf(&it, t.env.Now()) != 0 {
				return protocol.Errorf(protocol.StatusLocked, "get-and-lock holds %q, which is in the range", key)
			}
		}
		if !t.env.Disk.Full() {
			continue
		}
		if err := t.items(p.Keyspace, span, t.ranges.Writable, func(it *document.Item) bool {
			if t.visible(it) {
				gone := kv.Tombstone(it, document.Deleted, t.asOf)
				cost += undo.Cost(p.Keyspace.Key(it.Key), nil) + gone.RecordSize()
			}
			return cost <= undo.Threshold
		}); err != nil {
			return err
		}
		if err := t.admit(cost); err != nil {
			return err
		}
	}
	return nil
}

// deleteSome deletes the first documents of a span in one keyspace, and moves the
// span's start past them.
func (t *transaction) deleteSome(p *messages.LookedUp, span *document.Span) (deleted int64, more bool, err error) {
	type doomed struct {
		meta      document.Meta
		usage     document.Usage
		tombstone document.Item
	}
	var list []doomed
	now, seen, size := t.env.Now(), 0, 0
	if err := t.items(p.Keyspace, *span, t.ranges.Writable, func(it *document.Item) bool {
		if t.visible(it) {
			gone := kv.Tombstone(it, document.Deleted, document.TimeOf(now))
			gone.Seqno, gone.CAS, gone.Revision = 0, t.env.Clock.Next(now), it.Revision+1
			list, size = append(list, doomed{it.Meta, it.Usage(), gone.Clone()}), size+gone.Size()
		}
		span.Start, seen = string(it.Key)+"\x00", seen+1
		more = seen == deletesPerPass || size > undo.Threshold
		return !more
	}); err != nil {
		return 0, false, err
	}
	for _, d := range list {
		if err := t.write(p, d.meta, d.usage, &d.tombstone); err != nil {
			return 0, false, err
		}
	}
	return int64(len(list)), more, nil
}
