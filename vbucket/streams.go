package vbucket

import (
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// publish offers a synced, settled checkpoint to every stream. A stream that finds a
// gap before it fills that from disk.
func (vb *core) publish(closed *store.Checkpoint) {
	if closed.High == vb.published {
		return
	}
	vb.published = closed.High
	for c := range vb.cursors {
		c.Offer(closed)
	}
}

func (vb *core) endStreams() {
	for c := range vb.cursors {
		c.Feed.To.Send(&messages.StreamEnded{Cursor: c})
	}
	clear(vb.cursors)
}

// purgeLimit returns the highest seqno that every stream is done with.
func (vb *core) purgeLimit() document.Seqno {
	limit := document.MaxSeqno
	for c := range vb.cursors {
		limit = min(limit, document.Seqno(c.Sent.Load()))
	}
	return limit
}

// openStream checks a request in the order that the protocol reports faults.
func (vb *core) openStream(m *messages.OpenStream) (messages.StreamStart, error) {
	flags, state := m.Request.Flags, vb.record.State
	if state != document.Active && (state != document.Replica || flags&protocol.StreamActiveOnly != 0) {
		return messages.StreamStart{}, vb.wrongState()
	}
	if m.Unsupported != nil {
		return messages.StreamStart{}, m.Unsupported
	}
	s := messages.StreamStart{
		Start: document.Seqno(m.Request.Start), End: document.Seqno(m.Request.End), Failover: vb.failover,
		Snapshot: document.Snapshot{Start: document.Seqno(m.Request.SnapshotStart), End: document.Seqno(m.Request.SnapshotEnd)},
	}
	uuid := document.UUID(m.Request.UUID)
	if flags&protocol.StreamFromLatest != 0 {
		s.Start, uuid = vb.record.High, vb.failover.UUID()
		s.Snapshot = document.Snapshot{Start: s.Start, End: s.Start}
	}
	if s.Start > s.End && flags&(protocol.StreamToLatest|protocol.StreamDiskOnly) == 0 {
		return s, protocol.Errorf(protocol.StatusRange, "the stream starts at %d, after its end at %d", s.Start, s.End)
	}
	if s.Start < s.Snapshot.Start || s.Start > s.Snapshot.End {
		return s, protocol.Errorf(protocol.StatusRange, "the start %d is outside its snapshot, %d to %d", s.Start, s.Snapshot.Start, s.Snapshot.End)
	}
	if err := m.Filter.Bind(vb.ledger); err != nil {
		return s, err
	}
	if m.Refused != nil {
		return s, m.Refused
	}
	if to, must := vb.rollback(s, uuid, flags, m.Filter); must {
		return messages.StreamStart{Rollback: true, Start: to}, nil
	}
	// A first snapshot lacks what the source has purged, so until it is whole nobody
	// can be told that they missed nothing, not even before its marker has come.
	if r := &vb.record; state == document.Replica && ((r.Snapshot.Start == 0 && r.High < r.Snapshot.End) || (r.High == 0 && s.Start > 0)) {
		return s, protocol.Errorf(protocol.StatusTryAgain, "the replica is still receiving its first snapshot")
	}
	switch {
	case flags&protocol.StreamDiskOnly != 0:
		s.End = vb.persisted
	case flags&protocol.StreamToLatest != 0 && m.Filter.Narrow() && !m.Filter.WholeScope():
		s.End = m.Filter.High(vb.ledger)
	case flags&protocol.StreamToLatest != 0:
		s.End = vb.record.High
	}
	m.Cursor.Sent.Store(uint64(s.Start))
	m.Cursor.Ready.Store(uint64(vb.published))
	m.Cursor.Miss(vb.published)
	vb.cursors[m.Cursor] = struct{}{}
	return s, nil
}

// rollback reports whether the consumer has something that this history lacks,
// or has missed something that it can no longer be sent, and how far back it
// must go.
func (vb *core) rollback(s messages.StreamStart, uuid document.UUID, flags protocol.StreamFlags, f *collections.Filter) (document.Seqno, bool) {
	if s.Start == 0 && (flags&protocol.StreamStrictUUID == 0 || uuid == 0) {
		return 0, false
	}
	if s.Start > 0 && s.Start < vb.record.Purge && flags&protocol.StreamIgnorePurged == 0 {
		purged := f.Purged(vb.ledger, s.Start, vb.record.Purge, vb.record.PurgedEvent)
		// What was gone before its snapshot began, it has not missed.
		if seen := purged <= f.PurgeSeqno && f.PurgeSeqno <= vb.record.Purge; s.Start < purged && !seen {
			return 0, true
		}
	}
	// Without events, only a rollback can tell a client that its collection was emptied.
	if f.Legacy() && s.Start > 0 && s.Start < vb.ledger.Open[document.DefaultCollection].Start {
		return 0, true
	}
	upper, known := vb.failover.End(uuid, vb.record.High)
	if !known {
		return 0, true
	}
	snapshot := s.Snapshot
	switch s.Start {
	case snapshot.End: // it has all of the snapshot
		snapshot.Start = s.Start
	case snapshot.Start: // it has none
		snapshot.End = s.Start
	}
	return min(snapshot.Start, upper), snapshot.End > upper
}
