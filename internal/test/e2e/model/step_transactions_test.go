package model

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/internal/test/testbed"
)

const mostTransactions = 3

// transaction is an open one. It stays open across steps of every other kind.
type transaction struct {
	id    int
	conn  *testbed.Conn
	locks []lock
	// asOf is when it got its locks. Nothing expires for it after that.
	asOf    hour
	writes  docs
	spilled bool
}

func (tx *transaction) String() string { return fmt.Sprint("transaction ", tx.id) }

func (tx *transaction) mayRead(n name) bool {
	return slices.ContainsFunc(tx.locks, func(l lock) bool { return l.covers(n) })
}

func (tx *transaction) mayWrite(n name) bool {
	return slices.ContainsFunc(tx.locks, func(l lock) bool { return l.covers(n) && !l.shared })
}

func anyTransaction(*transaction) bool { return true }

// view returns the documents as a transaction sees them.
func (w *world) view(tx *transaction) docs { return w.model.docs().with(tx.writes).at(tx.asOf) }

// askForLocks sends a begin. Its reply is for granted to take.
func (w *world) askForLocks(locks ...lock) *transaction {
	tx := &transaction{id: w.unique(), conn: w.active().connect(), locks: locks, writes: docs{}}
	w.note("%v asks for %v", tx, locks)
	tx.conn.Post(beginPacket(time.Hour, locks))
	return tx
}

func (w *world) granted(tx *transaction) *transaction {
	r := tx.conn.Next()
	require.NoError(w.t, r.Err(), "the begin of %v", tx)
	tx.asOf, w.transactions = w.now, append(w.transactions, tx)
	return tx
}

func (w *world) begin(locks ...lock) *transaction { return w.granted(w.askForLocks(locks...)) }

func (w *world) runIn(tx *transaction, batch ...*command) {
	w.t.Helper()
	post(tx.conn, batch)
	view := w.view(tx)
	for _, c := range batch {
		r := tx.conn.Next()
		if !tx.mayRead(c.name) || (c.writes && !tx.mayWrite(c.name)) {
			w.must(r.Status == protocol.StatusForbidden, "%s of %v is outside the locks of %v, and gets %#x", c.packet.Opcode, c.name, tx, uint16(r.Status))
		} else if next, changed := w.judge(tx.String(), c, view[c.name], r); changed {
			tx.writes[c.name], view[c.name] = next, next
		}
	}
}

func (w *world) beginTransaction() {
	if locks := w.anyLocks(); len(locks) > 0 && len(w.transactions) < mostTransactions {
		w.work(w.begin(locks...))
	}
}

// anyOpen calls do with an open transaction, which it begins if need be.
func (w *world) anyOpen(do func(*transaction)) {
	if len(w.transactions) == 0 {
		w.beginTransaction()
	}
	do(pick(w.rng, w.transactions...))
}

func (w *world) workInTransaction() { w.anyOpen(w.work) }

func (w *world) work(tx *transaction) {
	for range 1 + w.rng.IntN(6) {
		switch l := pick(w.rng, tx.locks...); {
		case !l.single() && w.oneIn(2):
			w.scanIn(tx, l)
		case !l.single() && !l.shared && w.oneIn(2):
			w.deleteRange(tx, l)
		case w.oneIn(12):
			w.runIn(tx, w.anyCommand(pick(w.rng, w.names(anyName)...)))
		default:
			w.runIn(tx, w.anyCommand(pick(w.rng, w.names(tx.mayRead)...)))
		}
	}
}

// scanIn reads a range in pages of a random size.
func (w *world) scanIn(tx *transaction, l lock) {
	w.note("%v scans %v", tx, l)
	got, rest, limit := docs{}, l, pick(w.rng, 2, 1000)
	for more := true; more; {
		members := fmt.Sprintf(`%s,"limit":%d`, rest.members(), limit)
		r := tx.conn.OK(testbed.Text(protocol.OpTxnScan, "{"+members+"}"))
		for ; len(r.Key) > 0; r = tx.conn.Next() {
			n := name{l.collection, string(r.Key)}
			w.must(rest.covers(n), "a scan of %v gives %v", rest, n)
			got[n] = doc{value: string(r.Value), cas: r.CAS, gone: w.goneAt(binary.BigEndian.Uint32(r.Extras[4:]))}
			rest.start = n.key + "!" // before every longer key
		}
		more = strings.Contains(string(r.Value), `"more":true`)
	}
	diff := w.view(tx).where(l.covers).shown(withoutXattrs).diff(got, tx.asOf)
	w.must(diff == "", "the scan of %v differs from the model:\n%s", tx, diff)
}

func (w *world) deleteRange(tx *transaction, l lock) {
	w.note("%v deletes %v", tx, l)
	doomed := w.view(tx).where(l.covers)
	r := tx.conn.OK(testbed.Text(protocol.OpTxnDeleteRange, "{"+l.members()+"}"))
	require.JSONEq(w.t, fmt.Sprintf(`{"deleted":%d}`, len(doomed)), string(r.Value))
	for n := range doomed {
		tx.writes[n] = doc{}
	}
}

func (w *world) spillTransaction() { w.anyOpen(w.spill) }

// spill outgrows the buffer, and takes a few ordinary writes to disk with it. The
// large values seldom stay, as every later check would have to read them.
func (w *world) spill(tx *transaction) {
	names := w.some(2+w.rng.IntN(6), w.names(tx.mayWrite))
	if len(names) == 0 {
		return
	}
	for _, n := range names {
		w.runIn(tx, w.anyCommand(n))
	}
	large := names[:min(2, len(names))]
	for _, n := range large {
		w.runIn(tx, w.setSized(n, undo.Threshold/len(large)))
	}
	w.runIn(tx, pick(w.rng, w.set, w.set, w.remove)(large[0]))
	if !w.oneIn(8) {
		w.runIn(tx, pick(w.rng, w.set, w.set, w.remove)(large[len(large)-1]))
	}
	tx.spilled = true
	w.seen["spills"]++
}

func (w *world) spilling() bool {
	return slices.ContainsFunc(w.transactions, func(tx *transaction) bool { return tx.spilled })
}

func (w *world) endTransaction() {
	if len(w.transactions) > 0 {
		w.end(pick(w.rng, w.transactions...))
	}
}

func (w *world) endTransactions(chosen func(*transaction) bool) {
	for _, tx := range slices.Clone(w.transactions) {
		if chosen(tx) {
			w.end(tx)
		}
	}
}

func (w *world) end(tx *transaction) {
	switch w.rng.IntN(5) {
	case 0:
		w.note("%v disconnects", tx)
		w.forget(tx)
	case 1:
		w.note("%v reverts", tx)
		tx.conn.OK(bare(protocol.OpTxnRevert))
		w.forget(tx)
	default:
		w.commit(tx)
	}
}

func (w *world) forget(tx *transaction) {
	hangUp(tx.conn)
	w.transactions = slices.DeleteFunc(w.transactions, func(other *transaction) bool { return other == tx })
}

func (w *world) commit(tx *transaction) {
	w.note("%v commits", tx)
	tx.conn.OK(bare(protocol.OpTxnCommit))
	w.forget(tx)
	w.committed(tx)
}

func (w *world) committed(tx *transaction) {
	if len(tx.writes) == 0 {
		return
	}
	w.seen["commits"]++
	// A tombstone is as old as its deletion, which may be long before the commit.
	w.model.record(change{writes: tx.writes, commit: tx.id}, tx.asOf)
	for _, n := range w.names(tx.mayRead) {
		w.promise(w.model.vbucketOf(n))
	}
}

// timeOutTransaction writes until its time is up, however soon that is.
func (w *world) timeOutTransaction() {
	for _, n := range w.some(1, w.names(w.free)) {
		w.note("a transaction on %v runs out of time", n)
		conn := w.active().connect()
		begun := conn.Do(beginPacket(time.Duration(1+w.rng.IntN(30))*time.Millisecond, []lock{keyLock(n, false)}))
		write := w.setSized(n, pick(w.rng, 0, 0, undo.Threshold)).packet
		if begun.Status != protocol.StatusTxnTimeout {
			require.NoError(w.t, begun.Err())
			testbed.Eventually(w.t, "the transaction has timed out", func() bool {
				r := conn.Do(write)
				write.Value = write.Value[:1]
				w.must(r.Status == protocol.StatusOK || r.Status == protocol.StatusTxnTimeout, "a write in a transaction gets %v", r.Err())
				return r.Status != protocol.StatusOK
			})
			conn.Expect(protocol.StatusTxnTimeout, bare(protocol.OpTxnCommit))
		}
		hangUp(conn)
		w.run(w.get(n))
	}
}

// transactOverHTTP writes some documents and then removes one, which fails the
// whole request if that is missing.
func (w *world) transactOverHTTP() {
	names := w.some(2+w.rng.IntN(4), w.names(w.free))
	if len(names) == 0 {
		return
	}
	tx, removed := &transaction{id: w.unique(), asOf: w.now, writes: docs{}}, names[len(names)-1]
	w.note("%v writes %v over HTTP, and removes the last", tx, names)
	var ops []string
	for _, n := range names {
		op := `"op":"remove"`
		if tx.writes[n] = (doc{}); n != removed {
			tx.writes[n] = doc{value: w.value(0), gone: w.capped(n, 0)}
			op = `"op":"upsert","value":` + tx.writes[n].value
		}
		tx.locks = append(tx.locks, keyLock(n, false))
		ops = append(ops, fmt.Sprintf(`{%s,"collection":%q,"key":%q}`, op, w.path(n.collection), n.key))
	}
	status, body := w.active().Request(http.MethodPost, ownRoutes+"/txn", `{"timeout_ms":600000,"ops":[`+strings.Join(ops, ",")+"]}")
	if w.model.doc(removed).at(w.now) == (doc{}) {
		require.Equal(w.t, http.StatusConflict, status, body)
		return
	}
	require.Equal(w.t, http.StatusOK, status, body)
	var answer struct {
		Results []struct {
			CAS uint64 `json:"cas,string"`
		}
	}
	require.NoError(w.t, json.Unmarshal([]byte(body), &answer))
	for i, n := range names[:len(names)-1] {
		d := tx.writes[n]
		d.cas = answer.Results[i].CAS
		tx.writes[n] = d
	}
	w.committed(tx)
}
