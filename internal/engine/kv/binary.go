package kv

import (
	"bytes"
	"encoding/base64"

	"github.com/settee/settee/internal/model/protocol"
)

// Xattrs are JSON, so bytes in one, such as a binary document that a client-side
// transaction has staged, are kept as a string. Clients that do not ask for bytes
// see that string, in Couchbase's spelling.
const binaryPrefix, binarySuffix = `"cb-content-base64-encoded:`, `"`

func wrapBinary(value []byte) []byte {
	return append(base64.StdEncoding.AppendEncode([]byte(binaryPrefix), value), binarySuffix...)
}

// unwrapBinary is the inverse of wrapBinary, for any JSON value. Couchbase has a
// status of its own for one that is not wrapped, which its C++ SDK does not know.
func unwrapBinary(value []byte) ([]byte, protocol.Status) {
	if text, ok := bytes.CutPrefix(value, []byte(binaryPrefix)); ok {
		if raw, err := base64.StdEncoding.AppendDecode(nil, bytes.TrimSuffix(text, []byte(binarySuffix))); err == nil {
			return raw, protocol.StatusOK
		}
	}
	return nil, protocol.StatusPathMismatch
}
