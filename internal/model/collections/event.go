package collections

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/schema"
)

// EventKind says what happened. Its values are those of a change stream.
type EventKind uint32

// The kinds of system event.
const (
	// Begin starts a collection empty: it was created or flushed.
	Begin       EventKind = 0
	End         EventKind = 1
	ScopeCreate EventKind = 3
	ScopeDrop   EventKind = 4
	Modify      EventKind = 5
)

// OfScope reports whether the event concerns a scope rather than a collection.
func (k EventKind) OfScope() bool { return k == ScopeCreate || k == ScopeDrop }

// Event is one change to a vbucket's scopes and collections.
type Event struct {
	Kind  EventKind
	Seqno document.Seqno
	// UID is that of the last manifest which the vbucket has whole.
	UID document.ManifestUID
	// One of these two is set. A decoded End or ScopeDrop has IDs but no name.
	Scope      Scope
	Collection *Collection
	// DefaultHigh is, for the default collection, the highest seqno that a
	// client without collections can reach.
	DefaultHigh document.Seqno
}

// ScopeID returns the scope that the event concerns, or that holds its collection.
func (e *Event) ScopeID() document.ScopeID {
	if e.Kind.OfScope() {
		return e.Scope.ID
	}
	return e.Collection.Scope
}

// The type of an event's item, which is in its key and in its flags. A drop is
// the tombstone of the item that a create wrote; a modify has its own key, so
// that the begin event survives it.
const (
	collectionItem = 0
	scopeItem      = 1
	modifyItem     = 2
)

// Key returns the key of the event's item within the system namespace.
func (e *Event) Key() []byte {
	switch e.Kind {
	case ScopeCreate, ScopeDrop:
		return append(protocol.AppendLEB128([]byte{scopeItem}, uint32(e.Scope.ID)), "_scope"...)
	case Modify:
		return append(protocol.AppendLEB128([]byte{modifyItem}, uint32(e.Collection.ID)), "_collection"...)
	default:
		return append(protocol.AppendLEB128([]byte{collectionItem}, uint32(e.Collection.ID)), "_collection"...)
	}
}

// Item returns the event as it is woven into a checkpoint and stored.
func (e *Event) Item(now document.Time) document.Item {
	it := document.Item{Collection: document.SystemCollection, Key: e.Key(), Value: e.table()}
	it.Meta = document.Meta{Seqno: e.Seqno, Flags: uint32(it.Key[0]), State: document.Live}
	if e.Kind == End || e.Kind == ScopeDrop {
		it.State, it.Expiry = document.Deleted, now
	}
	// Whoever streams from the start takes the default collection as given, and must
	// always hear of its end. A tombstone without a time is never purged.
	if e.Kind == End && e.Collection.ID == document.DefaultCollection {
		it.Expiry = 0
	}
	return it
}

// EventOf decodes an item of the system namespace.
func EventOf(it *document.Item) (Event, error) {
	kind := Modify
	switch deleted := it.State.Tombstone(); {
	case it.Flags == collectionItem && deleted:
		kind = End
	case it.Flags == collectionItem:
		kind = Begin
	case it.Flags == scopeItem && deleted:
		kind = ScopeDrop
	case it.Flags == scopeItem:
		kind = ScopeCreate
	}
	e := Event{Kind: kind, Seqno: it.Seqno}
	return e, e.setTable(it.Value)
}

func (e *Event) table() []byte {
	uid, c := uint64(e.UID), e.Collection
	switch e.Kind {
	case ScopeCreate:
		return schema.Encode(&schema.ScopeEventT{Uid: uid, ScopeId: uint32(e.Scope.ID), Name: e.Scope.Name})
	case ScopeDrop:
		return schema.Encode(&schema.ScopeDropEventT{Uid: uid, ScopeId: uint32(e.Scope.ID), SystemScope: isSystem(e.Scope.Name)})
	case End:
		return schema.Encode(&schema.CollectionEndEventT{
			Uid: uid, ScopeId: uint32(c.Scope), CollectionId: uint32(c.ID), SystemCollection: isSystem(c.Name),
		})
	default:
		return schema.Encode(&schema.CollectionEventT{
			Uid: uid, ScopeId: uint32(c.Scope), CollectionId: uint32(c.ID), Name: c.Name,
			TtlValid: c.MaxTTL.Set, MaxTtl: uint32(c.MaxTTL.Seconds), History: c.History, Metered: c.Metered,
			DefaultCollectionMvs: uint64(e.DefaultHigh), FlushUid: uint64(c.FlushUID),
		})
	}
}

// systemName stands for the name of a dropped system scope or collection, of
// which its event says no more than that it was one.
func systemName(system bool) string {
	if system {
		return "_"
	}
	return ""
}

func (e *Event) setTable(b []byte) error {
	switch e.Kind {
	case ScopeCreate:
		t, err := schema.Decode(b, schema.GetRootAsScopeEvent)
		if err != nil {
			return err
		}
		e.UID, e.Scope = document.ManifestUID(t.Uid), Scope{document.ScopeID(t.ScopeId), strings.Clone(t.Name)}
	case ScopeDrop:
		t, err := schema.Decode(b, schema.GetRootAsScopeDropEvent)
		if err != nil {
			return err
		}
		e.UID, e.Scope = document.ManifestUID(t.Uid), Scope{document.ScopeID(t.ScopeId), systemName(t.SystemScope)}
	case End:
		t, err := schema.Decode(b, schema.GetRootAsCollectionEndEvent)
		if err != nil {
			return err
		}
		e.UID = document.ManifestUID(t.Uid)
		e.Collection = &Collection{ID: document.CollectionID(t.CollectionId), Scope: document.ScopeID(t.ScopeId), Name: systemName(t.SystemCollection)}
	default:
		t, err := schema.Decode(b, schema.GetRootAsCollectionEvent)
		if err != nil {
			return err
		}
		e.UID, e.DefaultHigh = document.ManifestUID(t.Uid), document.Seqno(t.DefaultCollectionMvs)
		e.Collection = &Collection{
			ID: document.CollectionID(t.CollectionId), Scope: document.ScopeID(t.ScopeId), Name: strings.Clone(t.Name),
			MaxTTL: TTL{t.TtlValid, document.Seconds(t.MaxTtl)}, History: t.History, Metered: t.Metered,
			FlushUID: document.ManifestUID(t.FlushUid),
		}
	}
	return nil
}

// The versions of an event's value on a stream.
const (
	versionPlain       = 0
	versionWithTTL     = 1
	versionFlatBuffers = 2

	eventExtrasSize = 13
)

// Packet returns the event as a change stream carries it. A Modify exists only
// with FlatBuffers.
func (e *Event) Packet(flatBuffers bool) protocol.Packet {
	p := protocol.Packet{Opcode: protocol.OpDCPSystemEvent}
	switch e.Kind {
	case Begin, Modify:
		p.Key = []byte(e.Collection.Name)
	case ScopeCreate:
		p.Key = []byte(e.Scope.Name)
	case End, ScopeDrop:
	}
	version := byte(versionFlatBuffers)
	if flatBuffers {
		p.Value = e.table()
	} else {
		version = versionPlain
		p.Value = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, uint64(e.UID)), uint32(e.ScopeID()))
		if !e.Kind.OfScope() {
			p.Value = binary.BigEndian.AppendUint32(p.Value, uint32(e.Collection.ID))
		}
		if e.Kind == Begin && e.Collection.MaxTTL.Set {
			version, p.Value = versionWithTTL, binary.BigEndian.AppendUint32(p.Value, uint32(e.Collection.MaxTTL.Seconds))
		}
	}
	p.Extras = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, uint64(e.Seqno)), uint32(e.Kind))
	p.Extras = append(p.Extras, version)
	return p
}

// ParseEvent reads a system event from a change stream, in any version.
func ParseEvent(p *protocol.Packet) (Event, error) {
	if len(p.Extras) != eventExtrasSize {
		return Event{}, protocol.Invalidf("a system event has %d bytes of extras, not %d", eventExtrasSize, len(p.Extras))
	}
	e := Event{Seqno: document.Seqno(binary.BigEndian.Uint64(p.Extras)), Kind: EventKind(binary.BigEndian.Uint32(p.Extras[8:]))}
	var err error
	switch version := p.Extras[12]; {
	case e.Kind > Modify || e.Kind == 2:
		err = errors.New("no such event is defined")
	case version == versionFlatBuffers:
		err = e.setTable(p.Value)
	default:
		err = e.setPlain(version, string(p.Key), p.Value)
	}
	if err == nil {
		err = e.check()
	}
	if err != nil {
		return Event{}, protocol.Invalidf("invalid system event %d: %v", e.Kind, err)
	}
	return e, nil
}

func (e *Event) setPlain(version byte, name string, b []byte) error {
	size := 16
	switch {
	case e.Kind == Begin && version == versionWithTTL:
		size = 20
	case e.Kind == Modify || version != versionPlain:
		return fmt.Errorf("it has no version %d", version)
	case e.Kind.OfScope():
		size = 12
	}
	if len(b) != size {
		return fmt.Errorf("its value has %d bytes, not %d", len(b), size)
	}
	e.UID = document.ManifestUID(binary.BigEndian.Uint64(b))
	scope := document.ScopeID(binary.BigEndian.Uint32(b[8:]))
	if e.Kind.OfScope() {
		e.Scope = Scope{scope, name}
		return nil
	}
	e.Collection = &Collection{ID: document.CollectionID(binary.BigEndian.Uint32(b[12:])), Scope: scope, Name: name}
	if version == versionWithTTL {
		e.Collection.MaxTTL = TTL{true, document.Seconds(binary.BigEndian.Uint32(b[16:]))}
	}
	return nil
}

func (e *Event) check() error {
	switch e.Kind {
	case ScopeCreate:
		return checkEntry("scope", e.Scope.Name, uint32(e.Scope.ID))
	case ScopeDrop:
		if e.Scope.ID < document.FirstUserID {
			return fmt.Errorf("scope %s cannot be dropped", e.Scope.ID)
		}
	case End:
		if id := e.Collection.ID; id != document.DefaultCollection && id < document.FirstUserID {
			return fmt.Errorf("collection ID %s is reserved", id)
		}
	case Begin, Modify:
		return checkEntry("collection", e.Collection.Name, uint32(e.Collection.ID))
	}
	return nil
}
