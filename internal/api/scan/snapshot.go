package scan

import (
	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

const (
	// MaxSnapshots bounds those that the clients of one door hold. Each keeps old
	// data on disk, and reads up to 1 MiB ahead.
	MaxSnapshots = 256
	// pageBytes is the size at which a page ends early.
	pageBytes = 4 << 20
)

// Snapshot is the committed state of a whole bucket, for listing documents in key
// order. It takes no lock and waits for no transaction: a commit is one batch of
// the store, so a snapshot has all of it or none. It is for one goroutine at a time.
type Snapshot struct {
	bucket     *actors.Bucket
	stored     *store.Snapshot
	partitions []store.Partition
	asOf       document.Time

	// listing has come as far as rest, which is what the next page asks for as a rule.
	listing *store.Listing
	rest    document.Span
}

// OpenSnapshot returns a snapshot with every write acknowledged so far. The caller
// must close it before it leaves the bucket.
func OpenSnapshot(bucket *actors.Bucket) (*Snapshot, error) { return openSnapshot(bucket, false) }

// OpenReplicaSnapshot is OpenSnapshot that also takes a replica as it is. That
// receives a commit one vbucket at a time, so it may have part of one.
func OpenReplicaSnapshot(bucket *actors.Bucket) (*Snapshot, error) { return openSnapshot(bucket, true) }

func openSnapshot(bucket *actors.Bucket, orReplica bool) (*Snapshot, error) {
	if err := bucket.VBuckets.Sync(); err != nil {
		return nil, err
	}
	return takeSnapshot(bucket, orReplica)
}

// OpenAtomicSnapshot is OpenSnapshot as of one moment: with any write, it has all
// that were acknowledged before that one was sent. Writers wait for a flush.
func OpenAtomicSnapshot(bucket *actors.Bucket) (s *Snapshot, err error) {
	err = bucket.Standstill.Do(func() (err error) {
		s, err = takeSnapshot(bucket, false)
		return err
	})
	return s, err
}

func takeSnapshot(bucket *actors.Bucket, orReplica bool) (*Snapshot, error) {
	stored, err := bucket.Store.NewDurableSnapshot()
	if err != nil {
		return nil, err
	}
	s := &Snapshot{bucket: bucket, stored: stored, asOf: document.TimeOf(bucket.Now())}
	for id := range document.VBucketID(len(bucket.VBuckets)) {
		p, state, err := stored.Partition(id)
		if err == nil && state != document.Active && (!orReplica || state != document.Replica) {
			err = protocol.Errorf(protocol.StatusNotMyVBucket, "the state of vbucket %d is %s", id, state)
		}
		if err != nil {
			s.Close()
			return nil, err
		}
		s.partitions = append(s.partitions, p)
	}
	return s, nil
}

// Close releases the snapshot.
func (s *Snapshot) Close() { s.stored.Close() }

// Page calls visit with the first documents of a span, which it may keep, and
// reports whether the span has others after them.
func (s *Snapshot) Page(span document.Span, limit int, visit func(*document.Item)) (more bool, err error) {
	listing, err := s.resume(span)
	if err != nil {
		return false, err
	}
	locks := heldLocks{s.bucket, span, map[document.VBucketID]map[string]kv.DocumentLock{}}
	var last []byte
	for count, size := 0, 0; listing.More() && count < limit && size < pageBytes; count++ {
		it, id, err := s.next(listing)
		if err != nil {
			return false, err
		}
		if locks.on(id, &it) {
			it.CAS = document.LockedCAS
		}
		last, size = it.Key, size+it.Size()
		visit(&it)
	}
	if span.Start = string(last) + "\x00"; listing.More() {
		s.listing, s.rest = listing, span
	}
	return listing.More(), nil
}

// resume takes the listing that the last page left, if the span goes on from there.
func (s *Snapshot) resume(span document.Span) (*store.Listing, error) {
	listing := s.listing
	if s.listing = nil; listing != nil && span == s.rest {
		return listing, nil
	}
	spaces, err := s.stored.Keyspaces(s.partitions, span.Collection)
	if err != nil {
		return nil, err
	}
	return s.stored.List(spaces, span.Start, span.End, s.asOf)
}

// next returns the document with the next key. Of copies in several vbuckets it
// prefers the one that a client would find by hashing the key.
func (s *Snapshot) next(listing *store.Listing) (document.Item, document.VBucketID, error) {
	it, id, err := listing.Next()
	for err == nil && listing.NextIs(it.Key) {
		var other document.Item
		var where document.VBucketID
		if other, where, err = listing.Next(); where == s.bucket.VBuckets.Of(it.Key) {
			it, id = other, where
		}
	}
	return it, id, err
}

// heldLocks are those of get-and-lock in a span, of the vbuckets asked so far.
type heldLocks struct {
	bucket    *actors.Bucket
	span      document.Span
	byVBucket map[document.VBucketID]map[string]kv.DocumentLock
}

func (h heldLocks) on(id document.VBucketID, it *document.Item) bool {
	locks, asked := h.byVBucket[id]
	if !asked {
		// A vbucket that refuses has lost the collection or its state, and the locks with it.
		found, _ := actorkit.Ask(h.bucket.VBuckets[id], &messages.Lookup{Span: h.span})
		locks, h.byVBucket[id] = found.Locked, found.Locked
	}
	lock, held := locks[string(it.Key)]
	return held && lock.OpenerOf(it, h.bucket.Now()) != 0
}
