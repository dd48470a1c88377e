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
	b, err := c.manifest(config.Know).MarshalJSON()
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
	if err := c.permitPath(path, p.Opcode == protocol.OpGetScopeID, config.Know); err != nil {
		return err
	}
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
