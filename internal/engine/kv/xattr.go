package kv

import (
	"bytes"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/settee/settee/internal/model/protocol"
)

const maxXattrNameSize = 15

// splitXattrPath parts a path into the xattr's name and the steps within its
// value. Backticks have no meaning in the name.
func splitXattrPath(path []byte) (name, steps []byte) {
	if i := bytes.IndexAny(path, ".["); i >= 0 {
		return path[:i], path[i:]
	}
	return path, nil
}

func isVirtual(name []byte) bool { return name[0] == '$' }

// CheckXattrName refuses a name that no stored xattr can have.
func CheckXattrName(name []byte) error {
	if err := checkXattrName(name); err != nil {
		return err
	}
	if _, steps := splitXattrPath(name); steps != nil || isVirtual(name) {
		return protocol.Errorf(protocol.StatusBadXattr, "the xattr's name %q starts with $, or has a . or a [", string(name))
	}
	return nil
}

func checkXattrName(name []byte) *protocol.Error {
	const reserved = "!\"#%&'()*+,-/:;<=>?@\\]^`{|}~\x7f"
	var flaw string
	switch {
	case len(name) == 0 || len(name) > maxXattrNameSize:
		return protocol.Errorf(protocol.StatusBadXattr, "the xattr's name has %d bytes; it must have 1 to %d", len(name), maxXattrNameSize)
	case name[0] < ' ' || strings.IndexByte(reserved, name[0]) >= 0:
		flaw = "starts with a reserved character"
	case string(name) == "_" || string(name) == "$":
		flaw = "is only a prefix"
	case !utf8.Valid(name) || bytes.IndexByte(name, 0) >= 0:
		flaw = "is not UTF-8 without zero bytes"
	default:
		return nil
	}
	return protocol.Errorf(protocol.StatusBadXattr, "the xattr's name %q %s", string(name), flaw)
}

// A spec about an xattr runs on a holder: an object with that xattr as its only
// member, or with none. Creating, replacing and removing a whole xattr are then
// ordinary edits with the ordinary statuses. The member is always called x, as an
// xattr's name may have bytes that a path or JSON would need escaped.
const holderPrefix = `{"x":`

// holderOf returns the holder of an xattr's value, which is nil if it is missing.
func holderOf(value []byte) []byte {
	if value == nil {
		return []byte("{}")
	}
	return slices.Concat([]byte(holderPrefix), value, []byte("}"))
}

// holderPath returns the path in a holder of the steps within its xattr.
func holderPath(steps []byte) []byte { return slices.Concat([]byte("x"), steps) }

// heldBy is the inverse of holderOf.
func heldBy(holder []byte) []byte {
	if value, ok := bytes.CutPrefix(holder, []byte(holderPrefix)); ok {
		return value[:len(value)-1]
	}
	return nil
}
