package model

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func post(conn *testbed.Conn, batch []*command) {
	var packets []*protocol.Packet
	for i, c := range batch {
		c.packet.Opaque, packets = uint32(i), append(packets, c.packet)
	}
	conn.Post(packets...)
}

// run sends plain commands in one piece, and settles them in that order.
func (w *world) run(batch ...*command) {
	w.t.Helper()
	post(w.active().kv, batch)
	for _, c := range batch {
		w.settle(c, w.active().kv.Next())
	}
}

// plainCommands returns up to that many that no transaction holds up.
func (w *world) plainCommands(most int, names []name) (batch []*command) {
	for range min(most, most*len(names)) {
		if c := w.anyCommand(pick(w.rng, names...)); !w.blocked(keyLock(c.name, !c.writes)) {
			batch = append(batch, c)
		}
	}
	return batch
}

func anyName(name) bool { return true }

func (w *world) runCommand() { w.run(w.plainCommands(1, w.names(anyName))...) }

func (w *world) runPipeline() {
	w.note("a pipeline")
	w.run(w.plainCommands(2+w.rng.IntN(20), w.some(1+w.rng.IntN(12), w.names(anyName)))...)
}

// runUnordered sends one command for each of some keys, and learns their order
// from their seqnos.
func (w *world) runUnordered() {
	w.note("unordered commands")
	var batch []*command
	for _, n := range w.some(2+w.rng.IntN(12), w.names(w.free)) {
		if c := w.anyCommand(n); c.packet.Opcode != protocol.OpTouch { // which is not told its seqno
			batch = append(batch, c)
		}
	}
	conn := w.active().connect(protocol.FeatureUnordered)
	defer hangUp(conn)
	post(conn, batch)
	var replies []protocol.Packet
	for range batch {
		r := conn.Next()
		w.must(!slices.ContainsFunc(replies, func(other protocol.Packet) bool { return other.Opaque == r.Opaque }), "a command is answered twice")
		replies = append(replies, r)
	}
	slices.SortFunc(replies, func(a, b protocol.Packet) int {
		return cmp.Or(cmp.Compare(tokenIn(a), tokenIn(b)), cmp.Compare(a.Opaque, b.Opaque))
	})
	for _, r := range replies {
		w.settle(batch[r.Opaque], r)
	}
}

// lockDocument holds a document by get-and-lock against a plain write and a
// transaction's, and then lets go in one of the three ways.
func (w *world) lockDocument() {
	for _, n := range w.some(1, w.names(func(n name) bool { return w.free(n) && w.model.doc(n).at(w.now) != doc{} })) {
		w.note("get and lock %v", n)
		kv, old := w.active().kv, w.model.doc(n)
		locked := kv.OK(w.keyed(protocol.OpGetAndLock, n, binary.BigEndian.AppendUint32(nil, 30), ""))
		w.must(string(locked.Value) == old.value, "get and lock of %v, which is %v, gets %.40q", n, old, locked.Value)
		kv.Expect(protocol.StatusLocked, w.set(n).packet)
		tx := w.begin(keyLock(n, false))
		tx.conn.Expect(protocol.StatusLocked, w.remove(n).packet)
		w.commit(tx)
		switch w.rng.IntN(4) {
		case 0:
			w.passHour()
		case 1:
			unlock := w.keyed(protocol.OpUnlock, n, nil, "")
			unlock.CAS = locked.CAS
			kv.OK(unlock)
		default:
			c := w.set(n)
			opening := *c.packet
			opening.CAS = locked.CAS
			w.settle(c, kv.Do(&opening))
		}
		w.run(w.get(n))
	}
}

// crowdCache writes more to one vbucket than the smaller caches hold, uses
// it, and makes it small again.
func (w *world) crowdCache() {
	const crowd, size = 4, 160 << 10
	vb := w.rng.IntN(len(w.model.histories))
	w.note("crowd the cache of vbucket %d", vb)
	names := w.some(crowd, w.names(func(n name) bool { return w.free(n) && w.model.vbucketOf(n) == vb }))
	before := w.active().stat("evictions")
	for _, n := range names {
		c := w.setSized(n, size)
		testbed.Durable(c.packet) // a dirty item is never evicted
		w.run(c)
	}
	if w.rng.IntN(3) == 0 { // into blob files, so that a write fetches only the head
		w.compact()
	}
	for _, n := range names {
		w.run(pick(w.rng, w.get, w.get, w.add, w.replace, w.remove)(n), w.set(n))
	}
	w.seen["evictions"] += w.active().stat("evictions") - before
}

// awaitPersistence sees that plain writes reach the disk unasked, as the SDKs' PersistTo does.
func (w *world) awaitPersistence() {
	vb := w.rng.IntN(len(w.model.histories))
	w.note("wait until vbucket %d is persisted", vb)
	observe := &protocol.Packet{Opcode: protocol.OpObserveSeqno, VBucket: uint16(vb), Value: protocol.AppendUint64s(nil, w.model.branches[vb])}
	testbed.Eventually(w.t, "plain writes are on disk", func() bool {
		const persistedAt = 1 + 2 + 8
		return seqnoIn(w.active().kv.OK(observe).Value[persistedAt:]) >= w.model.histories[vb].reached()
	})
	w.promise(vb)
}

// writeOverHTTP puts or deletes a document under a condition that holds or not.
func (w *world) writeOverHTTP() {
	for _, n := range w.some(1, w.names(w.free)) {
		old, next := w.model.doc(n).at(w.now), doc{}
		method, want, exists := http.MethodDelete, http.StatusNoContent, old != (doc{})
		if !w.oneIn(3) {
			method, want, next = http.MethodPut, http.StatusOK, doc{value: w.value(0), gone: w.capped(n, 0)}
		}
		header, tag, holds := "If-Match", fmt.Sprintf(`"%d"`, old.cas), exists
		switch w.rng.IntN(4) {
		case 0:
			header, tag, holds = "If-None-Match", "*", !exists
		case 1:
			tag, holds = `"1"`, false
		}
		switch {
		case !exists && method == http.MethodDelete:
			want = http.StatusNotFound
		case !holds:
			want = http.StatusPreconditionFailed
		case !exists:
			want = http.StatusCreated
		}
		w.note("%s %v over HTTP, with %s: %s", method, n, header, tag)
		address := "http://" + w.active().HTTP + ownRoutes + "/collections/" + w.path(n.collection) + "/documents/" + url.PathEscape(n.key)
		request, err := http.NewRequestWithContext(w.t.Context(), method, address, strings.NewReader(next.value))
		require.NoError(w.t, err)
		request.Close = true
		request.SetBasicAuth(testbed.User, testbed.Password)
		request.Header.Set(header, tag)
		response, err := http.DefaultClient.Do(request)
		require.NoError(w.t, err)
		require.NoError(w.t, response.Body.Close())
		w.must(response.StatusCode == want, "%s of %v, which is %v, gets %d and not %d", method, n, old, response.StatusCode, want)
		if want >= http.StatusBadRequest {
			return
		}
		if method == http.MethodPut {
			_, err = fmt.Sscanf(response.Header.Get("ETag"), `"%d"`, &next.cas)
			require.NoError(w.t, err)
		}
		w.model.record(change{writes: docs{n: next}}, w.now)
		w.promise(w.model.vbucketOf(n))
	}
}
