package server

import (
	"encoding/binary"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/textfile"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

func (c *conn) editManifest(edit collections.Edit) error {
	return c.askSteward(func(by messages.Origin) error {
		_, err := actorkit.Ask(c.bucket.Steward, &messages.EditManifest{Edit: edit, By: by})
		return err
	})
}

func (c *conn) setManifest(p *protocol.Packet) error {
	text, err := textfile.Decode(p.Value)
	if err != nil {
		return protocol.Invalidf("invalid manifest: %v", err)
	}
	m, err := collections.Parse(text)
	if err != nil {
		return err
	}
	if err := c.editManifest(collections.Replace(m)); err != nil {
		return err
	}
	return c.succeed(p, nil, 0)
}

func (c *conn) getManifest(p *protocol.Packet) error {
	b, err := c.bucket.Manifest.Load().MarshalJSON()
	if err != nil {
		return err
	}
	return c.succeed(p, b, document.JSON)
}

func (c *conn) lookUpID(p *protocol.Packet) error {
	if len(p.Key) > 0 && len(p.Value) > 0 {
		return protocol.Invalidf("the path goes in the key or in the value, not in both")
	}
	m, path := c.bucket.Manifest.Load(), string(p.Key)+string(p.Value)
	var id uint32
	if p.Opcode == protocol.OpGetScopeID {
		scope, err := m.ResolveScope(path)
		if err != nil {
			return err
		}
		id = uint32(scope.ID)
	} else {
		collection, err := m.Resolve(path)
		if err != nil {
			return err
		}
		id = uint32(collection.ID)
	}
	r := p.Reply()
	r.Extras = binary.BigEndian.AppendUint32(protocol.AppendUint64s(nil, m.UID), id)
	c.reply(r)
	return nil
}

// flushBucket empties all that the connection can address: every collection or,
// for a client without collections, the default one. It is an admin's command,
// but memcached clients expect it without a login, so an anonymous client has it
// for the default collection.
func (c *conn) flushBucket(p *protocol.Packet) error {
	whole := c.Has(protocol.FeatureCollections)
	if c.identity != nil || whole {
		if err := c.permit(config.RoleAdmin); err != nil {
			return err
		}
	}
	switch {
	case len(p.Extras) != 0 && len(p.Extras) != 4:
		return protocol.Invalidf("flush has 0 or 4 bytes of extras, not %d", len(p.Extras))
	case len(p.Extras) == 4 && binary.BigEndian.Uint32(p.Extras) != 0:
		return protocol.Errorf(protocol.StatusNotSupported, "a flush cannot be delayed")
	case !c.bucket.Config.Load().Flush:
		return protocol.Errorf(protocol.StatusNotSupported, "flush is disabled for the bucket %q", c.bucket.Name)
	}
	edit := collections.FlushCollection(collections.DefaultName, collections.DefaultName)
	if whole {
		edit = collections.FlushAll()
	}
	if err := c.editManifest(edit); err != nil || p.Opcode == protocol.OpFlushQ {
		return err
	}
	return c.succeed(p, nil, 0)
}
