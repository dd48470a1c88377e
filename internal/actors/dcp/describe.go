package dcp

import (
	"encoding/json"
	"time"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

// Two controls of settee's own tell a replica what no stream carries. Their
// values are JSON. A source that refuses the first is followed without them.
const (
	// describeControl sends an inquiry, and is answered with a description.
	describeControl = "settee_describe"
	// purgesControl comes from the producer, before a first snapshot, and has no answer.
	purgesControl = "settee_purges"
)

type inquiry struct {
	// Manifest is the uid of the one that the replica was given last.
	Manifest document.ManifestUID `json:"manifest_uid"`
	VBuckets []document.VBucketID `json:"vbuckets"`
}

type description struct {
	// Manifest is left out if the replica has it.
	Manifest json.RawMessage `json:"manifest,omitempty"`
	// These count what was dropped and purged too.
	HighestUID        document.ManifestUID  `json:"highest_uid"`
	HighestScope      document.ScopeID      `json:"highest_scope"`
	HighestCollection document.CollectionID `json:"highest_collection"`
	// Depth is as in [ReplicaStatus], or 1 if the bucket follows nobody.
	Depth int `json:"depth"`
	// Age is how long ago that was known. It is no time of day, as clocks differ.
	Age      time.Duration                   `json:"age_ns"`
	VBuckets map[document.VBucketID]standing `json:"vbuckets"`
}

// standing is where a vbucket of the source is.
type standing struct {
	// History is its whole failover log, in wire form.
	History []byte `json:"history"`
	// Whole is the last seqno at which it was between two snapshots.
	Whole document.Seqno `json:"whole"`
}

func (s standing) log() document.FailoverLog {
	log, _ := document.ParseFailoverLog(s.History) // a malformed one shares nothing
	return log
}

func (p *producer) describe(r *protocol.Packet) error {
	if err := p.Permit(collections.EmptyFilter()); err != nil {
		return err
	}
	var asked inquiry
	if err := json.Unmarshal(r.Value, &asked); err != nil {
		return protocol.Invalidf("cannot read the value of %s: %v", describeControl, err)
	}
	if len(asked.VBuckets) > len(p.env.VBuckets) {
		return protocol.Invalidf("%s names %d vbuckets, and the bucket has %d", describeControl, len(asked.VBuckets), len(p.env.VBuckets))
	}
	if p.env.Store == nil {
		return errElsewhere
	}
	m := p.env.Manifest.Load()
	d := description{
		HighestUID: max(m.UID, p.env.Store.HighestManifestUID()), HighestScope: m.Highest.Scope, HighestCollection: m.Highest.Collection,
		VBuckets: map[document.VBucketID]standing{},
	}
	for _, id := range asked.VBuckets {
		vbucket, err := p.env.VBuckets.Named(id)
		if err != nil {
			return err
		}
		s, err := actorkit.Ask(vbucket, &messages.Inspect{})
		if err != nil {
			return err
		}
		d.VBuckets[id] = standing{History: s.Failover.AppendTo(nil), Whole: lastWhole(&s)}
	}
	// It is read last, as a replica gives up its depth before it empties a vbucket.
	if link := p.manager.replica.Load(); link != nil && link.Depth > 0 {
		d.Depth, d.Age = link.Depth, time.Since(link.Level)
	} else if link == nil && !p.env.Following() {
		d.Depth = 1
	}
	if m.UID != asked.Manifest {
		d.Manifest, _ = m.MarshalJSON() // strings and numbers always marshal
	}
	reply := r.Reply()
	reply.Value, _ = json.Marshal(d)
	p.toReplica = true
	p.send(reply)
	return nil
}

func midSnapshot(s *messages.Status) bool {
	return s.State.Follows() && s.Snapshot.Start < s.High && s.High < s.Snapshot.End
}

// lastWhole returns the last seqno at which a vbucket was between two snapshots.
func lastWhole(s *messages.Status) document.Seqno {
	if midSnapshot(s) {
		return s.Snapshot.Start
	}
	return s.High
}

// reach returns how much of its history a vbucket depends on. Half a snapshot
// lacks whatever was rewritten in the other half.
func reach(s *messages.Status) document.Seqno {
	if midSnapshot(s) {
		return s.Snapshot.End
	}
	return s.High
}

func (p *producer) tellPurges(s *stream, purges *collections.Purges) {
	value, _ := json.Marshal(purges) // numbers and bytes always marshal
	p.send(protocol.Packet{Opcode: protocol.OpDCPControl, VBucket: uint16(s.key.vbucket), Opaque: s.opaque, Key: []byte(purgesControl), Value: value})
}

func (c *consumer) takePurges(p *protocol.Packet) error {
	in, err := c.inflowOf(p)
	if err != nil {
		return err
	}
	in.purges = &collections.Purges{}
	return json.Unmarshal(p.Value, in.purges)
}
