package compactor

import (
	"cmp"
	"slices"

	"github.com/settee/settee/internal/actors/peers"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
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

// sweep carries out a pass over one vbucket's index.
type sweep struct {
	compactor
	pass    *pass
	view    *store.View
	vbucket actorkit.Address
}

func (c compactor) sweep(id document.VBucketID, depth depth) error {
	vbucket := c.VBuckets[id]
	vbucket.Send(messages.BeginSweep{})
	view, err := actorkit.Ask(vbucket, &messages.OpenView{})
	if status := protocol.StatusOf(err); status == protocol.StatusTryAgain || status == protocol.StatusNotMyVBucket {
		return nil // a replica is in the middle of a snapshot, or the vbucket is gone
	} else if err != nil {
		return err
	}
	defer view.Close()
	status, err := actorkit.Ask(vbucket, &messages.Inspect{})
	if err != nil {
		return err
	}
	ledger, err := view.Collections()
	if err != nil {
		return err
	}
	if depth == dueEntries && c.bloated(&status) {
		depth = everyEntry
	}
	s := sweep{c, &pass{horizon: c.horizon(), depth: depth, vb: view.VBucket, open: ledger.Open, streamed: status.Streamed}, view, vbucket}
	if err := s.run(); err != nil {
		return err
	}
	c.learn(s.pass)
	vbucket.Send(s.pass.swept())
	c.Metrics.Sweeps.Add(1)
	return nil
}

func (s *sweep) run() error {
	if s.pass.depth == noEntry {
		return s.stretch(0, s.view.High, nil)
	}
	var used []store.Reminder
	for _, state := range []document.State{document.Live, document.Deleted} {
		if err := s.view.Reminders(state, func(r store.Reminder) bool {
			uses := s.pass.uses(r)
			if uses {
				used = append(used, r)
			}
			return uses
		}); err != nil {
			return err
		}
	}
	if s.pass.depth == everyEntry {
		if err := s.stretch(0, s.view.High, nil); err != nil {
			return err
		}
	} else {
		// In order of seqno, so that no tombstone outlasts a later one for long.
		slices.SortFunc(used, func(a, b store.Reminder) int { return cmp.Compare(a.After, b.After) })
		for _, r := range used {
			if err := s.stretch(r.After, r.Through, r.Covers); err != nil {
				return err
			}
		}
	}
	if len(used)+len(s.pass.reminders) == 0 {
		return nil
	}
	if err := actorkit.Tell(s.vbucket, &messages.Sync{}); err != nil {
		return err
	}
	return s.view.Remind(used, s.pass.reminders)
}

// stretch goes through part of the index: all its entries, or the chosen ones.
func (s *sweep) stretch(after, through document.Seqno, chosen func(*store.IndexEntry) bool) error {
	for after < through {
		if err := s.Closing.Err(); err != nil {
			return err
		}
		chunk, err := s.view.Index(after, int(min(through-after, chunkEntries)))
		if err != nil || len(chunk.Entries) == 0 {
			return err
		}
		s.Metrics.SweptEntries.Add(int64(len(chunk.Entries)))
		if chosen != nil {
			chunk.Entries = slices.DeleteFunc(chunk.Entries, func(e store.IndexEntry) bool { return !chosen(&e) })
		}
		if err := s.chunk(chunk); err != nil {
			return err
		}
		s.pass.endChunk()
		after = chunk.Last
	}
	return nil
}

func (s *sweep) chunk(chunk store.IndexChunk) error {
	current := map[document.Seqno]bool{}
	if err := s.view.Resolve(s.pass.suspects(chunk.Entries), func(e *store.IndexEntry, _ *document.Item) { current[e.Seqno] = true }); err != nil {
		return err
	}
	v := s.pass.judge(chunk.Entries, current)
	if len(v.keep) < len(chunk.Entries) {
		if err := s.view.Trim(chunk, v.keep); err != nil {
			return err
		}
	}
	if err := s.reap(v.documents); err != nil || len(v.events) == 0 {
		return err
	}
	purged, err := actorkit.Ask(s.vbucket, &messages.PurgeEvents{Seen: s.view.VBucket, Events: v.events})
	s.pass.leave(v.events[purged:]...)
	return err
}

// reap has the vbucket expire or purge the records. Those that must stay for now stay due.
func (s *sweep) reap(entries []store.IndexEntry) error {
	for len(entries) > 0 {
		var group peers.Group
		requests := make([]messages.Request, 0, min(len(entries), reapsAtOnce))
		for size := 0; len(requests) < cap(requests) && size < reapBytes; {
			e := &entries[len(requests)]
			size += e.Size
			requests = append(requests, messages.Request{Command: kv.Command{Collection: e.Collection, Key: e.Key}, Reap: e.Seqno})
			group.Submit(s.vbucket, &requests[len(requests)-1])
		}
		group.Wait()
		for i := range requests {
			if requests[i].Result.Err != nil {
				s.pass.leave(entries[i])
			}
		}
		entries = entries[len(requests):]
		if s.Backlog() > quietBacklog {
			if err := actorkit.Tell(s.vbucket, &messages.Sync{}); err != nil {
				return err
			}
		}
	}
	return nil
}
