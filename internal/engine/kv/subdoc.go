package kv

import (
	"encoding/binary"
	"slices"

	"github.com/settee/settee/internal/model/protocol"
)

// Subdoc is what a sub-document command says outside its Value. The specs stay
// in Value, and are decoded again when the command runs: that costs a few
// nanoseconds each, and keeps every Command small and free to be copied.
type Subdoc struct {
	opcode    protocol.Opcode
	flags     docFlags
	setsFlags bool // Command.Flags replaces the document's

	// A single-path command has its spec's header in the extras.
	pathFlags pathFlags
	pathSize  uint16
}

func (s Subdoc) singlePath() bool {
	return s.opcode != protocol.OpSubdocLookup && s.opcode != protocol.OpSubdocMutate
}

// docFlags modify a whole sub-document command.
type docFlags uint8

const (
	upsertDoc       docFlags = 0x01 // create the document if it is missing
	insertDoc       docFlags = 0x02 // create it, and fail if it is not missing
	accessDeleted   docFlags = 0x04 // a tombstone does not count as missing
	createAsDeleted docFlags = 0x08 // what is created is a tombstone
	reviveDoc       docFlags = 0x10 // turn a tombstone into a document
	readReplica     docFlags = 0x20
)

func (f docFlags) has(some docFlags) bool { return f&some != 0 }

// ParseSubdoc fills cmd from a multi-path or single-path sub-document request.
// The caller has set cmd.CAS. An error is a *protocol.Error.
func ParseSubdoc(cmd *Command, opcode protocol.Opcode, extras, value []byte) error {
	if err := parseSubdoc(cmd, opcode, extras, value); err != nil {
		return err
	}
	return nil
}

// AsksForReplica reports whether a lookup's extras do, before it is parsed.
func AsksForReplica(extras []byte) bool {
	return (len(extras) == 1 || len(extras) == 4) && docFlags(extras[len(extras)-1]).has(readReplica)
}

func parseSubdoc(cmd *Command, opcode protocol.Opcode, extras, value []byte) *protocol.Error {
	switch {
	case opcode < protocol.OpSubdocGet || opcode > protocol.OpSubdocCount:
		return protocol.Errorf(protocol.StatusUnknownCommand, "%s is not a sub-document command", opcode)
	case opcode == protocol.OpSubdocLookup || traitsOf[opcode].has(looksUp):
		cmd.Op = Lookup
	default:
		cmd.Op = Mutate
	}
	cmd.Value, cmd.Expiry, cmd.Flags, cmd.Subdoc = value, 0, 0, Subdoc{opcode: opcode}
	if !parseExtras(cmd, extras) {
		return protocol.Invalidf("command %s cannot have %d bytes of extras", opcode, len(extras))
	}
	cmd.Replica = cmd.Subdoc.flags.has(readReplica)
	if err := checkDocFlags(cmd); err != nil {
		return err
	}
	var room [maxSpecs]spec
	specs, err := decodeSpecs(room[:0], cmd)
	if err != nil {
		return err
	}
	return checkSpecs(cmd.Op, specs)
}

// parseExtras reads the fields below. Only the total length says which are there.
//
//	path length 2, path flags 1   in every single-path command
//	expiry 4                      optional, in a mutation
//	user flags 4                  optional after that, in a multi-path mutation
//	document flags 1              optional
func parseExtras(cmd *Command, b []byte) bool {
	sub := &cmd.Subdoc
	if sub.singlePath() {
		if len(b) < 3 {
			return false
		}
		sub.pathSize, sub.pathFlags, b = binary.BigEndian.Uint16(b), pathFlags(b[2]), b[3:]
	}
	if cmd.Op == Mutate && len(b) >= 4 {
		cmd.Expiry, b = binary.BigEndian.Uint32(b), b[4:]
	}
	if sub.opcode == protocol.OpSubdocMutate && len(b) >= 4 {
		cmd.Flags, sub.setsFlags, b = binary.BigEndian.Uint32(b), true, b[4:]
	}
	if len(b) == 1 {
		sub.flags = docFlags(b[0])
	}
	return len(b) <= 1
}

func checkDocFlags(cmd *Command) *protocol.Error {
	f, known := cmd.Subdoc.flags, accessDeleted|readReplica
	if cmd.Op == Mutate {
		known = upsertDoc | insertDoc | accessDeleted | createAsDeleted | reviveDoc
	}
	switch {
	case f.has(^known):
		return protocol.Invalidf("document flags 0x%02x have no meaning in command %s", f&^known, cmd.Subdoc.opcode)
	case f.has(insertDoc) && f.has(upsertDoc):
		return protocol.Invalidf("the document flags ask for both insert and upsert")
	case f.has(insertDoc) && cmd.CAS != 0:
		return protocol.Invalidf("an insert cannot have a CAS")
	case f.has(reviveDoc) && f.has(insertDoc|createAsDeleted):
		return protocol.Invalidf("revive cannot be combined with insert or create-as-deleted")
	case f.has(reviveDoc) && !f.has(accessDeleted):
		return protocol.Invalidf("revive needs the access-deleted flag")
	}
	return nil
}

// Counts reports whether a sub-document mutation has a counter, whose value it returns.
func (cmd *Command) Counts() bool {
	if cmd.Op != Mutate {
		return false
	}
	var room [maxSpecs]spec
	return slices.ContainsFunc(mustDecodeSpecs(room[:0], cmd), func(s spec) bool { return s.op == protocol.OpSubdocCounter })
}

// mustDecodeSpecs is decodeSpecs for a command that ParseSubdoc has accepted.
func mustDecodeSpecs(specs []spec, cmd *Command) []spec {
	specs, err := decodeSpecs(specs, cmd)
	if err != nil {
		panic("kv: the command's value changed after ParseSubdoc: " + err.Context)
	}
	return specs
}
