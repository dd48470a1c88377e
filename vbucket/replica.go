package vbucket

import (
	"slices"

	"github.com/settee/settee/internal/engine/cache"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/disk"
	"github.com/settee/settee/messages"
)

func (vb *core) attach(source *messages.Source) (messages.Status, error) {
	switch {
	case !vb.record.State.Follows():
		return messages.Status{}, vb.wrongState()
	case vb.source != nil && vb.source != source:
		return messages.Status{}, protocol.Errorf(protocol.StatusExists, "vbucket %d has a stream already, from %q", vb.id(), vb.source.Name)
	}
	vb.source = source
	return vb.inspect(&messages.Inspect{}), nil
}

func (vb *core) detach(source *messages.Source) {
	if vb.source == source {
		vb.source = nil
	}
}

func (vb *core) replicate(m *messages.Replicate) {
	switch {
	case vb.source != m.Source:
		m.Fail(vb.wrongState())
		return
	case vb.env.Disk.Full():
		m.Fail(disk.ErrFull)
		return
	}
	var done messages.Replicated
	last := lastSeqno(m.Changes)
	for ; done.Applied < len(m.Changes); done.Applied++ {
		ch, before := &m.Changes[done.Applied], vb.record.High
		if ch.Seqno() != 0 && last < vb.record.Snapshot.End && vb.awaited() {
			vb.markMissing(m.Changes[done.Applied:])
			vb.afterClose(func(err error) { m.Answer(done, err) })
			return
		}
		applied, err := vb.applyChange(ch)
		if done.Refused = err; err != nil {
			break
		}
		if !applied {
			vb.markMissing(m.Changes[done.Applied:])
			break
		}
		if vb.record.High > before && vb.record.Snapshot == (document.Snapshot{End: vb.record.High}) {
			vb.finishFirstSnapshot(ch.Purges)
		}
		if vb.whole() {
			vb.tellNews()
		}
	}
	if vb.behind() {
		vb.afterSync(func(err error) { m.Answer(done, err) })
	} else {
		m.Answer(done, nil)
	}
}

func (vb *core) tellNews() {
	if vb.news != nil && vb.env.Following() {
		vb.env.Steward.Send(*vb.news)
	}
	vb.news = nil
}

// applyChange reports false if the change must wait for a lookup.
func (vb *core) applyChange(ch *messages.Change) (bool, error) {
	switch {
	case ch.Failover != nil:
		if !slices.Equal(ch.Failover, vb.failover) {
			vb.branch(ch.Failover)
			vb.endStreams() // they were given the old log
		}
	case ch.Marker != nil:
		vb.beginSnapshot(ch.Marker)
	case ch.Event != nil:
		stamped := ch.Event.UID > vb.ledger.UID
		vb.weave(ch.Event)
		vb.news = &messages.ManifestAdvanced{VBucket: vb.id(), UID: vb.ledger.UID, Unstamped: !stamped}
	case ch.Advance != 0:
		vb.advance(&document.Meta{Seqno: ch.Advance})
		vb.changed()
	default:
		return vb.applyItem(ch)
	}
	return true, nil
}

func (vb *core) beginSnapshot(m *protocol.Marker) {
	s := &vb.record.Snapshot
	if vb.record.High >= s.End { // or the last consistent point is still the old start
		s.Start = vb.record.High
	}
	s.End = max(document.Seqno(m.End), vb.record.High)
	if s.Start == 0 {
		// A copy from scratch lacks the tombstones that its source has purged.
		purged := max(vb.record.Purge, document.Seqno(m.Purge))
		vb.record.Purge, vb.record.PurgedEvent = purged, purged
	}
	vb.changed()
}

// finishFirstSnapshot allows for the tombstones that the source had purged. Unless
// it says whose they were, they may have been of any collection.
func (vb *core) finishFirstSnapshot(known *collections.Purges) {
	all := min(vb.record.Purge, vb.record.High)
	if known != nil {
		vb.record.PurgedEvent = min(known.Drops, all)
	}
	for id, c := range vb.ledger.Open {
		purged, key := all, []byte(nil)
		if known != nil {
			purged, key = min(known.Collections[id], all), known.DefaultKey
			c.HighItem = max(c.HighItem, purged)
		}
		if purged > c.Start {
			c.NotePurge(purged, key)
			vb.touch(c)
		}
	}
}

func (vb *core) applyItem(ch *messages.Change) (bool, error) {
	it := &ch.Item
	c := vb.ledger.Open[it.Collection]
	if c == nil {
		return false, collections.UnknownCollection(it.Collection, vb.ledger.UID)
	}
	var before document.Usage
	switch {
	case vb.lookup(c, it.Key, cache.Peek, &vb.current):
		before = vb.current.Usage()
	case ch.Replaced == nil:
		return false, nil
	case ch.Replaced.Seqno >= c.Start:
		before = ch.Replaced.Usage
	}
	if len(vb.parking.queues) > 0 {
		vb.parking.overtake(key{c.ID, string(it.Key)})
	}
	vb.env.Clock.Observe(it.CAS)
	vb.replace(c, before, it)
	return true, nil
}

// markMissing says where to look up each item that is not cached. What the
// sender found in an earlier round is dropped, as it may have been overwritten since.
func (vb *core) markMissing(changes []messages.Change) {
	for i := range changes {
		ch := &changes[i]
		ch.Missing, ch.Replaced = nil, nil
		if ch.Item.State == document.Absent {
			continue
		}
		if c := vb.ledger.Open[ch.Item.Collection]; c != nil && !vb.lookup(c, ch.Item.Key, cache.Peek, &vb.current) {
			space := vb.keyspace(c)
			ch.Missing = &space
		}
	}
}
