package protocol

import "encoding/binary"

// maxLEB128Size is the length of the largest 32-bit value.
const maxLEB128Size = 5

// AppendLEB128 appends the canonical, shortest encoding of v to b.
func AppendLEB128(b []byte, v uint32) []byte { return binary.AppendUvarint(b, uint64(v)) }

// CutLEB128 parts b into the number at its start and the rest. Only the
// shortest encoding is accepted, so that one key has one spelling.
func CutLEB128(b []byte) (uint32, []byte, error) {
	v, n := binary.Uvarint(b[:min(len(b), maxLEB128Size)])
	switch {
	case n <= 0:
		return 0, nil, Invalidf("the key's LEB128 collection ID has no stop byte within %d bytes", maxLEB128Size)
	case v>>32 != 0:
		return 0, nil, Invalidf("the key's LEB128 collection ID does not fit in 32 bits")
	case n > 1 && b[n-1] == 0:
		return 0, nil, Invalidf("the key's LEB128 collection ID is not in canonical (shortest) form")
	}
	return uint32(v), b[n:], nil
}
