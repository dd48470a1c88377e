package document

import (
	"encoding/json"
	"unicode/utf8"
)

// The flags by which Couchbase's SDKs know how to decode a value.
const (
	JSONFlags   = 0x02 << 24
	BinaryFlags = 0x03 << 24
	TextFlags   = 0x04 << 24
)

// FlagsOf returns the flags that tell an SDK the value's format.
func FlagsOf(value []byte) uint32 {
	switch {
	case !utf8.Valid(value):
		return BinaryFlags
	case json.Valid(value):
		return JSONFlags
	}
	return TextFlags
}
