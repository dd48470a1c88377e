package server

import (
	"crypto/rand"
	"encoding/binary"
	"sync"
	"time"

	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/internal/protocol"
	"github.com/settee/settee/internal/scan"
	"github.com/settee/settee/messages"
)

// maxScans bounds the node's open scans. An SDK has one for each vbucket that it
// reads at a time, and each keeps old data on disk.
const maxScans = 4096

type scanID [16]byte

// scans are the node's open ones. An SDK may continue a scan on another of its
// connections, so they are not the connection's own; but they end with it, or
// when nobody has continued them for the server's Patience.
type scans struct {
	mu   sync.Mutex
	open map[scanID]*openScan
}

type openScan struct {
	*scan.Scan
	creator *conn
	bucket  *messages.Roster
	idle    *time.Timer
	// busy is set while a continuation runs, which then closes a released scan.
	busy bool
}

var errNoScan = protocol.Errorf(protocol.StatusNotFound, "there is no such scan: it has ended, or was idle for too long")

func (s *scans) add(o *openScan, patience time.Duration) (id scanID, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.open) >= maxScans {
		return id, protocol.Errorf(protocol.StatusBusy, "the node has %d open scans, which is the limit", maxScans)
	}
	if s.open == nil {
		s.open = map[scanID]*openScan{}
	}
	_, _ = rand.Read(id[:]) // never fails
	s.open[id], o.idle = o, time.AfterFunc(patience, func() { s.release(id, o.bucket) })
	return id, nil
}

func (s *scans) take(id scanID, bucket *messages.Roster) (*openScan, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch o := s.open[id]; {
	case o == nil || o.bucket != bucket:
		return nil, errNoScan
	case o.busy:
		return nil, protocol.Errorf(protocol.StatusBusy, "the scan is being continued already")
	default:
		o.busy = true
		o.idle.Stop()
		return o, nil
	}
}

// putBack ends a take, and reports false if the scan was released meanwhile.
func (s *scans) putBack(id scanID, o *openScan, patience time.Duration) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if o.busy = false; s.open[id] == nil {
		o.Close()
		return false
	}
	o.idle.Reset(patience)
	return true
}

func (s *scans) release(id scanID, bucket *messages.Roster) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	o := s.open[id]
	if o == nil || o.bucket != bucket {
		return false
	}
	s.remove(id, o)
	return true
}

func (s *scans) releaseAll(creator *conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, o := range s.open {
		if o.creator == creator {
			s.remove(id, o)
		}
	}
}

func (s *scans) remove(id scanID, o *openScan) {
	delete(s.open, id)
	if o.idle.Stop(); !o.busy {
		o.Close()
	}
}

func (s *scans) count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.open)
}

func (c *conn) createScan(p *protocol.Packet) error {
	value, err := c.value(p, strangerBodySize)
	if err != nil {
		return err
	}
	request, err := scan.Parse(value)
	if err != nil {
		return err
	}
	s, err := scan.Open(c.bucket, document.VBucketID(p.VBucket), request)
	if err != nil {
		return err
	}
	id, err := c.server.scans.add(&openScan{Scan: s, creator: c, bucket: c.bucket}, c.server.Patience)
	if err != nil {
		s.Close()
		return err
	}
	c.scanning = true
	return c.succeed(p, id[:], 0)
}

func (c *conn) continueScan(p *protocol.Packet) error {
	const size = len(scanID{}) + 12
	if len(p.Extras) != size {
		return protocol.Invalidf("continuing a scan takes %d bytes of extras, not %d", size, len(p.Extras))
	}
	id := scanID(p.Extras)
	limit := func(i int) int { return int(binary.BigEndian.Uint32(p.Extras[len(id)+4*i:])) }
	o, err := c.server.scans.take(id, c.bucket)
	if err != nil {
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
	if !c.server.scans.putBack(id, o, c.server.Patience) && err == nil {
		err = protocol.Errorf(protocol.StatusScanCancelled, "the scan was cancelled")
	}
	if r.Value, r.Status = last, protocol.StatusScanMore; !more || err != nil {
		r.Status = protocol.StatusScanComplete
		c.server.scans.release(id, c.bucket)
	}
	if err == nil {
		c.reply(r)
	}
	return err
}

func (c *conn) cancelScan(p *protocol.Packet) error {
	if len(p.Extras) != len(scanID{}) {
		return protocol.Invalidf("cancelling a scan takes its %d-byte ID as extras", len(scanID{}))
	}
	if !c.server.scans.release(scanID(p.Extras), c.bucket) {
		return errNoScan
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
