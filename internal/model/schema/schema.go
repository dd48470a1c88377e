// Package schema holds settee's FlatBuffers tables. The .fbs files are the
// source; `make generate` rewrites the _generated.go files from them.
package schema

import (
	"errors"
	"slices"
	"sync"

	flatbuffers "github.com/google/flatbuffers/go"
)

// ErrMalformed reports bytes that are not the table they were read as.
var ErrMalformed = errors.New("malformed FlatBuffers table")

// Table is the plain form of a table: one of the generated types ending in T.
type Table interface {
	Pack(*flatbuffers.Builder) flatbuffers.UOffsetT
}

var builders = sync.Pool{New: func() any { return flatbuffers.NewBuilder(256) }}

// Encode returns a buffer whose root is t.
func Encode(t Table) []byte {
	const largestKept = 64 << 10
	b := builders.Get().(*flatbuffers.Builder)
	b.Reset()
	b.Finish(t.Pack(b))
	if len(b.Bytes) > largestKept {
		return b.FinishedBytes()
	}
	defer builders.Put(b)
	return slices.Clone(b.FinishedBytes())
}

// Decode reads buf with root, a generated GetRootAs function. Strings and byte
// vectors in the result point into buf.
//
// FlatBuffers has no verifier for Go: its readers index the buffer and panic
// when an offset is wrong. Decode turns that into ErrMalformed.
func Decode[T any, R interface{ UnPack() *T }](buf []byte, root func([]byte, flatbuffers.UOffsetT) R) (t *T, err error) {
	defer func() {
		if recover() != nil {
			t, err = nil, ErrMalformed
		}
	}()
	r := root(slices.Clip(buf), 0)
	if vectorLength(r) > len(buf) { // or UnPack would allocate whatever it claims
		return nil, ErrMalformed
	}
	return r.UnPack(), nil
}

func vectorLength(table any) int {
	switch t := table.(type) {
	case interface{ EntriesLength() int }:
		return t.EntriesLength()
	case *ScopeMetadata:
		return t.LocksLength()
	case *Applied:
		return t.MembersLength()
	}
	return 0
}
