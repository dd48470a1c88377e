package watch

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/cli/records"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// Kind says what an [Event] reports.
type Kind string

// The kinds of event.
const (
	Mutation   Kind = "mutation"
	Deletion   Kind = "deletion"
	Expiration Kind = "expiration"

	CreateCollection Kind = "create_collection"
	FlushCollection  Kind = "flush_collection"
	ModifyCollection Kind = "modify_collection"
	DropCollection   Kind = "drop_collection"
	CreateScope      Kind = "create_scope"
	DropScope        Kind = "drop_scope"

	// Rollback takes back what the vbucket reported after the event's seqno.
	Rollback Kind = "rollback"
)

// Event is one change of one vbucket, as it is printed.
type Event struct {
	Kind    Kind               `json:"event"`
	VBucket document.VBucketID `json:"vbucket"`
	Seqno   document.Seqno     `json:"seqno"`
	// The names are empty for what was dropped before the watch could learn them.
	Scope        string `json:"scope,omitempty"`
	ScopeID      string `json:"scope_id,omitempty"`
	Collection   string `json:"collection,omitempty"`
	CollectionID string `json:"collection_id,omitempty"`
	ManifestUID  string `json:"manifest_uid,omitempty"`
	// MaxTTL is set if the collection has a limit of its own.
	MaxTTL *document.Seconds `json:"max_ttl_seconds,omitempty"`
	records.Record
}

// names are those of the scopes and collections that a watch has heard of.
type names struct {
	scopes      map[document.ScopeID]string
	collections map[document.CollectionID]string
}

func namesIn(m *collections.Manifest) names {
	n := names{map[document.ScopeID]string{}, map[document.CollectionID]string{}}
	for _, s := range m.Scopes() {
		n.scopes[s.ID] = s.Name
	}
	for _, c := range m.Collections() {
		n.collections[c.ID] = m.Path(c)
	}
	return n
}

// change reads a mutation, deletion or expiration. The event points into the packet.
func (n names) change(p *protocol.Packet) (Event, error) {
	// The extras start with seqno and revision, and a mutation's go on with flags and expiry.
	const commonExtras, mutationExtras = 16, 24
	id, key, err := protocol.CutLEB128(p.Key)
	if err != nil || len(p.Extras) < commonExtras || (p.Opcode == protocol.OpDCPMutation && len(p.Extras) < mutationExtras) {
		return Event{}, fmt.Errorf("the daemon sent a malformed %s", p.Opcode)
	}
	e := Event{Kind: Deletion, Seqno: document.Seqno(binary.BigEndian.Uint64(p.Extras)), Collection: n.collections[document.CollectionID(id)]}
	e.Record = records.Record{Key: records.KeyOf(string(key)), CAS: client.CAS(p.CAS)}
	if p.Opcode == protocol.OpDCPExpiration {
		e.Kind = Expiration
	}
	if p.Opcode == protocol.OpDCPMutation {
		doc := client.Document{Key: string(key), Value: p.Value, CAS: e.CAS, Flags: binary.BigEndian.Uint32(p.Extras[commonExtras:])}
		if expiry := binary.BigEndian.Uint32(p.Extras[commonExtras+4:]); expiry != 0 {
			doc.Expiry = time.Unix(int64(expiry), 0)
		}
		e.Kind, e.Record = Mutation, records.Of(doc)
	}
	if e.Collection == "" {
		e.CollectionID = document.CollectionID(id).String()
	}
	return e, nil
}

// system reads a system event, and learns any name that it gives.
func (n names) system(p *protocol.Packet) (Event, error) {
	s, err := collections.ParseEvent(p)
	if err != nil {
		return Event{}, err
	}
	e, c := Event{Seqno: s.Seqno, ManifestUID: s.UID.String()}, s.Collection
	switch s.Kind {
	case collections.ScopeCreate:
		e.Kind, n.scopes[s.Scope.ID] = CreateScope, s.Scope.Name
	case collections.ScopeDrop:
		e.Kind = DropScope
	case collections.Begin:
		if e.Kind = CreateCollection; c.FlushUID != 0 {
			e.Kind = FlushCollection
		}
		if scope := n.scopes[c.Scope]; scope != "" {
			n.collections[c.ID] = scope + "." + c.Name
		}
	case collections.Modify:
		e.Kind = ModifyCollection
	case collections.End:
		e.Kind = DropCollection
	}
	if s.Kind.OfScope() {
		e.Scope, e.ScopeID = n.scopes[s.Scope.ID], s.Scope.ID.String()
		return e, nil
	}
	if e.Collection, e.CollectionID = n.collections[c.ID], c.ID.String(); c.MaxTTL.Set {
		e.MaxTTL = &c.MaxTTL.Seconds
	}
	return e, nil
}
