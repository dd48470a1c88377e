package server

import (
	"encoding/binary"
	"encoding/json"
	"fmt"

	"github.com/settee/settee/internal/actors/txn"
	"github.com/settee/settee/internal/api/scan"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// openSnapshot gives the connection a snapshot of its bucket, in place of any that
// it has. The answer says how long that may lie unused.
func (c *conn) openSnapshot(p *protocol.Packet) error {
	value, err := c.value(p, maxRangeSize)
	if err != nil {
		return err
	}
	var options struct {
		Atomic  bool `json:"atomic"`
		Replica bool `json:"replica"`
	}
	if len(value) > 0 {
		if err := txn.DecodeStrict(value, &options); err != nil {
			return protocol.Invalidf("invalid snapshot options: %v", err)
		}
	}
	open := scan.OpenSnapshot
	if options.Atomic {
		open = scan.OpenAtomicSnapshot
	} else if options.Replica {
		open = scan.OpenReplicaSnapshot
	}
	c.server.snapshots.Release(c.snapshot, c.bucket)
	s, err := open(c.bucket)
	if err != nil {
		return err
	}
	if c.snapshot, err = c.server.snapshots.Add(c.bucket, c, s); err != nil {
		return err
	}
	c.scanning = true
	return c.succeed(p, fmt.Appendf(nil, `{"idle_ms":%d}`, c.server.Patience.Milliseconds()), document.JSON)
}

func (c *conn) scanSnapshot(p *protocol.Packet) error {
	value, err := c.value(p, maxRangeSize)
	if err != nil {
		return err
	}
	value, withXattrs, err := cutXattrsOption(value)
	if err != nil {
		return err
	}
	span, limit, err := txn.ParseScan(value)
	if err == nil {
		err = c.permitIn(span.Collection, config.Read)
	}
	if err != nil {
		return err
	}
	s, putBack, err := c.server.snapshots.Take(c.snapshot, c.bucket)
	if err != nil {
		return err
	}
	defer putBack()
	count := 0
	more, err := s.Page(span, limit, func(it *document.Item) {
		count++
		r := c.scanned(p, it)
		if withXattrs && len(it.Xattrs) > 0 {
			r.Value, r.Datatype = append(it.Xattrs.AppendTo(nil), it.Value...), r.Datatype|uint8(document.Xattr)
		}
		c.reply(r)
	})
	if err != nil {
		return err
	}
	return c.endPage(p, count, more)
}

// cutXattrsOption takes from a scan's value the one key that a transaction's scan
// does not have. Whatever else is wrong with the value is for its parser to say.
func cutXattrsOption(value []byte) (rest []byte, wanted bool, err error) {
	var keys map[string]json.RawMessage
	_ = json.Unmarshal(value, &keys)
	option, given := keys["xattrs"]
	if !given {
		return value, false, nil
	}
	if json.Unmarshal(option, &wanted) != nil {
		return nil, false, protocol.Invalidf(`invalid range: "xattrs" must be true or false`)
	}
	delete(keys, "xattrs")
	rest, err = json.Marshal(keys)
	return rest, wanted, err
}

// replyScanned sends one document of a page.
func (c *conn) replyScanned(p *protocol.Packet, it *document.Item) { c.reply(c.scanned(p, it)) }

func (c *conn) scanned(p *protocol.Packet, it *document.Item) protocol.Packet {
	r := p.Reply()
	r.Extras = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, it.Flags), uint32(it.Expiry))
	r.Key, r.Value, r.CAS, r.Datatype = it.Key, it.Value, uint64(it.CAS), c.datatype(it.Datatype)
	return r
}

// endPage sends the packet without a key that follows a page's documents.
func (c *conn) endPage(p *protocol.Packet, count int, more bool) error {
	return c.succeed(p, fmt.Appendf(nil, `{"count":%d,"more":%t}`, count, more), document.JSON)
}

// keepSnapshot starts the snapshot's idle time again.
func (c *conn) keepSnapshot(p *protocol.Packet) error {
	_, putBack, err := c.server.snapshots.Take(c.snapshot, c.bucket)
	if err != nil {
		return err
	}
	putBack()
	return c.succeed(p, nil, 0)
}

func (c *conn) closeSnapshot(p *protocol.Packet) error {
	if !c.server.snapshots.Release(c.snapshot, c.bucket) {
		return c.server.snapshots.Gone()
	}
	return c.succeed(p, nil, 0)
}
