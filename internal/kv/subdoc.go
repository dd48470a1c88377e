package kv

import (
	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/internal/protocol"
)

// Subdoc is the parsed body of a sub-document command.
type Subdoc struct{}

var errNoSubdoc = protocol.Errorf(protocol.StatusNotSupported, "sub-document commands are not supported")

// ParseSubdoc fills cmd from a sub-document request.
func ParseSubdoc(_ *Command, _ protocol.Opcode, _, _ []byte) error { return errNoSubdoc }

func lookup(*Command, *document.Item, *Env, *Result) *protocol.Error { return errNoSubdoc }

func mutate(*Command, *document.Item, *Env, *Result) (document.Item, *protocol.Error) {
	return document.Item{}, errNoSubdoc
}
