package server

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/settee/settee/internal/actors/dcp"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

// inspect returns the status of the vbucket that a request names.
func (c *conn) inspect(p *protocol.Packet) (messages.Status, error) {
	vbucket, err := c.bucket.VBuckets.Named(document.VBucketID(p.VBucket))
	if err != nil {
		return messages.Status{}, err
	}
	s, err := actorkit.Ask(vbucket, &messages.Inspect{})
	if err == nil && s.State == document.Missing {
		err = protocol.Errorf(protocol.StatusNotMyVBucket, "vbucket %d was deleted", p.VBucket)
	}
	return s, err
}

func (c *conn) getVBucket(p *protocol.Packet) error {
	s, err := c.inspect(p)
	if err != nil {
		return err
	}
	return c.succeed(p, binary.BigEndian.AppendUint32(nil, uint32(s.State)), 0)
}

// parseState reads a state of 1 or 4 bytes.
func parseState(b []byte, lowest document.VBucketState) (document.VBucketState, error) {
	if len(b) != 1 && len(b) != 4 {
		return 0, protocol.Invalidf("a vbucket state has 1 or 4 bytes, not %d", len(b))
	}
	n := uint32(b[0])
	if len(b) == 4 {
		n = binary.BigEndian.Uint32(b)
	}
	if n < uint32(lowest) || n > uint32(document.Dead) {
		return 0, protocol.Invalidf("%d is not a vbucket state", n)
	}
	return document.VBucketState(n), nil
}

func (c *conn) setVBucket(p *protocol.Packet) error {
	b := p.Extras
	if len(b) == 0 { // the oldest form
		b = p.Value
	} else if len(p.Value) > 0 {
		return protocol.Errorf(protocol.StatusNotSupported, "a vbucket has no replication topology: its replicas follow it by themselves")
	}
	state, err := parseState(b, document.Active)
	if err != nil {
		return err
	}
	return c.setState(p, state)
}

func (c *conn) deleteVBucket(p *protocol.Packet) error {
	if len(p.Value) > 0 && string(p.Value) != "async=0" {
		return protocol.Invalidf("the only value that delete vbucket takes is async=0")
	}
	return c.setState(p, document.Missing)
}

func (c *conn) setState(p *protocol.Packet, state document.VBucketState) error {
	id := document.VBucketID(p.VBucket)
	if _, err := c.bucket.VBuckets.Named(id); err != nil {
		return err
	}
	if err := c.askSteward(func(by messages.Origin) error {
		return actorkit.Tell(c.bucket.Steward, &messages.SetState{VBucket: id, State: state, By: by})
	}); err != nil {
		return err
	}
	return c.succeed(p, nil, 0)
}

func (c *conn) failoverLog(p *protocol.Packet) error {
	s, err := c.inspect(p)
	if err != nil {
		return err
	}
	return c.succeed(p, s.Failover.Shown().AppendTo(nil), 0)
}

func (c *conn) observeSeqno(p *protocol.Packet) error {
	if len(p.Value) != 8 {
		return protocol.Invalidf("the value must be a vbucket's UUID, in 8 bytes")
	}
	s, err := c.inspect(p)
	if err != nil {
		return err
	}
	uuid := document.UUID(binary.BigEndian.Uint64(p.Value))
	left, known := s.Failover.End(uuid, s.High)
	switch {
	case !known && c.bucket.Standby != nil:
		return protocol.Errorf(protocol.StatusTryAgain, "this copy of vbucket %d has yet to hear of the UUID %d", p.VBucket, uuid)
	case !known:
		return protocol.Errorf(protocol.StatusNotFound, "vbucket %d has never had the UUID %d", p.VBucket, uuid)
	case c.server.Cluster != nil:
		// The SDKs compare only these, and would take a later write's seqno for that of one that was lost.
		// The Go SDK also counts the leader for ReplicateTo, so that owns only to what is committed.
		s.Persisted = min(s.Persisted, left)
		s.High = s.Persisted
	}
	b := binary.BigEndian.AppendUint16([]byte{0}, p.VBucket)
	b = protocol.AppendUint64s(b, uint64(s.Failover.UUID()), uint64(s.Persisted), uint64(s.High))
	if uuid != s.Failover.UUID() { // the client learns how much of the old branch survived
		b = protocol.AppendUint64s(b, uint64(uuid), uint64(left))
		b[0] = 1
	}
	return c.succeed(p, b, 0)
}

func (c *conn) allSeqnos(p *protocol.Packet) (err error) {
	const anyAlive = document.Missing
	state, x := anyAlive, p.Extras
	var only *document.CollectionID
	legacy := !c.Has(protocol.FeatureCollections)
	switch {
	case len(x) == 8 && legacy:
		return protocol.Invalidf("a collection ID needs the collections feature in HELLO")
	case len(x) == 8:
		only, x = new(document.CollectionID(binary.BigEndian.Uint32(x[4:]))), x[:4]
		if m := c.bucket.Manifest.Load(); m.Collection(*only) == nil {
			return collections.UnknownCollection(*only, m.UID)
		}
	case legacy:
		only = new(document.DefaultCollection)
	}
	if only != nil {
		if err := c.permitIn(*only, config.Read); err != nil {
			return err
		}
	}
	if len(x) > 0 {
		if state, err = parseState(x, anyAlive); err != nil {
			return err
		}
	}
	statuses, err := c.bucket.Census.Inspect(messages.Inspect{Only: only})
	if err == nil && c.bucket.Tenure != nil { // a stream may begin at these, so no failover must take them back
		err = c.bucket.VBuckets.Sync()
	}
	if err != nil {
		return err
	}
	var b []byte
	for _, s := range statuses {
		if s.State == document.Missing || (s.State != state && (state != anyAlive || s.State == document.Dead)) {
			continue
		}
		high := s.High
		if legacy {
			high = s.Collections[*only].HighItem
		} else if only != nil {
			high = s.Collections[*only].High
		}
		b = protocol.AppendUint64s(binary.BigEndian.AppendUint16(b, uint16(s.VBucket.VBucket)), high)
	}
	return c.succeed(p, b, 0)
}

func (c *conn) openSession(p *protocol.Packet) error {
	const longestName = 200
	flags, err := protocol.ParseOpen(p.Extras)
	if err != nil {
		return err
	}
	if flags&protocol.OpenProducer == 0 && c.server.Cluster != nil {
		if err := c.needLeader(false); err != nil {
			return err
		}
	}
	link := &sessionLink{conn: c, bucket: c.home, needs: config.RoleReader, claims: c.identity.Claims()}
	if flags&protocol.OpenProducer == 0 { // a consumer writes whatever it is sent
		link.needs, err = config.RoleAdmin, c.permit(config.RoleAdmin)
	}
	switch err := errors.Join(err, c.noSession(p)); {
	case err != nil:
		return err
	case len(p.Key) == 0 || len(p.Key) > longestName:
		return protocol.Invalidf("the key must be the connection's name, in 1 to %d bytes", longestName)
	case c.Has(protocol.FeatureUnordered):
		return protocol.Errorf(protocol.StatusNotSupported, "a DCP connection cannot have unordered execution")
	}
	c.writePatience, c.writeRenewed = streamPatience, time.Time{}
	d, node, bucket := c.dialect, c.server.Topology, c.home
	link.serving.Store(c.bucket)
	c.session, err = c.bucket.Streams.Open(link, dcp.Options{
		Name: string(p.Key), Peer: c.peer, Flags: flags, Features: c.Features, Permit: link.permitStream,
		Refusal: func(p *protocol.Packet, err error) protocol.Packet { return d.refusal(p, err, node, bucket) },
	})
	if err != nil {
		return err
	}
	c.link, link.unwatch = link, c.identity.Watch(link.holds, c.Disconnect)
	return c.succeed(p, nil, 0)
}
