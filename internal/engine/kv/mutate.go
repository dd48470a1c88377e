package kv

import (
	"encoding/binary"

	"github.com/settee/settee/internal/engine/subdoc"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

var (
	errNotDeleted      = protocol.Errorf(protocol.StatusNotDeleted, "the document is not deleted, so it cannot be revived")
	errDeletedWithBody = protocol.Errorf(protocol.StatusDeletedWithBody, "a deleted document cannot be given a body unless it is revived")
)

// mutate runs the specs in order, each on the outcome of the last, and returns
// an Absent item if one fails. The reply to a multi-path command is then that
// spec's index and u16 status. Otherwise it has, for each spec with a result, the
// index, a u16 status, a u32 length and the result. The reply to a single-path
// command is the bare result.
func mutate(cmd *Command, cur *document.Item, env *Env, res *Result) (document.Item, *protocol.Error) {
	if err := mayMutate(cmd, cur, env); err != nil {
		return document.Item{}, err
	}
	var room [maxSpecs]spec
	specs := mustDecodeSpecs(room[:0], cmd)
	old := document.Item{}
	if visible(cur, cmd.Subdoc.flags) {
		old = *cur
	}
	m, err := macrosFor(specs, &old, env)
	if err != nil {
		return document.Item{}, err
	}

	first := draftOf(cmd, specs, &old, env)
	d := first
	index, status := d.run(specs, &m, res)
	if status == protocol.StatusOK && m.usesChecksum {
		// Xattr specs come first, so they had to guess the final body. Running them
		// again is simpler than hunting for the guess in what they wrote.
		if sum := checksum(d.Value); sum != m.checksum {
			d, m.checksum = first, sum
			index, status = d.run(specs, &m, res)
		}
	}

	switch {
	case status != protocol.StatusOK && cmd.Subdoc.singlePath():
		return document.Item{}, &protocol.Error{Status: status}
	case status != protocol.StatusOK:
		// Also on a tombstone: no SDK reads a mutation's failure from status 0xd3.
		res.Status = protocol.StatusMultiPathFailure
		res.Value = binary.BigEndian.AppendUint16(append(res.Value[:0], byte(index)), uint16(status))
		return document.Item{}, nil
	case d.State.Tombstone() && len(d.Value) > 0:
		return document.Item{}, errDeletedWithBody
	case first.State.Tombstone():
		res.Status = protocol.StatusOKDeleted
	}
	d.CAS = m.cas
	return d.Item, nil
}

// mayMutate checks the command's flags and CAS against the key's current item.
func mayMutate(cmd *Command, cur *document.Item, env *Env) *protocol.Error {
	flags := cmd.Subdoc.flags
	if !visible(cur, flags) {
		if cmd.CAS != 0 || !flags.has(upsertDoc|insertDoc) {
			return ErrNotFound
		}
		return nil
	}
	if flags.has(insertDoc) {
		// A visible tombstone counts. That is how a client-side transaction meets
		// another's staged insert; over a plain tombstone it tries again with a CAS.
		return ErrExists
	}
	if err := mayChange(cmd, cur, env); err != nil {
		return err
	}
	if flags.has(reviveDoc) && cur.State == document.Live {
		return errNotDeleted
	}
	return nil
}

// draft is the next version of an item while specs work on it. They replace its
// slices and never write into them, since those may be a cache's.
type draft struct {
	document.Item
	now         document.Time
	makeParents bool // whatever the specs' flags say
	singlePath  bool
}

// draftOf returns what the first spec works on. Old is Absent if the command
// creates the item.
func draftOf(cmd *Command, specs []spec, old *document.Item, env *Env) draft {
	flags := cmd.Subdoc.flags
	d := draft{
		Item:        *old,
		now:         document.TimeOf(env.Now),
		makeParents: flags.has(upsertDoc | insertDoc),
		singlePath:  cmd.Subdoc.singlePath(),
	}
	if cmd.Subdoc.setsFlags {
		d.Flags = cmd.Flags
	}
	created := old.State == document.Absent
	if (created && flags.has(createAsDeleted)) || (old.State.Tombstone() && !flags.has(reviveDoc)) {
		// A changed tombstone is a new one, so that the purge of old tombstones does
		// not take a staged insert with it.
		d.State, d.Expiry = document.Deleted, d.now
		return d
	}
	d.State, d.Expiry = document.Live, env.expiry(cmd.Expiry)
	if old.State == document.Live {
		if cmd.PreserveExpiry {
			d.Expiry = env.capped(old.Expiry)
		}
		return d
	}
	for _, s := range specs {
		if !s.flags.has(inXattr) {
			d.Value, d.Datatype = subdoc.Edit{Path: s.path}.Root(), document.JSON
			return d
		}
	}
	if created {
		d.Value, d.Datatype = []byte("{}"), document.JSON
	}
	return d
}

// run applies the specs and writes their results to res. It stops at the first
// that fails, and returns its index and status.
func (d *draft) run(specs []spec, m *macros, res *Result) (int, protocol.Status) {
	res.Value = res.Value[:0]
	for i, s := range specs {
		result, status := d.apply(s, m)
		if status != protocol.StatusOK {
			return i, status
		}
		if result != nil && !d.singlePath {
			res.Value = binary.BigEndian.AppendUint16(append(res.Value, byte(i)), uint16(status))
			res.Value = binary.BigEndian.AppendUint32(res.Value, uint32(len(result)))
		}
		res.Value = append(res.Value, result...)
	}
	return 0, protocol.StatusOK
}

func (d *draft) apply(s spec, m *macros) (result []byte, status protocol.Status) {
	switch {
	case s.flags.has(inXattr):
		return d.applyToXattr(s, m)
	case s.op == protocol.OpSet:
		// Unlike a plain Set, this keeps the user xattrs.
		d.Value, d.Datatype = s.value, DatatypeOf(s.value)
	case s.op == protocol.OpDelete:
		d.Item = Tombstone(&d.Item, document.Deleted, d.now)
	case d.Datatype&document.JSON == 0:
		status = protocol.StatusNotJSON
	default:
		d.Value, result, status = d.edit(s).Apply(d.Value)
	}
	return result, status
}

func (d *draft) applyToXattr(s spec, m *macros) (result []byte, status protocol.Status) {
	if len(s.path) > subdoc.MaxPathSize {
		return nil, protocol.StatusPathTooBig
	}
	if s.flags.has(expandMacros) {
		if s.value, status = m.expand(s.value); status != protocol.StatusOK {
			return nil, status
		}
	}
	name, steps := splitXattrPath(s.path)
	value, _ := d.Xattrs.Get(name)
	holder := holderOf(value)
	s.path = holderPath(steps)
	if s.op == protocol.OpSubdocXattrToBody {
		d.Value, status = subdoc.Get(holder, s.path)
		if d.Datatype = document.JSON; status == protocol.StatusOK && s.flags.has(binaryXattr) {
			d.Value, status = unwrapBinary(d.Value)
			d.Datatype = DatatypeOf(d.Value)
		}
		return nil, status
	}
	if s.flags.has(binaryXattr) && traitsOf[s.op].has(needsValue) {
		s.value = wrapBinary(s.value)
	}
	if holder, result, status = d.edit(s).Apply(holder); status == protocol.StatusOK {
		d.Xattrs = d.Xattrs.With(name, heldBy(holder))
	}
	return result, status
}

func (d *draft) edit(s spec) subdoc.Edit {
	return subdoc.Edit{Op: s.op, Path: s.path, Value: s.value, MakeParents: d.makeParents || s.flags.has(makeParents)}
}
