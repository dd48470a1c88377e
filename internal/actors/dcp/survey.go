package dcp

// A replica may be the last copy of its data, so it looks at its source before it
// asks for a stream, and an order to roll back is obeyed only when that is safe.
//
// The bucket is judged first, as a whole. A source that shares no history with it
// gets no request at all, not even for the empty vbuckets, which would otherwise
// fill with another bucket's documents and collections.
//
// Then an active source is believed. One that is itself a replica may only be
// behind, or may be following this one. It is believed if it has all that the
// vbucket has and more, or if it is level with a chain that ends in an active.
// Neither can hold for both of two replicas of each other. The second must have
// been found since this connection was made: a source whose own line has stalled
// may not have heard of a branch that this replica had from the active itself.

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

var (
	errStranger    = errors.New("the source shares no history with this replica")
	errNotBelieved = errors.New("the source is a replica that lacks some of this history, so the data here is kept: " +
		"unless it catches up with an active, promote one of the two, or follow the active")
)

// survey is one round of questions to the source. The answer with its high seqnos comes last.
type survey struct {
	asked time.Time
	// closed are the vbuckets that had no stream.
	closed []document.VBucketID
	description
}

// level returns how recently, at least, the source was level with an active.
func (s *survey) level() time.Time { return s.asked.Add(-s.Age) }

func (f *follower) beginSurvey(c *consumer) {
	s := &survey{asked: time.Now(), description: description{Depth: 1, VBuckets: map[document.VBucketID]standing{}}}
	for i := range f.env.VBuckets {
		if id := document.VBucketID(i); c.inflows[id] == nil {
			s.closed = append(s.closed, id)
		}
	}
	if f.survey = s; f.describes {
		value, _ := json.Marshal(inquiry{f.known.manifest.UID, s.closed}) // numbers always marshal
		c.send(protocol.Packet{Opcode: protocol.OpDCPControl, Key: []byte(describeControl), Value: value})
	} else if len(s.closed) > 0 {
		for _, id := range s.closed {
			c.send(protocol.Packet{Opcode: protocol.OpDCPFailoverLog, VBucket: uint16(id), Opaque: uint32(id)})
		}
		c.send(protocol.Packet{Opcode: protocol.OpGetManifest})
	}
	c.send(protocol.Packet{Opcode: protocol.OpAllSeqnos})
}

// answered takes the source's answer to anything but a stream request.
func (f *follower) answered(c *consumer, p *protocol.Packet) error {
	switch s := f.survey; {
	case p.Opcode == protocol.OpDCPFailoverLog && p.Status == protocol.StatusNotMyVBucket:
	case p.Status != protocol.StatusOK:
		return fmt.Errorf("the source refused a %s: %w", p.Opcode, p.Err())
	case s == nil:
	case p.Opcode == protocol.OpDCPControl && len(p.Value) > 0:
		return json.Unmarshal(p.Value, &s.description)
	case p.Opcode == protocol.OpDCPFailoverLog:
		s.VBuckets[document.VBucketID(p.Opaque)] = standing{History: slices.Clone(p.Value)}
	case p.Opcode == protocol.OpGetManifest:
		s.Manifest = slices.Clone(p.Value)
	case p.Opcode == protocol.OpAllSeqnos:
		return f.conclude(c, parseHighs(p.Value, len(f.env.VBuckets)))
	}
	return nil
}

// conclude asks for the streams that are missing, and then measures the lag.
func (f *follower) conclude(c *consumer, highs []document.Seqno) error {
	s := f.survey
	own, err := f.env.Census.Inspect(messages.Inspect{})
	if err != nil {
		return err
	}
	if !f.describes {
		for _, id := range s.closed {
			s.VBuckets[id] = standing{History: s.VBuckets[id].History, Whole: highs[id]}
		}
	}
	if err := f.checkKinship(c, own); err != nil {
		return err
	}
	if err := f.noteManifest(); err != nil {
		return err
	}
	if len(s.closed) == 0 || f.env.Disk.Full() {
		f.survey = nil
		f.measure(c, s, own, highs)
		return nil
	}
	for _, id := range s.closed {
		theirs := s.VBuckets[id]
		in := &inflow{vbucket: id, source: &messages.Source{Name: c.Name}, theirs: theirs.log(), target: theirs.Whole}
		if _, through, _ := own[id].Failover.Common(in.theirs); through >= reach(&own[id]) {
			in.believed = theirs.Whole >= reach(&own[id]) && theirs.Whole > own[id].High
		} else {
			in.believed = s.Depth > 1 && s.level().After(f.connected)
		}
		if err := c.request(in); err != nil {
			return err
		}
	}
	s.closed, s.Manifest = nil, nil
	c.send(protocol.Packet{Opcode: protocol.OpAllSeqnos})
	return nil
}

// checkKinship refuses a source with which no vbucket has a change in common,
// unless the replica has no document to lose.
func (f *follower) checkKinship(c *consumer, own []messages.Status) error {
	var documents int64
	for id := range own {
		if in := c.inflows[document.VBucketID(id)]; in != nil && max(in.target, own[id].High) > 0 {
			return nil
		}
		documents += own[id].Items
	}
	exposed := false
	for _, id := range f.survey.closed {
		theirs := f.survey.VBuckets[id]
		_, shared, _ := own[id].Failover.Common(theirs.log())
		if !f.describes { // nor does it branch at a clean start
			shared = min(shared, theirs.Whole)
		}
		if min(shared, own[id].High) > 0 {
			return nil
		}
		exposed = exposed || len(theirs.History) > 0
	}
	if documents == 0 || !exposed {
		return nil
	}
	return fmt.Errorf("%w, as if it had lost its data or were another bucket, so the data here is kept: to serve it, run settee promote; "+
		"to discard it and follow this source, stop this daemon, remove buckets/%s from its data directory, and start it again", errStranger, f.env.Name)
}

// knownManifest is what the steward was last told of the source's manifest.
type knownManifest struct {
	manifest *collections.Manifest
	uid      document.ManifestUID
	highest  collections.HighestIDs
}

// noteManifest passes on the source's uid and highest IDs. The events that raised
// them may be purged, or there were none.
func (f *follower) noteManifest() error {
	s, next := f.survey, f.known
	if len(s.Manifest) > 0 {
		// A source that is a replica with half an update may have none that is valid.
		if m, err := collections.Parse(s.Manifest); err == nil && (m.UID != next.manifest.UID || !m.SameEntries(next.manifest)) {
			next.manifest = m
		}
	}
	if f.describes {
		next.uid, next.highest = s.HighestUID, collections.HighestIDs{Scope: s.HighestScope, Collection: s.HighestCollection}
	} else {
		m := next.manifest
		next.uid, next.highest = m.UID, collections.HighestIDs{Scope: beyond(m.Highest.Scope, m.UID), Collection: beyond(m.Highest.Collection, m.UID)}
	}
	if next == f.known {
		return nil
	}
	f.known = next
	return actorkit.Tell(f.env.Steward, &messages.NoteSource{Manifest: next.manifest, UID: next.uid, Highest: next.highest})
}

// beyond guesses the highest ID of a source that does not say: each update of its
// manifest may have made one that is gone.
func beyond[ID ~uint32](highest ID, updates document.ManifestUID) ID {
	const mostSkipped = 1 << 16
	if updates == 0 {
		return highest
	}
	return ID(min(max(uint64(highest), document.FirstUserID-1)+min(uint64(updates), mostSkipped), math.MaxUint32))
}
