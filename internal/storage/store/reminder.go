package store

import (
	"encoding/binary"
	"errors"

	"github.com/settee/settee/internal/model/document"
)

// Reminder says that a stretch of the seqno index has something due at a time.
// Reminders are stored in order of time, so the compactor reads only the stretches
// with work in them, however much else the vbucket holds.
//
// One for each record would double the writes of documents that expire. So one
// stands for an index record, and is set again for the next time when it is used.
// It names seqnos and not the record, which the compactor may repack.
type Reminder struct {
	// State is Live for expiry, and Deleted for the purging of tombstones.
	State document.State
	// At is the earliest time in the stretch that has not been seen to.
	At             document.Time
	After, Through document.Seqno
}

// Covers reports whether an entry is among those that the reminder stands for.
func (r Reminder) Covers(e *IndexEntry) bool {
	return e.Seqno > r.After && e.Seqno <= r.Through && e.State.Tombstone() == r.State.Tombstone() && e.Expiry >= r.At
}

// Reminders returns those that a stretch needs in which that is due.
func (d Due) Reminders(after, through document.Seqno) (reminders []Reminder) {
	if d.Expiry != 0 {
		reminders = append(reminders, Reminder{document.Live, d.Expiry, after, through})
	}
	if d.Tombstone != 0 {
		reminders = append(reminders, Reminder{document.Deleted, d.Tombstone, after, through})
	}
	return reminders
}

// RemindersOf returns the reminders for entries that are in seqno order.
func RemindersOf(entries []IndexEntry) (reminders []Reminder) {
	var due Due
	first := 0
	for i, e := range entries {
		if due.Note(e.State, e.Expiry); i+1 == len(entries) || entries[i+1].Seqno-entries[first].Seqno >= entriesPerRecord {
			reminders = append(reminders, due.Reminders(entries[first].Seqno-1, e.Seqno)...)
			due, first = Due{}, i+1
		}
	}
	return reminders
}

func (p Partition) reminderKey(r Reminder) []byte {
	key := binary.BigEndian.AppendUint32(append(p.appendPrefix(nil, kindReminder), byte(r.State)), uint32(r.At))
	return binary.BigEndian.AppendUint64(key, uint64(r.Through))
}

func (b *Batch) remind(p Partition, reminders []Reminder) {
	for _, r := range reminders {
		b.set(p.reminderKey(r), binary.AppendUvarint(nil, uint64(r.After)))
	}
}

// Reminders calls visit with those of a state, earliest first, while it returns true.
func (v *View) Reminders(state document.State, visit func(Reminder) bool) error {
	const keySize = partitionPrefixSize + 1 + 4 + 8
	var failed error
	err := v.Scan(Range{v.reminderKey(Reminder{State: state}), v.reminderKey(Reminder{State: state + 1})}, func(key, value []byte) bool {
		after, n := binary.Uvarint(value)
		if n <= 0 || len(key) != keySize {
			failed = v.corrupt(key, errors.New("malformed reminder"))
			return false
		}
		at, through := binary.BigEndian.Uint32(key[keySize-12:]), binary.BigEndian.Uint64(key[keySize-8:])
		return visit(Reminder{state, document.Time(at), document.Seqno(after), document.Seqno(through)})
	})
	return errors.Join(err, failed)
}

// Remind replaces reminders of the view with others. Whatever was done about the
// old ones must be on disk, or a crash would leave it undone with no reminder.
func (v *View) Remind(old, next []Reminder) error {
	b := v.store.NewBatch()
	defer b.Close()
	for _, r := range old {
		b.delete(v.reminderKey(r))
	}
	b.remind(v.Partition, next)
	return v.amendIndex(b)
}

// remindAll gives a store of format 1 its reminders: one for each whole vbucket,
// which the compactor divides as it first uses it.
func (s *Store) remindAll(b *Batch) error {
	for id := range s.opts.VBuckets {
		vb, err := s.vbucket(document.VBucketID(id))
		if err != nil {
			return err
		}
		// The journal has just set some, and stretches must not overlap.
		b.fail(s.Scan(vb.all(kindReminder), func(key, _ []byte) bool {
			b.delete(key)
			return true
		}))
		b.remind(vb.Partition, vb.Due.Reminders(0, vb.High))
	}
	return nil
}
