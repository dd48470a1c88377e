package kv

import (
	"bytes"
	"fmt"
	"math/bits"

	"github.com/settee/settee/internal/engine/subdoc"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// macro is a spec's value that the server replaces with a fact about the write.
type macro uint8

const (
	notMacro      macro = iota
	casMacro            // of the new version
	seqnoMacro          // of the new version
	checksumMacro       // of the new body
	documentMacro       // all or part of the old version's $document
)

const documentMacroPrefix, macroSuffix = `"${$document`, `}"`

func macroOf(value []byte) macro {
	switch string(value) {
	case `"${Mutation.CAS}"`:
		return casMacro
	case `"${Mutation.seqno}"`:
		return seqnoMacro
	case `"${Mutation.value_crc32c}"`:
		return checksumMacro
	}
	if bytes.HasPrefix(value, []byte(documentMacroPrefix)) && bytes.HasSuffix(value, []byte(macroSuffix)) {
		return documentMacro
	}
	return notMacro
}

// macros holds what one command's macros expand to. Only the facts that its
// specs ask for are filled in.
type macros struct {
	cas          document.CAS
	seqno        document.Seqno
	document     []byte
	usesChecksum bool
	checksum     uint32
}

var errSeqnoUnknown = protocol.Errorf(protocol.StatusNotSupported,
	"${Mutation.seqno} cannot be used inside a transaction, whose writes get their seqnos at the commit")

// macrosFor gathers the facts for specs that are about to change cur. The
// checksum is a guess that the body will stay as it is.
func macrosFor(specs []spec, cur *document.Item, env *Env) (macros, *protocol.Error) {
	var m macros
	for _, s := range specs {
		if !s.flags.has(expandMacros) {
			continue
		}
		switch kind := macroOf(s.value); {
		case kind == casMacro && m.cas == 0:
			m.cas = env.Clock.Next(env.Now)
		case kind == seqnoMacro:
			if m.seqno = env.Seqno; m.seqno == 0 {
				return m, errSeqnoUnknown
			}
		case kind == checksumMacro && !m.usesChecksum:
			m.usesChecksum, m.checksum = true, checksum(cur.Value)
		case kind == documentMacro && m.document == nil:
			m.document = describe(cur, cur.CAS, env.UUID)
		}
	}
	return m, nil
}

// expand returns the JSON value that a macro stands for.
func (m *macros) expand(value []byte) ([]byte, protocol.Status) {
	switch macroOf(value) {
	case casMacro:
		// Clients swap these bytes back, though not those of $document.CAS.
		return fmt.Appendf(nil, `"0x%016x"`, bits.ReverseBytes64(uint64(m.cas))), protocol.StatusOK
	case seqnoMacro:
		return fmt.Appendf(nil, `"0x%016x"`, m.seqno), protocol.StatusOK
	case checksumMacro:
		return fmt.Appendf(nil, `"0x%08x"`, m.checksum), protocol.StatusOK
	}
	steps := value[len(documentMacroPrefix) : len(value)-len(macroSuffix)]
	if field, status := subdoc.Get(holderOf(m.document), holderPath(steps)); status == protocol.StatusOK {
		return field, status
	}
	return nil, protocol.StatusUnknownVirtualMacro
}
