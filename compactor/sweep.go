package compactor

import (
	"cmp"
	"slices"

	"github.com/settee/settee/internal/actorkit"
	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/internal/kv"
	"github.com/settee/settee/internal/protocol"
	"github.com/settee/settee/internal/store"
	"github.com/settee/settee/messages"
)

const (
	// chunkEntries is how much of the index a sweep holds at once. Entries for one
	// key within a chunk share a lookup.
	chunkEntries = 1 << 15
	// reapsAtOnce bounds the sweep's requests to a vbucket, which may each fetch
	// a document, and reapBytes what those documents take.
	reapsAtOnce = 256
	reapBytes   = 4 << 20
	// quietBacklog is the backlog above which a sweep waits for its own writes.
	quietBacklog = 4 << 20
)

// bloated reports whether most of an index is stale. Trimming at a fixed ratio
// costs a constant for each write.
func bloated(entries, records int64) bool {
	const ratio, slack = 8, 4096
	return entries > ratio*records+slack
}

// horizon says what has come of age.
type horizon struct {
	now document.Time
	// tombstones made before this are purged.
	tombstones document.Time
}

func (c compactor) horizon() horizon {
	now := c.Now()
	return horizon{document.TimeOf(now), document.Time(max(0, now.Add(-c.Config.Load().TombstoneAge).Unix()))}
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

// sweep is one pass over one vbucket's index.
type sweep struct {
	compactor
	horizon
	view    *store.View
	vbucket actorkit.Address
	// trim checks every entry, and not only those that are due.
	trim bool
	// streamed is the vbucket's limit on purges when the sweep began.
	streamed document.Seqno
	left     store.Due
	// kept counts the entries that stay, and keptEvents the system events among them.
	kept, keptEvents int64
}

func (c compactor) sweep(id document.VBucketID, trim bool) error {
	vbucket := c.VBuckets[id]
	vbucket.Send(messages.BeginSweep{})
	view, err := actorkit.Ask(vbucket, &messages.Look{})
	if status := protocol.StatusOf(err); status == protocol.StatusTryAgain || status == protocol.StatusNotMyVBucket {
		return nil // a transaction has uncommitted data there, or the vbucket is gone
	} else if err != nil {
		return err
	}
	defer view.Close()
	status, err := actorkit.Ask(vbucket, &messages.Inspect{})
	if err != nil {
		return err
	}
	s := sweep{
		compactor: c, horizon: c.horizon(), view: view, vbucket: vbucket,
		trim: trim || bloated(view.IndexEntries, c.records(&status)), streamed: status.Streamed,
	}
	delete(c.unstreamed, id)
	for after := document.Seqno(0); ; {
		if err := c.Closing.Err(); err != nil {
			return err
		}
		chunk, err := view.Index(after, chunkEntries)
		if err != nil {
			return err
		}
		if len(chunk.Entries) == 0 {
			break
		}
		if err := s.chunk(chunk); err != nil {
			return err
		}
		after = chunk.Last
	}
	if s.trim {
		c.events[id] = s.keptEvents
	}
	vbucket.Send(&messages.Swept{Partition: view.Partition, Due: s.left, Trimmed: view.IndexEntries - s.kept})
	c.Metrics.Sweeps.Add(1)
	return nil
}

func (s *sweep) due(e *store.IndexEntry) bool { return s.passed(&s.view.VBucket, e.State, e.Expiry) }

func (s *sweep) chunk(chunk store.IndexChunk) error {
	suspects := chunk.Entries
	if !s.trim {
		suspects = slices.DeleteFunc(slices.Clone(suspects), func(e store.IndexEntry) bool { return !s.due(&e) })
	}
	current := map[document.Seqno]bool{}
	if err := s.view.Resolve(suspects, func(e *store.IndexEntry, _ *document.Item) { current[e.Seqno] = true }); err != nil {
		return err
	}
	var keep, documents, events []store.IndexEntry
	for _, e := range chunk.Entries {
		due := s.due(&e)
		if (s.trim || due) && !current[e.Seqno] {
			continue
		}
		if e.Collection == document.SystemCollection {
			s.keptEvents++
		}
		// A reaped record's entry stays until it is seen to be stale, because a
		// crash may yet bring the record back.
		switch keep = append(keep, e); {
		case !due:
			s.left.Note(e.State, e.Expiry)
		case e.State.Tombstone() && e.Seqno > s.streamed:
			s.left.Note(e.State, e.Expiry)
			s.unstreamed[s.view.VBucket.VBucket] = cmp.Or(s.unstreamed[s.view.VBucket.VBucket], e.Seqno)
		case e.Collection == document.SystemCollection:
			events = append(events, e)
		default:
			documents = append(documents, e)
		}
	}
	s.kept += int64(len(keep))
	if len(keep) < len(chunk.Entries) {
		if err := s.view.Trim(chunk, keep); err != nil {
			return err
		}
	}
	if err := s.reap(documents); err != nil || len(events) == 0 {
		return err
	}
	purged, err := actorkit.Ask(s.vbucket, &messages.PurgeEvents{Seen: s.view.VBucket, Events: events})
	for _, e := range events[purged:] {
		s.left.Note(e.State, e.Expiry)
	}
	return err
}

// reap has the vbucket expire or purge the records. Those that must stay for now stay due.
func (s *sweep) reap(entries []store.IndexEntry) error {
	for len(entries) > 0 {
		var group messages.Group
		requests := make([]messages.Request, 0, min(len(entries), reapsAtOnce))
		for size := 0; len(requests) < cap(requests) && size < reapBytes; {
			e := &entries[len(requests)]
			size += e.Size
			requests = append(requests, messages.Request{Command: kv.Command{Collection: e.Collection, Key: e.Key}, Reap: e.Seqno})
			group.Submit(s.Roster, s.view.VBucket.VBucket, &requests[len(requests)-1])
		}
		group.Wait()
		for i := range requests {
			if requests[i].Result.Err != nil {
				s.left.Note(entries[i].State, entries[i].Expiry)
			}
		}
		entries = entries[len(requests):]
		if s.Backlog.Load() > quietBacklog {
			if err := actorkit.Tell(s.vbucket, &messages.Sync{}); err != nil {
				return err
			}
		}
	}
	return nil
}
