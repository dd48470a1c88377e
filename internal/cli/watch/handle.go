package watch

import (
	"encoding/binary"
	"fmt"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
)

// handle takes one packet of the daemon's. The opaque of a stream is its vbucket.
func (w *watcher) handle(p *protocol.Packet) (err error) {
	switch {
	case p.Opcode == protocol.OpDCPNoop:
		return w.send(new(p.Reply()))
	case p.Opcode == protocol.OpDCPControl:
		return w.conn.Refusal(p)
	case int(p.Opaque) >= len(w.markers):
		return malformed(p)
	}
	id := document.VBucketID(p.Opaque)
	var e Event
	switch p.Opcode {
	case protocol.OpDCPStreamRequest:
		return w.answered(id, p)
	case protocol.OpDCPStreamEnd:
		return w.streamEnded(id, p)
	case protocol.OpDCPMarker:
		w.markers[id], err = protocol.ParseMarker(p)
		return err
	case protocol.OpDCPSeqnoAdvanced:
		if len(p.Extras) != 8 {
			return malformed(p)
		}
		w.advance(id, document.Seqno(binary.BigEndian.Uint64(p.Extras)))
		return nil
	case protocol.OpDCPMutation, protocol.OpDCPDeletion, protocol.OpDCPExpiration:
		e, err = w.names.change(p)
	case protocol.OpDCPSystemEvent:
		e, err = w.names.system(p)
	default:
		err = malformed(p)
	}
	if err != nil {
		return err
	}
	e.VBucket = id
	w.advance(id, e.Seqno)
	return fromSink(w.sink.Event(&e))
}

func malformed(p *protocol.Packet) error {
	return fmt.Errorf("the daemon sent a malformed or unexpected %s", p.Opcode)
}

func (w *watcher) advance(id document.VBucketID, seqno document.Seqno) {
	w.position.VBuckets[id].advance(seqno, w.markers[id])
	w.name(id)
}

// name gives a cursor the UUID of the branch that it is in. A newer one would do
// for this daemon, but not for a replica or a copy that has never had it.
func (w *watcher) name(id document.VBucketID) {
	cursor := &w.position.VBuckets[id]
	cursor.UUID, w.moved = w.logs[id].At(cursor.SnapshotEnd), true
}

// answered takes the answer to a stream request.
func (w *watcher) answered(id document.VBucketID, p *protocol.Packet) error {
	cursor := &w.position.VBuckets[id]
	if p.Status == protocol.StatusRollback {
		// Each rollback goes further back, so they come to an end.
		if len(p.Value) != 8 {
			return malformed(p)
		}
		to := cursorAt(cursor.UUID, document.Seqno(binary.BigEndian.Uint64(p.Value)))
		if to == *cursor || to.Seqno > cursor.Seqno {
			return malformed(p)
		}
		*cursor, w.moved = to, true
		if err := w.sink.Event(&Event{Kind: Rollback, VBucket: id, Seqno: to.Seqno}); err != nil {
			return fromSink(err)
		}
		return w.request(id)
	}
	if err := w.conn.Refusal(p); err != nil {
		return fmt.Errorf("cannot watch vbucket %d: %w", id, err)
	}
	log, ok := document.ParseFailoverLog(p.Value)
	if !ok {
		return malformed(p)
	}
	w.logs[id], w.search = log, wire.Search{}
	w.name(id)
	return w.requestNext()
}

func (w *watcher) streamEnded(id document.VBucketID, p *protocol.Packet) error {
	if len(p.Extras) != 4 {
		return malformed(p)
	}
	switch reason := protocol.EndReason(binary.BigEndian.Uint32(p.Extras)); reason {
	case protocol.EndOK, protocol.EndFilterEmpty:
		w.ended[id], w.unended = true, w.unended-1
		return nil
	case protocol.EndStateChanged: // a replica was promoted, or the answer will name a new leader
		return w.request(id)
	default:
		return fmt.Errorf("the daemon ended the stream of vbucket %d, with reason %d", id, reason)
	}
}
