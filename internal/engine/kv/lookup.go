package kv

import (
	"encoding/binary"
	"strconv"

	"github.com/settee/settee/internal/engine/subdoc"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// lookup answers every spec, whether or not others fail. The reply to a
// multi-path command has for each a u16 status, a u32 length and the result; the
// reply to a single-path one is the bare result.
func lookup(cmd *Command, cur *document.Item, env *Env, res *Result) *protocol.Error {
	if !visible(cur, cmd.Subdoc.flags) {
		return ErrNotFound
	}
	var room [maxSpecs]spec
	failed := false
	for _, s := range mustDecodeSpecs(room[:0], cmd) {
		result, status := s.lookUp(cur, env)
		if !cmd.Subdoc.singlePath() {
			res.Value = binary.BigEndian.AppendUint16(res.Value, uint16(status))
			res.Value = binary.BigEndian.AppendUint32(res.Value, uint32(len(result)))
		} else if status != protocol.StatusOK {
			return &protocol.Error{Status: status}
		}
		// Without a bound, a few bytes could ask for sixteen copies of a large body.
		if len(res.Value)+len(result) > protocol.MaxBodySize {
			return protocol.Errorf(protocol.StatusTooBig, "the results together exceed the %d bytes of a packet", protocol.MaxBodySize)
		}
		res.Value = append(res.Value, result...)
		failed = failed || status != protocol.StatusOK
	}
	res.Meta = shown(cur, env)
	switch deleted := cur.State.Tombstone(); {
	case failed && deleted:
		res.Status = protocol.StatusMultiPathFailureDeleted
	case failed:
		res.Status = protocol.StatusMultiPathFailure
	case deleted:
		res.Status = protocol.StatusOKDeleted
	}
	return nil
}

// visible reports whether the item exists for a command with these flags.
// Create-as-deleted sees tombstones too, or it would overwrite what an earlier
// one created.
func visible(it *document.Item, flags docFlags) bool {
	return it.State == document.Live || (it.State.Tombstone() && flags.has(accessDeleted|createAsDeleted))
}

func (s spec) lookUp(it *document.Item, env *Env) ([]byte, protocol.Status) {
	switch {
	case s.op == protocol.OpGet:
		return it.Value, protocol.StatusOK
	case !s.flags.has(inXattr) && it.Datatype&document.JSON == 0:
		return nil, protocol.StatusNotJSON
	case !s.flags.has(inXattr):
		return query(s.op, it.Value, s.path)
	case len(s.path) > subdoc.MaxPathSize:
		return nil, protocol.StatusPathTooBig
	}
	name, steps := splitXattrPath(s.path)
	value, _ := it.Xattrs.Get(name)
	if isVirtual(name) {
		if value = virtualXattr(name, it, env); value == nil {
			return nil, protocol.StatusUnknownVirtualXattr
		}
	}
	result, status := query(s.op, holderOf(value), holderPath(steps))
	if status == protocol.StatusOK && s.op == protocol.OpSubdocGet && s.flags.has(binaryXattr) {
		return unwrapBinary(result)
	}
	return result, status
}

func query(op protocol.Opcode, doc, path []byte) ([]byte, protocol.Status) {
	if op == protocol.OpSubdocCount {
		n, status := subdoc.Count(doc, path)
		if status != protocol.StatusOK {
			return nil, status
		}
		return strconv.AppendInt(nil, int64(n), 10), status
	}
	value, status := subdoc.Get(doc, path)
	if op == protocol.OpSubdocExists {
		return nil, status
	}
	return value, status
}
