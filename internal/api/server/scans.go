package server

import (
	"encoding/binary"
	"time"

	"github.com/settee/settee/internal/api/scan"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// maxScans bounds the node's open scans. An SDK has one for each vbucket that it
// reads at a time, and each keeps old data on disk.
const maxScans = 4096

func (c *conn) createScan(p *protocol.Packet) error {
	value, err := c.value(p, strangerBodySize)
	if err != nil {
		return err
	}
	request, err := scan.Parse(value)
	if err == nil {
		err = c.permitIn(request.Span.Collection, config.Read)
	}
	if err != nil {
		return err
	}
	s, err := scan.Open(c.bucket, document.VBucketID(p.VBucket), request)
	if err != nil {
		return err
	}
	id, err := c.server.scans.Add(c.bucket, c, s)
	if err != nil {
		return err
	}
	c.scanning = true
	return c.succeed(p, id[:], 0)
}

func (c *conn) continueScan(p *protocol.Packet) error {
	const size = len(scan.LeaseID{}) + 12
	if len(p.Extras) != size {
		return protocol.Invalidf("continuing a scan takes %d bytes of extras, not %d", size, len(p.Extras))
	}
	id := scan.LeaseID(p.Extras)
	limit := func(i int) int { return int(binary.BigEndian.Uint32(p.Extras[len(id)+4*i:])) }
	o, putBack, err := c.server.scans.Take(id, c.bucket)
	if err != nil {
		return err
	}
	defer putBack() // after a panic
	if err := c.permitIn(o.Span.Collection, config.Read); err != nil {
		return err
	}
	r := p.Reply()
	if r.Extras = []byte{0, 0, 0, 1}; o.KeysOnly {
		r.Extras[3] = 0
	}
	limits := scan.Limits{Items: limit(0), Time: time.Duration(limit(1)) * time.Millisecond, Bytes: limit(2)}
	last, more, err := o.Continue(limits, c.Has(protocol.FeatureJSON), func(value []byte) error {
		r.Value = value
		c.reply(r)
		return c.over
	})
	if !putBack() && err == nil {
		err = protocol.Errorf(protocol.StatusScanCancelled, "the scan was cancelled")
	}
	if r.Value, r.Status = last, protocol.StatusScanMore; !more || err != nil {
		r.Status = protocol.StatusScanComplete
		c.server.scans.Release(id, c.bucket)
	}
	if err == nil {
		c.reply(r)
	}
	return err
}

func (c *conn) cancelScan(p *protocol.Packet) error {
	if len(p.Extras) != len(scan.LeaseID{}) {
		return protocol.Invalidf("cancelling a scan takes its %d-byte ID as extras", len(scan.LeaseID{}))
	}
	if !c.server.scans.Release(scan.LeaseID(p.Extras), c.bucket) {
		return c.server.scans.Gone()
	}
	return c.succeed(p, nil, 0)
}

func (c *conn) randomKey(p *protocol.Packet) error {
	id := document.DefaultCollection
	if len(p.Extras) == 4 {
		id = document.CollectionID(binary.BigEndian.Uint32(p.Extras))
	} else if len(p.Extras) != 0 {
		return protocol.Invalidf("the extras of random key are a collection ID in 4 bytes, or nothing")
	}
	if err := c.permitIn(id, config.Read); err != nil {
		return err
	}
	it, err := scan.Random(c.bucket, id)
	if err != nil {
		return err
	}
	r := p.Reply()
	if c.Has(protocol.FeatureCollections) {
		r.Key = protocol.AppendLEB128(nil, uint32(id))
	}
	r.Key, r.Extras = append(r.Key, it.Key...), binary.BigEndian.AppendUint32(nil, it.Flags)
	r.Value, r.CAS, r.Datatype = it.Value, uint64(it.CAS), c.datatype(it.Datatype)
	c.reply(r)
	return nil
}
