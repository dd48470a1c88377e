package model

import (
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func withoutXattrs(d doc) doc { return doc{value: d.value, cas: d.cas, gone: d.gone} }

func valueAndCAS(d doc) doc { return doc{value: d.value, cas: d.cas} }

// checkGets reads every key of the active that it would not have to wait for.
func (w *world) checkGets() {
	w.checkKeys(w.active(), protocol.OpGet, func(n name) bool { return !w.blocked(keyLock(n, true)) })
}

func (w *world) checkKeys(s *site, op protocol.Opcode, chosen func(name) bool) {
	w.note("read %v key by key", s)
	names, got := w.names(chosen), docs{}
	var gets []*protocol.Packet
	for _, n := range names {
		gets = append(gets, s.kv.Keyed(op, n.collection, n.key))
	}
	s.kv.Post(gets...)
	for _, n := range names {
		if r := s.kv.Next(); r.Status != protocol.StatusNotFound {
			require.NoError(w.t, r.Err(), "%s of %v on %v", op, n, s)
			got[n] = doc{value: string(r.Value), cas: r.CAS}
		}
	}
	w.mustEqual(w.model.docs().at(w.now).where(chosen).shown(valueAndCAS), got, "what %s finds on %v", op, s)
}

// checkRangeScan reads a collection as the SDKs do. Each vbucket's scan shows the
// moment of its creation, whatever is written after.
func (w *world) checkRangeScan() {
	id := w.anyCollection()
	w.note("scan collection %s", id)
	for vb := range w.model.histories {
		want, got := w.model.histories[vb].last().docs.in(id).at(w.now), docs{}
		create := testbed.Text(protocol.OpScanCreate, fmt.Sprintf(`{"collection":"%s","range":{"start":"AA==","end":"/w=="}}`, id))
		create.VBucket = uint16(vb)
		if r := w.active().kv.Do(create); r.Status != protocol.StatusNotFound {
			require.NoError(w.t, r.Err(), "a scan of vbucket %d", vb)
			w.run(w.plainCommands(2, w.names(func(n name) bool { return n.collection == id }))...)
			got = w.finishScan(id, r.Value)
		}
		w.mustEqual(want.shown(withoutXattrs), got, "a scan of vbucket %d", vb)
	}
}

func (w *world) finishScan(id document.CollectionID, scan []byte) docs {
	const noLimits, headSize = 12, 4 + 4 + 8 + 8 + 1
	kv, got := w.active().kv, docs{}
	kv.Post(&protocol.Packet{Opcode: protocol.OpScanContinue, Extras: append(scan, make([]byte, noLimits)...)})
	for status := protocol.StatusOK; status != protocol.StatusScanComplete; {
		r := kv.Next()
		status = r.Status
		w.must(status == protocol.StatusOK || status == protocol.StatusScanComplete, "a scan without limits gets %v", r.Err())
		b := r.Value
		field := func() string {
			size, rest, err := protocol.CutLEB128(b)
			require.NoError(w.t, err)
			b = rest[size:]
			return string(rest[:size])
		}
		for len(b) > 0 {
			d := doc{gone: w.goneAt(binary.BigEndian.Uint32(b[4:])), cas: binary.BigEndian.Uint64(b[16:])}
			b = b[headSize:]
			n := name{id, field()}
			d.value = field()
			got[n] = d
		}
	}
	return got
}

// checkListing browses a collection as the console does.
func (w *world) checkListing() {
	const previewSize = 16 << 10
	id, limit, got := w.anyCollection(), pick(w.rng, 5, 1000), docs{}
	w.note("list collection %s", id)
	for start, more := []byte(nil), true; more; more = start != nil {
		var page struct {
			Documents []struct {
				Key, Text string
				CAS       uint64 `json:"cas,string"`
				Expiry    uint32
			}
			Next []byte `json:"next_base64"`
		}
		query := url.Values{"limit": {fmt.Sprint(limit)}, "start_base64": {base64.StdEncoding.EncodeToString(start)}}
		body := w.active().call(http.MethodGet, ownRoutes+"/collections/"+w.path(id)+"/documents?"+query.Encode(), "")
		require.NoError(w.t, json.Unmarshal([]byte(body), &page))
		for _, d := range page.Documents {
			got[name{id, d.Key}] = doc{value: d.Text, cas: d.CAS, gone: w.goneAt(d.Expiry)}
		}
		start = page.Next
	}
	preview := func(d doc) doc { return doc{value: d.value[:min(len(d.value), previewSize)], cas: d.cas, gone: d.gone} }
	w.mustEqual(w.model.docs().in(id).at(w.now).shown(preview), got, "the listing of collection %s", id)
}

// read is one get's outcome. Its CAS is zero if there was no document.
type read struct {
	name name
	cas  uint64
}

// checkReadsAmidCommits checks that one connection's reads, in the order sent,
// each saw a committed state, and none an earlier one than the read before.
func (w *world) checkReadsAmidCommits(reads []read, states []docs) {
	at := 0
	for _, r := range reads {
		from := at
		for at < len(states) && states[at][r.name].cas != r.cas {
			at++
		}
		w.must(at < len(states), "a command took effect out of order, or saw half a commit: %v has the CAS %d after a read that saw commit %d", r.name, r.cas, from)
	}
	w.seen["reads amid commits"] += len(reads)
}
