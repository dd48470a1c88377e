package memtext

import (
	"encoding/binary"
	"strconv"
	"strings"

	"github.com/settee/settee/internal/model/protocol"
)

// returned has the flags that each meta command answers, after a success and otherwise.
var returned = [...]struct{ success, otherwise string }{
	metaGot:     {"cfkOst", "kO"},
	metaStored:  {"ckOs", "ckO"},
	metaDeleted: {"kO", "kO"},
	metaCounted: {"ckOt", "kO"},
}

func (a *answer) wordMeta(out []byte, r *protocol.Packet) (_, value []byte) {
	doc := protocol.MetaReply{Size: a.size}
	if r.Status != protocol.StatusOK {
		code := a.metaRefusal(r)
		switch {
		case code == "":
			return append(append(out, failure(r)...), lineEnd...), nil
		case code == "EN" && a.given.has('q'):
			return out, nil
		}
		return append(a.appendFlags(append(out, code...), returned[a.kind].otherwise, &doc, 0), lineEnd...), nil
	}
	if len(r.Extras) == protocol.MetaReplySize {
		doc = protocol.MetaReplyOf(r.Extras)
	}
	if a.given.has('q') && a.kind != metaGot && (a.kind != metaCounted || doc.Facts&protocol.MetaCreated == 0) {
		return out, nil
	}
	switch {
	case !a.given.has('v'):
	case a.kind == metaCounted:
		value = strconv.AppendUint(nil, binary.BigEndian.Uint64(r.Value), 10)
	case a.kind == metaGot && a.cas != r.CAS: // or the client has this version already
		value = r.Value
	}
	if value == nil {
		out = append(out, "HD"...)
	} else {
		out = appendNumber(out, "VA ", uint64(len(value)))
	}
	out = a.appendFlags(out, returned[a.kind].success, &doc, r.CAS)
	if a.kind == metaGot && doc.Facts&protocol.MetaWon != 0 {
		out = append(out, " W"...)
	} else if a.kind == metaGot && doc.Facts&protocol.MetaClaimed != 0 {
		out = append(out, " Z"...)
	}
	return append(out, lineEnd...), value
}

// metaRefusal returns the code for a status, or "" if that is an error.
func (a *answer) metaRefusal(r *protocol.Packet) string {
	switch missing := r.Status == protocol.StatusNotFound; {
	case missing && a.kind == metaGot:
		return "EN"
	case notStored(r) || (missing && a.kind == metaStored && !a.withCAS):
		return "NS"
	case missing:
		return "NF"
	case r.Status == protocol.StatusExists && a.kind != metaGot && a.given.has('C'):
		return "EX"
	}
	return ""
}

// appendFlags answers those of the command's flags that are wanted, in their order.
func (a *answer) appendFlags(out []byte, wanted string, doc *protocol.MetaReply, cas uint64) []byte {
	flags, ttl := a.flags, doc.OldTTL
	for flag := flags.next(); len(flag) > 0; flag = flags.next() {
		if flag[0] == 'T' || (flag[0] == 'N' && doc.Facts&protocol.MetaCreated != 0) {
			ttl = doc.TTL // a t before this flag shows what was before its effect
		}
		if strings.IndexByte(wanted, flag[0]) < 0 {
			continue
		}
		switch flag[0] {
		case 'c':
			out = appendNumber(out, " c", cas)
		case 'f':
			out = appendNumber(out, " f", uint64(doc.Flags))
		case 's':
			out = appendNumber(out, " s", uint64(doc.Size))
		case 't':
			if ttl == protocol.Forever {
				out = append(out, " t-1"...)
			} else {
				out = appendNumber(out, " t", uint64(ttl))
			}
		case 'O':
			out = append(append(out, ' '), flag...)
		case 'k':
			if out = append(append(out, " k"...), a.key...); a.given.has('b') {
				out = append(out, " b"...)
			}
		}
	}
	return out
}
