package compactor

import (
	"cmp"
	"slices"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// pass is the core of one sweep: it judges a vbucket's index, chunk by chunk.
type pass struct {
	horizon
	depth depth
	// vb and open are the vbucket and its collections, as the sweep's view has them.
	vb   store.VBucket
	open map[document.CollectionID]*collections.Open
	// streamed is the vbucket's limit on purges when the sweep began, and unstreamed
	// the first due tombstone above it.
	streamed, unstreamed document.Seqno

	// left is when the vbucket is next due. later are the entries of the chunk in
	// hand that will be, and reminders stand for those of the chunks before.
	left      store.Due
	later     []store.IndexEntry
	reminders []store.Reminder
	// kept counts the entries that stay, and keptEvents the system events among them.
	kept, keptEvents int64
}

// verdict is what becomes of a chunk's entries.
type verdict struct {
	// keep stay in the index. A reaped record's entry is among them until it is seen
	// to be stale, because a crash may yet bring the record back.
	keep []store.IndexEntry
	// documents are to be expired or purged, and events to be purged.
	documents, events []store.IndexEntry
}

func (p *pass) due(e *store.IndexEntry) bool {
	return p.depth != noEntry && p.passed(&p.vb, e.State, e.Expiry)
}

func (p *pass) suspect(e *store.IndexEntry) bool { return p.depth == everyEntry || p.due(e) }

// suspects returns the entries that must be checked against their records.
func (p *pass) suspects(entries []store.IndexEntry) []store.IndexEntry {
	if p.depth == everyEntry {
		return entries
	}
	return slices.DeleteFunc(slices.Clone(entries), func(e store.IndexEntry) bool { return !p.suspect(&e) })
}

// orphaned reports whether an entry's collection has been dropped or flushed since.
func (p *pass) orphaned(e *store.IndexEntry) bool {
	c := p.open[e.Collection]
	return e.Collection != document.SystemCollection && (c == nil || c.Start != e.Generation)
}

// judge sorts a chunk's entries, given those of its suspects that are current.
func (p *pass) judge(entries []store.IndexEntry, current map[document.Seqno]bool) (v verdict) {
	for _, e := range entries {
		if (p.suspect(&e) && !current[e.Seqno]) || (p.depth == noEntry && p.orphaned(&e)) {
			continue
		}
		if e.Collection == document.SystemCollection {
			p.keptEvents++
		}
		switch v.keep = append(v.keep, e); {
		case !p.due(&e):
			p.leave(e)
		case e.State.Tombstone() && e.Seqno > p.streamed:
			p.leave(e)
			p.unstreamed = cmp.Or(p.unstreamed, e.Seqno)
		case e.Collection == document.SystemCollection:
			v.events = append(v.events, e)
		default:
			v.documents = append(v.documents, e)
		}
	}
	// A chunk is rewritten whole, which those that are due, or a few of a drop, are not worth.
	const share = 8
	if p.depth == dueEntries || (p.depth == noEntry && (len(entries)-len(v.keep))*share < len(entries)) {
		v.keep = entries
	}
	p.kept += int64(len(v.keep))
	return v
}

// leave notes records that stay, for the vbucket to be due again when they are.
func (p *pass) leave(entries ...store.IndexEntry) {
	for _, e := range entries {
		if p.left.Note(e.State, e.Expiry); e.Expiry != 0 {
			p.later = append(p.later, e)
		}
	}
}

// endChunk sets reminders for what the chunk has left.
func (p *pass) endChunk() {
	slices.SortFunc(p.later, func(a, b store.IndexEntry) int { return cmp.Compare(a.Seqno, b.Seqno) })
	p.reminders, p.later = append(p.reminders, store.RemindersOf(p.later)...), p.later[:0]
}

// uses reports whether the pass replaces a reminder. Those of one state must be
// asked about in order of time, up to the first that it leaves.
func (p *pass) uses(r store.Reminder) bool {
	if p.depth == everyEntry || p.passed(&p.vb, r.State, r.At) {
		return true
	}
	p.left.Note(r.State, r.At)
	return false
}

// swept returns the news for the vbucket, once every chunk is judged.
func (p *pass) swept() *messages.Swept {
	m := &messages.Swept{Partition: p.vb.Partition, Due: p.left, Trimmed: p.vb.IndexEntries - p.kept}
	switch p.depth {
	case noEntry: // it has left stale entries too, which would look due
		m.Due = p.vb.Due
	case dueEntries: // it has seen only part of the index
		m.Trimmed = 0
	case everyEntry:
	}
	return m
}
