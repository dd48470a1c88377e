package store

import (
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/schema"
)

// A follower has no vbucket actors, so what it answers comes from a snapshot alone.

// Document returns a key's committed item, with the state of its vbucket.
func (s *Snapshot) Document(id document.VBucketID, collection document.CollectionID, key []byte) (it document.Item, state document.VBucketState, err error) {
	p, state, err := s.Partition(id)
	if err != nil {
		return it, state, err
	}
	c, uid, err := s.collection(p, collection)
	if err != nil {
		return it, state, err
	}
	if c == nil {
		return it, state, collections.UnknownCollection(collection, uid)
	}
	it, err = s.Item(Keyspace{p, collection, c.Start}, key)
	return it, state, err
}

// Created reports whether a leader has written the bucket's first records.
func (s *Snapshot) Created() (bool, error) {
	record, err := s.Get([]byte{kindBucket})
	return record != nil, err
}

// History returns a vbucket's record and its failover log. Unlike [Store.Load] it
// allows for what waits in the journal.
func (s *Snapshot) History(id document.VBucketID) (VBucket, document.FailoverLog, error) {
	vb, err := s.vbucket(id)
	if err != nil {
		return vb, nil, err
	}
	// An observer asks this often, so the entries are read in place and not unpacked.
	var entry schema.JournalEntry
	var record schema.VBucketRecord
	if err := s.Scan(PrefixRange([]byte{kindJournal}), func(_, value []byte) bool {
		slot := schema.GetRootAsJournal(value, 0)
		for i := range slot.EntriesLength() {
			if slot.Entries(&entry, i); document.VBucketID(entry.Vbucket()) != id {
				continue
			}
			if r := entry.Record(&record); Incarnation(r.Incarnation()) == vb.Incarnation && document.Seqno(r.HighSeqno()) > vb.High {
				vb = vbucketOf(id, r.UnPack())
			}
		}
		return true
	}); err != nil {
		return vb, nil, err
	}
	log, err := s.failover(vb.Partition)
	return vb, log, err
}
