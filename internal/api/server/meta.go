package server

import (
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/protocol"
)

// metaForms returns the forms of the two opcodes that carry memcached's meta
// commands. There are two so that an opcode still tells which role it needs.
func metaForms() (read, write *form) {
	const body = hasValue | hasDatatype
	family := func(op kv.Op, variants map[protocol.Opcode]*form) *form {
		f := &form{op: op, variants: variants}
		for _, v := range variants {
			v.meta, v.takes = true, v.takes|hasExtras|hasKey|hasVBucket
			f.takes |= v.takes
		}
		return f
	}
	read = family(kv.Probe, map[protocol.Opcode]*form{
		protocol.OpGetMeta: {op: kv.Probe},
		protocol.OpGet:     {op: kv.GetAndProbe, value: true},
	})
	write = family(kv.Touch, map[protocol.Opcode]*form{
		protocol.OpTouch:       {op: kv.Touch},
		protocol.OpGetAndTouch: {op: kv.GetAndTouch, value: true},
		protocol.OpAppend:      {op: kv.Append, takes: body | hasCAS},
		protocol.OpPrepend:     {op: kv.Prepend, takes: body | hasCAS},
		protocol.OpIncrement:   {op: kv.Increment, takes: hasCAS},
		protocol.OpDecrement:   {op: kv.Decrement, takes: hasCAS},
	})
	return read, write
}

// variant returns the form that a request's extras name.
func (f *form) variant(p *protocol.Packet) (*form, error) {
	if len(p.Extras) != protocol.MetaRequestSize {
		return nil, protocol.Invalidf("the command %s has %d bytes of extras, not %d", p.Opcode, protocol.MetaRequestSize, len(p.Extras))
	}
	m, known := protocol.MetaRequestOf(p.Extras), protocol.MetaOptions(0)
	if f.op.Writes() {
		known = protocol.MetaTouch | protocol.MetaCreate
	}
	v := f.variants[m.Command]
	switch {
	case v == nil:
		return nil, protocol.Invalidf("the command %s cannot carry the command %s", p.Opcode, m.Command)
	case m.Options&^known != 0:
		return nil, protocol.Invalidf("the command %s has no option %#x", p.Opcode, m.Options&^known)
	case m.ClaimBefore != 0 && !v.op.Touches():
		return nil, protocol.Invalidf("only a touch can claim a document")
	}
	return v, v.takes.check(p)
}
