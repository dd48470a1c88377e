package vbucket

import (
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

var errNotReaped = protocol.Errorf(protocol.StatusTryAgain, "the record must stay for now")

// reap purges cur if it is the tombstone that the compactor saw. A document that
// was due has expired by now, as it would for any command.
func (vb *core) reap(c *collections.Open, cur *document.Item, seen document.Seqno) *protocol.Error {
	if cur.State == document.Absent || cur.Seqno != seen {
		return nil
	}
	if cur.State == document.Live || seen > vb.purgeLimit() {
		return errNotReaped
	}
	vb.record.Purge = max(vb.record.Purge, seen)
	c.NotePurge(seen, cur.Key)
	vb.replace(c, cur.Usage(), &document.Item{Collection: c.ID, Key: cur.Key})
	vb.env.Metrics.PurgedTombstones.Add(1)
	return nil
}

// purgeEvents removes drop events, in order, while no stream needs them. Any
// event since the compactor looked may have taken the key of one, so then it
// removes none.
func (vb *core) purgeEvents(m *messages.PurgeEvents) int {
	if m.Seen.Partition != vb.record.Partition || m.Seen.High < vb.lastEvent {
		return 0
	}
	limit := vb.purgeLimit()
	for i, e := range m.Events {
		if e.Seqno > limit {
			return i
		}
		vb.record.Purge = max(vb.record.Purge, e.Seqno)
		vb.ledger.NotePurgedDrop(document.ScopeID(e.Generation), e.Seqno)
		vb.add(store.Write{Item: document.Item{Collection: e.Collection, Key: e.Key, Meta: document.Meta{Seqno: e.Seqno}}, Generation: e.Generation})
		vb.changed()
	}
	return len(m.Events)
}

func (vb *core) swept(m *messages.Swept) {
	if m.Partition == vb.record.Partition {
		vb.record.Due = m.Due.With(vb.dueSinceSweep)
		vb.record.IndexEntries -= m.Trimmed
		vb.changed()
	}
}

func (vb *core) erased(m *messages.Erased) {
	for _, d := range m.Dropped {
		if m.Partition == vb.record.Partition && vb.ledger.Erased(d) {
			vb.checkpoint.erased = append(vb.checkpoint.erased, d)
			vb.changed()
		}
	}
}
