package txn

import (
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/messages"
)

const (
	// claimAfter is how many records it takes for one undo entry to cover a whole
	// keyspace. That entry leaves a range tombstone, which every later read of the
	// store must step through, so it has to save many.
	claimAfter = 512

	// A bucket's transactions may together buffer one part in bufferShare of its
	// memory. Beyond that, each spills as soon as it holds leastBuffer.
	bufferShare = 8
	leastBuffer = 4 << 10

	// worthReclaiming is how much a commit without logs must replace to have the space
	// given back. Deletions of gigabytes fit in the buffer.
	worthReclaiming = undo.Threshold
)

var errNoRoomToSpill = protocol.Errorf(protocol.StatusDiskFull,
	"the disk has less than min_free_disk left, and a transaction this large keeps a copy of all that it deletes: delete in smaller ones, or drop or flush the collection")

// written is what a transaction has done to one keyspace.
type written struct {
	usage document.Usage
	// records counts those of its own that are there.
	records int
	claimed bool
	// last is the ordinal of its last intent. If it has deleted records of its own
	// since, that may be one of them.
	last    document.Seqno
	doubted bool
}

// own reports whether the transaction wrote the record.
func (t *transaction) own(m document.Meta) bool { return m.CAS > t.floor }

// write replaces the record that has that metadata and usage.
func (t *transaction) write(p *messages.LookedUp, cur document.Meta, usage document.Usage, next *document.Item) (err error) {
	w := t.written[p.Keyspace]
	if w == nil {
		w = &written{}
		t.written[p.Keyspace] = w
	}
	key := p.Keyspace.Key(next.Key)
	switch {
	case t.own(cur):
		next.Revision = cur.Revision // outside, all its changes to a key are one
	case cur.State != document.Absent:
		next.Revision = max(next.Revision, 2) // so 1 marks a record that replaced none
		t.replaced.Add(key, len(key)+int(usage.Bytes))
		fallthrough
	default:
		w.records++
	}
	if w.records >= claimAfter && !w.claimed && p.Empty && t.ranges.Writable.Covers(document.Span{Collection: next.Collection}) {
		w.claimed = true
		t.scope.ClaimEmpty(p.Keyspace.Range("", ""))
	}
	w.usage = w.usage.Minus(usage)
	switch {
	case t.own(cur) && cur.Revision == 1 && next.State.Tombstone() && len(next.Xattrs) == 0:
		// Nobody has heard of the record, so it can go without a tombstone.
		w.records, w.doubted = w.records-1, true
		err = t.scope.Delete(key)
	case cur.State == document.Absent:
		w.usage, err = w.usage.Plus(next.Usage()), t.scope.Add(key, next.Record())
	default:
		w.usage, err = w.usage.Plus(next.Usage()), t.scope.Put(key, next.Record())
	}
	if t.hold(t.scope.Size()); err == nil && t.buffered > t.bufferLimit() && !t.env.Disk.Full() {
		err = t.scope.Spill()
		t.hold(t.scope.Size())
	}
	return err
}

// hold tells the bucket how much the transaction has in memory.
func (t *transaction) hold(size int) {
	t.manager.buffered.Add(int64(size - t.buffered))
	t.buffered = size
}

func (t *transaction) bufferLimit() int {
	if t.manager.buffered.Load() > t.env.Config.Load().Memory/bufferShare {
		return leastBuffer
	}
	return undo.Threshold
}

// admit refuses changes of that cost if the disk is full and they do not fit in the buffer.
func (t *transaction) admit(cost int) error {
	if t.env.Disk.Full() && t.scope.Size()+cost > t.bufferLimit() {
		return errNoRoomToSpill
	}
	return nil
}
