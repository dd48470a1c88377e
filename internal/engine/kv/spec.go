package kv

import (
	"bytes"
	"encoding/binary"

	"github.com/settee/settee/internal/model/protocol"
)

// maxSpecs is Couchbase's limit, which the SDKs plan their projections around.
const maxSpecs = 16

// pathFlags modify one spec.
type pathFlags uint8

const (
	makeParents  pathFlags = 0x01
	inXattr      pathFlags = 0x04
	expandMacros pathFlags = 0x10
	binaryXattr  pathFlags = 0x20
)

func (f pathFlags) has(some pathFlags) bool { return f&some != 0 }

// spec is one operation of a sub-document command. Its slices point into the
// command's Value.
type spec struct {
	op          protocol.Opcode
	flags       pathFlags
	path, value []byte
}

// traits say what an operation takes.
type traits uint8

const (
	looksUp       traits = 1 << iota // belongs in a lookup
	mutates                          // belongs in a mutation
	needsPath                        // has no meaning for the root
	needsValue                       // has a value that cannot be empty
	wholeBody                        // has no path
	optionalValue                    // has a value that may be empty
)

func (t traits) has(some traits) bool { return t&some != 0 }

// traitsOf is zero for the opcodes that cannot be in a spec.
var traitsOf = [256]traits{
	protocol.OpGet:          looksUp | wholeBody,
	protocol.OpSubdocGet:    looksUp | needsPath,
	protocol.OpSubdocExists: looksUp | needsPath,
	protocol.OpSubdocCount:  looksUp,

	protocol.OpSet:               mutates | wholeBody | optionalValue,
	protocol.OpDelete:            mutates | wholeBody,
	protocol.OpSubdocAdd:         mutates | needsPath | needsValue,
	protocol.OpSubdocUpsert:      mutates | needsPath | needsValue,
	protocol.OpSubdocRemove:      mutates | needsPath,
	protocol.OpSubdocReplace:     mutates | needsPath | needsValue,
	protocol.OpSubdocPushLast:    mutates | needsValue,
	protocol.OpSubdocPushFirst:   mutates | needsValue,
	protocol.OpSubdocInsert:      mutates | needsPath | needsValue,
	protocol.OpSubdocAddUnique:   mutates | needsValue,
	protocol.OpSubdocCounter:     mutates | needsPath | needsValue,
	protocol.OpSubdocXattrToBody: mutates | needsPath,
}

// decodeSpecs appends the specs in cmd.Value to specs. In a multi-path command
// each is an opcode, flags, a u16 path length, for a mutation a u32 value length,
// then the path and the value.
func decodeSpecs(specs []spec, cmd *Command) ([]spec, *protocol.Error) {
	b, sub := cmd.Value, cmd.Subdoc
	if sub.singlePath() {
		if int(sub.pathSize) > len(b) {
			return nil, protocol.Invalidf("the path is said to have %d bytes, but %d follow the key", sub.pathSize, len(b))
		}
		return append(specs, spec{sub.opcode, sub.pathFlags, b[:sub.pathSize], b[sub.pathSize:]}), nil
	}
	header := 4
	if cmd.Op == Mutate {
		header = 8
	}
	for len(b) > 0 {
		if len(specs) == maxSpecs {
			return nil, protocol.Errorf(protocol.StatusBadCombination, "a command can have at most %d specs", maxSpecs)
		}
		if len(b) < header {
			return nil, protocol.Invalidf("spec %d: the header is cut short", len(specs))
		}
		pathEnd := uint64(header) + uint64(binary.BigEndian.Uint16(b[2:]))
		end := pathEnd
		if cmd.Op == Mutate {
			end += uint64(binary.BigEndian.Uint32(b[4:]))
		}
		if end > uint64(len(b)) {
			return nil, protocol.Invalidf("spec %d: it is said to have %d bytes, but %d remain", len(specs), end, len(b))
		}
		specs = append(specs, spec{protocol.Opcode(b[0]), pathFlags(b[1]), b[header:pathEnd], b[pathEnd:end]})
		b = b[end:]
	}
	return specs, nil
}

// checkSpecs refuses what could succeed on no document. The syntax of paths is
// left for later, because clients expect that failure in the spec's own result.
func checkSpecs(op Op, specs []spec) *protocol.Error {
	if len(specs) == 0 {
		return protocol.Errorf(protocol.StatusBadCombination, "the command has no specs")
	}
	for i, s := range specs {
		err := s.check(op)
		if err == nil && i > 0 {
			err = s.checkAfter(specs[i-1])
		}
		if err != nil {
			return protocol.Errorf(err.Status, "spec %d: %s", i, err.Context)
		}
	}
	return nil
}

func (s spec) check(op Op) *protocol.Error {
	t, kind, known := traitsOf[s.op], "lookup", inXattr|binaryXattr
	belongs := t.has(looksUp)
	if op == Mutate {
		belongs, kind, known = t.has(mutates), "mutation", known|makeParents|expandMacros
	}
	switch {
	case !belongs:
		return protocol.Errorf(protocol.StatusBadCombination, "operation %s cannot be part of a %s", s.op, kind)
	case s.flags.has(binaryXattr) && (!s.flags.has(inXattr) || s.flags.has(expandMacros)):
		return protocol.Errorf(protocol.StatusBadXattrFlags, "the binary flag needs the xattr flag, and excludes macros")
	case s.flags.has(^known):
		return protocol.Invalidf("path flags 0x%02x have no meaning in a %s", s.flags&^known, kind)
	case t.has(wholeBody) && (len(s.path) > 0 || s.flags.has(inXattr)):
		return protocol.Invalidf("operation %s is about the whole body, and takes no path or xattr flag", s.op)
	case t.has(needsPath) && len(s.path) == 0:
		return protocol.Invalidf("operation %s needs a path", s.op)
	case t.has(needsValue) && len(s.value) == 0 && !s.flags.has(binaryXattr):
		return protocol.Invalidf("operation %s needs a value", s.op)
	case !t.has(needsValue|optionalValue) && len(s.value) > 0:
		return protocol.Invalidf("operation %s takes no value", s.op)
	case s.flags.has(inXattr):
		return s.checkXattr(op)
	case s.flags.has(expandMacros):
		return protocol.Errorf(protocol.StatusBadXattrFlags, "macros are expanded only in xattrs")
	case s.op == protocol.OpSubdocXattrToBody:
		return protocol.Errorf(protocol.StatusBadXattrFlags, "operation %s needs the xattr flag", s.op)
	}
	return nil
}

func (s spec) checkXattr(op Op) *protocol.Error {
	name, _ := splitXattrPath(s.path)
	if err := checkXattrName(name); err != nil {
		return err
	}
	if op == Mutate && isVirtual(name) {
		return protocol.Errorf(protocol.StatusVirtualXattrReadOnly, "%s is virtual, and can only be looked up", string(name))
	}
	if s.flags.has(expandMacros) && macroOf(s.value) == notMacro {
		start := bytes.Clone(s.value[:min(len(s.value), 64)])
		return protocol.Errorf(protocol.StatusUnknownMacro, "the value %#q is not a known macro", start)
	}
	return nil
}

func (s spec) checkAfter(previous spec) *protocol.Error {
	switch {
	case s.flags.has(inXattr) && !previous.flags.has(inXattr):
		return protocol.Errorf(protocol.StatusBadXattrOrder, "xattr specs must come before those about the body")
	case previous.op == protocol.OpDelete:
		return protocol.Errorf(protocol.StatusBadCombination, "nothing can follow the deletion of the document")
	}
	return nil
}
