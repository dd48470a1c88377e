package compactor

import (
	"time"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// horizon says what has come of age.
type horizon struct {
	now document.Time
	// tombstones made before this are purged.
	tombstones document.Time
}

func horizonAt(now time.Time, tombstoneAge time.Duration) horizon {
	return horizon{document.TimeOf(now), document.Time(max(0, now.Add(-tombstoneAge).Unix()))}
}

// passed reports whether a record is due. Only an active vbucket expires documents.
func (h horizon) passed(vb *store.VBucket, state document.State, expiry document.Time) bool {
	if state == document.Live {
		return vb.State == document.Active && expiry != 0 && expiry < h.now
	}
	return expiry != 0 && expiry < h.tombstones
}

func (h horizon) reached(vb *store.VBucket) bool {
	return h.passed(vb, document.Live, vb.Due.Expiry) || h.passed(vb, document.Deleted, vb.Due.Tombstone)
}

// depth is which entries of the index a sweep checks against their records.
type depth uint8

const (
	// noEntry reads no record, and reaps none. It trims the entries of collections
	// that are gone, which the vbucket's manifest is enough to tell.
	noEntry depth = iota
	// dueEntries reads only the stretches of the index whose reminders are due.
	dueEntries
	everyEntry
)

// core decides which vbuckets to sweep, and how deeply. It has no clock and no
// disk. What it remembers only spares sweeps, so it need not outlive the process.
type core struct {
	// events is how many system events each vbucket had when its index was last
	// trimmed. They have index entries but are in no count, so without this a
	// vbucket with many collections would look stale for ever.
	events map[document.VBucketID]int64
	// unstreamed is the first due tombstone that a stream had yet to send at each
	// vbucket's last sweep. Until it has, none is worth another.
	unstreamed map[document.VBucketID]document.Seqno
}

func newCore() core {
	return core{map[document.VBucketID]int64{}, map[document.VBucketID]document.Seqno{}}
}

// needed returns about how many entries a vbucket's index needs.
func (c core) needed(s *messages.Status) int64 { return s.Records() + c.events[s.VBucket.VBucket] }

// bloated reports whether most of an index is stale. Trimming at a fixed ratio
// costs a constant for each write.
func (c core) bloated(s *messages.Status) bool {
	const ratio, slack = 8, 4096
	return s.IndexEntries > ratio*c.needed(s)+slack
}

// due returns the vbuckets that a sweep would find work in, or all if full is set.
func (c core) due(statuses []messages.Status, h horizon, full bool) []document.VBucketID {
	var ids []document.VBucketID
	for _, s := range statuses {
		if s.Streamed < c.unstreamed[s.VBucket.VBucket] {
			s.Due.Tombstone = 0
		}
		if s.State != document.Missing && (full || h.reached(&s.VBucket) || c.bloated(&s)) {
			ids = append(ids, s.VBucket.VBucket)
		}
	}
	return ids
}

// learn takes in a pass that has ended.
func (c core) learn(p *pass) {
	if p.depth == everyEntry {
		c.events[p.vb.VBucket] = p.keptEvents
	}
	if p.depth != noEntry {
		c.unstreamed[p.vb.VBucket] = p.unstreamed
	}
}

// trimming is what to do about a vbucket's index after a drop. The index holds
// every key, which for small documents is much of their space, and no later write
// may come to clear it.
type trimming struct {
	sweep bool
	depth depth
	// garbage is the most bytes of the index that are worth reclaiming.
	garbage int64
}

// afterDrop plans the trimming that a drop pays for, given the bytes of documents
// that it frees in the vbucket and the scopes and collections that remain. It never
// reads much more than it frees, in documents and in the index together.
func (c core) afterDrop(s *messages.Status, freed int64, remaining int) trimming {
	const slack, entryBytes, largestEntry = 64, 16, 16 + document.MaxKeySize
	entries, needed := s.IndexEntries+int64(s.Dirty), max(c.needed(s), s.Records()+int64(remaining))
	stale := entries - needed
	halfStale := stale > needed+slack
	switch {
	case freed == 0:
	case halfStale && stale*entryBytes >= s.Bytes:
		return trimming{sweep: true, depth: everyEntry, garbage: stale * largestEntry}
	case freed >= max(entries, slack)*entryBytes:
		// A document's entry takes less than it did. Even an index that is not stale
		// may hold those, if a crash came between the trim and the compaction.
		return trimming{sweep: halfStale, depth: noEntry, garbage: freed}
	}
	return trimming{}
}
