package kv

import (
	"github.com/golang/snappy"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// ParseKey parts a packet's key, which starts with a collection ID if the
// connection has negotiated collections, and checks it.
func ParseKey(key []byte, prefixed bool) (document.CollectionID, []byte, error) {
	var id uint32
	if prefixed && len(key) > 0 {
		var err error
		if id, key, err = protocol.CutLEB128(key); err != nil {
			return 0, nil, err
		}
	}
	return document.CollectionID(id), key, CheckKey(document.CollectionID(id), key)
}

// Inflate returns a packet's value without compression. It refuses one of more
// than limit bytes before it allocates them.
func Inflate(value []byte, datatype document.Datatype, limit int) ([]byte, error) {
	size, compressed := len(value), datatype&document.Snappy != 0
	var err error
	if compressed {
		size, err = snappy.DecodedLen(value)
	}
	if err == nil && size > limit {
		return nil, protocol.Errorf(protocol.StatusTooBig, "the value has %d bytes; the limit is %d", size, limit)
	}
	// Decode allocates the claimed size first, and 3 bytes of snappy give at most 64.
	const mostExpansion = 22
	if err == nil && size > mostExpansion*len(value) {
		err = snappy.ErrCorrupt
	}
	if err == nil && compressed {
		value, err = snappy.Decode(nil, value)
	}
	if err != nil {
		return nil, protocol.Invalidf("the datatype says snappy, but the value is not: %v", err)
	}
	return value, nil
}
