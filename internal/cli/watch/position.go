package watch

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
)

// Position is how far a watch has come. Kept as JSON, it lets another go on.
type Position struct {
	Bucket string `json:"bucket"`
	// Both are empty for a whole bucket. The ID tells a collection from a later one of its name.
	Collection   string `json:"collection,omitempty"`
	CollectionID string `json:"collection_id,omitempty"`
	// VBuckets has a cursor for each, in order.
	VBuckets []Cursor `json:"vbuckets"`
}

// Cursor is a place in one vbucket's history.
type Cursor struct {
	UUID          document.UUID  `json:"uuid,string"`
	Seqno         document.Seqno `json:"seqno"`
	SnapshotStart document.Seqno `json:"snapshot_start"`
	SnapshotEnd   document.Seqno `json:"snapshot_end"`
	// Purge is the source's purge seqno when that snapshot began. As long as it
	// stays the same, no deletion that the watch needs has been purged.
	Purge document.Seqno `json:"purge_seqno,omitempty"`
}

func cursorAt(uuid document.UUID, seqno document.Seqno) Cursor {
	if seqno == 0 {
		return Cursor{}
	}
	return Cursor{UUID: uuid, Seqno: seqno, SnapshotStart: seqno, SnapshotEnd: seqno}
}

// advance moves the cursor to a seqno of the snapshot that marker announced.
func (c *Cursor) advance(seqno document.Seqno, marker protocol.Marker) {
	// A snapshot that was left half-way is completed only by the end of a later one.
	if c.Seqno == c.SnapshotEnd {
		c.SnapshotStart = c.Seqno
	}
	c.Seqno, c.SnapshotEnd, c.Purge = seqno, max(seqno, document.Seqno(marker.End)), document.Seqno(marker.Purge)
}

// ErrOtherWatch marks a position that is not of the watch that was asked for.
var ErrOtherWatch = errors.New("the position belongs to another watch")

func (p *Position) subject() string {
	if p.Collection == "" {
		return fmt.Sprintf("all of the bucket %q", p.Bucket)
	}
	return fmt.Sprintf("%s in the bucket %q", p.Collection, p.Bucket)
}

// resume takes over the cursors of an earlier position.
func (p *Position) resume(saved *Position) error {
	switch {
	case saved.subject() != p.subject():
		return fmt.Errorf("%w: it is of %s, not %s", ErrOtherWatch, saved.subject(), p.subject())
	case saved.CollectionID != p.CollectionID:
		return fmt.Errorf("%w: %s has since been dropped and created again", ErrOtherWatch, p.Collection)
	case len(saved.VBuckets) != len(p.VBuckets):
		return fmt.Errorf("%w: it has %d vbuckets, and the bucket has %d", ErrOtherWatch, len(saved.VBuckets), len(p.VBuckets))
	}
	copy(p.VBuckets, saved.VBuckets)
	return nil
}

// skipToNow moves every cursor to its vbucket's end.
func (p *Position) skipToNow(conn *wire.Conn) error {
	const entrySize = 2 + 8
	reply, err := conn.Call(&protocol.Packet{Opcode: protocol.OpAllSeqnos})
	if err != nil {
		return err
	}
	for b := append([]byte(nil), reply.Value...); len(b) >= entrySize; b = b[entrySize:] {
		id := binary.BigEndian.Uint16(b)
		reply, err := conn.Call(&protocol.Packet{Opcode: protocol.OpFailoverLog, VBucket: id})
		if err != nil {
			return err
		}
		if log, ok := document.ParseFailoverLog(reply.Value); ok && int(id) < len(p.VBuckets) {
			p.VBuckets[id] = cursorAt(log.UUID(), document.Seqno(binary.BigEndian.Uint64(b[2:])))
		}
	}
	return nil
}
