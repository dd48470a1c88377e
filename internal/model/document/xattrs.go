package document

import (
	"bytes"
	"encoding/binary"
	"errors"
	"iter"
)

// Xattrs holds an item's extended attributes as the protocol lays them out,
// less the leading total length: for each, a big-endian u32 length, the name,
// a zero byte, the value and a zero byte. It is never changed in place.
type Xattrs []byte

// errBadXattrs reports bytes that are not a list of xattrs.
var errBadXattrs = errors.New("malformed extended attributes")

// SplitXattrs parts a value whose datatype has the Xattr bit into its xattrs
// and its body.
func SplitXattrs(value []byte) (Xattrs, []byte, error) {
	if len(value) < 4 || uint64(binary.BigEndian.Uint32(value)) > uint64(len(value)-4) {
		return nil, nil, errBadXattrs
	}
	end := 4 + int(binary.BigEndian.Uint32(value))
	x := Xattrs(value[4:end:end])
	for rest := x; len(rest) > 0; {
		var ok bool
		if _, _, rest, ok = rest.cut(); !ok {
			return nil, nil, errBadXattrs
		}
	}
	return x, value[end:], nil
}

// AppendTo appends the xattrs to b as they precede a body on the wire.
func (x Xattrs) AppendTo(b []byte) []byte {
	return append(binary.BigEndian.AppendUint32(b, uint32(len(x))), x...)
}

func (x Xattrs) cut() (name, value []byte, rest Xattrs, ok bool) {
	if len(x) < 4 || uint64(binary.BigEndian.Uint32(x)) > uint64(len(x)-4) {
		return nil, nil, nil, false
	}
	end := 4 + int(binary.BigEndian.Uint32(x))
	name, value, ok = bytes.Cut(x[4:end], []byte{0})
	if !ok || len(name) == 0 || len(value) == 0 || value[len(value)-1] != 0 {
		return nil, nil, nil, false
	}
	return name, value[: len(value)-1 : len(value)-1], x[end:], true
}

// All yields each name and value, in order.
func (x Xattrs) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		for rest := x; len(rest) > 0; {
			name, value, next, ok := rest.cut()
			if !ok || !yield(name, value) {
				return
			}
			rest = next
		}
	}
}

// Get returns the value of the named xattr.
func (x Xattrs) Get(name []byte) ([]byte, bool) {
	for n, value := range x.All() {
		if bytes.Equal(n, name) {
			return value, true
		}
	}
	return nil, false
}

// With returns the xattrs with name set to value, or removed if value is nil.
func (x Xattrs) With(name, value []byte) Xattrs {
	var out Xattrs
	for n, v := range x.All() {
		if bytes.Equal(n, name) {
			v, value = value, nil
		}
		if v != nil {
			out = out.add(n, v)
		}
	}
	if value != nil {
		out = out.add(name, value)
	}
	return out
}

// System returns the xattrs whose names start with an underscore. They outlive
// a replacement or deletion of the document.
func (x Xattrs) System() Xattrs {
	var out Xattrs
	for name, value := range x.All() {
		if name[0] == '_' {
			out = out.add(name, value)
		}
	}
	return out
}

func (x Xattrs) add(name, value []byte) Xattrs {
	x = binary.BigEndian.AppendUint32(x, uint32(len(name)+len(value)+2))
	return append(append(append(append(x, name...), 0), value...), 0)
}
