package model

import (
	"net/http"
	"slices"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// These steps make others wait for a transaction and then end it. A wait cannot
// outlast its step, because the next might move the clock past its patience.

// contested calls do with an open transaction and a name that it holds exclusively.
func (w *world) contested(do func(*transaction, name)) {
	w.anyOpen(func(tx *transaction) {
		for _, n := range w.some(1, w.names(tx.mayWrite)) {
			w.runIn(tx, w.anyCommand(n))
			do(tx, n)
		}
	})
}

func (w *world) awaitStat(name string, holds func(int) bool) {
	testbed.Eventually(w.t, "the stat "+name+" is as expected", func() bool { return holds(w.active().stat(name)) })
}

// awaitReverts waits until only the open transactions hold locks.
func (w *world) awaitReverts() {
	w.awaitStat("lock_holders", func(n int) bool { return n == len(w.transactions) })
}

// parkPipeline sends a command for a held key, and others behind it. None may take
// effect before the transaction ends.
func (w *world) parkPipeline() {
	w.contested(func(tx *transaction, held name) {
		w.note("a pipeline waits for %v", tx)
		others, batch := w.some(3, w.names(w.free)), []*command{w.anyCommand(held)}
		for _, n := range slices.Concat(others, w.some(2, w.names(tx.mayWrite))) {
			batch = append(batch, w.anyCommand(n))
		}
		conn := w.active().connect()
		defer hangUp(conn)
		post(conn, batch)
		w.awaitStat("parked_commands", func(n int) bool { return n > 0 })
		for _, n := range others {
			c := w.get(n)
			r := w.active().kv.Do(c.packet)
			w.must(r.CAS == w.model.doc(n).at(w.now).cas, "a command took effect out of order: %v has changed while an earlier command waits", n)
		}
		w.end(tx)
		for _, c := range batch {
			w.settle(c, conn.Next())
		}
	})
}

// parkUnordered sends the same with unordered execution, where only the first waits.
func (w *world) parkUnordered() {
	w.contested(func(tx *transaction, held name) {
		w.note("an unordered command waits for %v", tx)
		conn := w.active().connect(protocol.FeatureUnordered)
		defer hangUp(conn)
		waiting := w.anyCommand(held)
		waiting.packet.Opaque = 1
		conn.Post(waiting.packet)
		for _, c := range w.plainCommands(3, w.names(w.free)) {
			w.settle(c, conn.Do(c.packet))
		}
		w.awaitStat("parked_commands", func(n int) bool { return n > 0 })
		w.end(tx)
		w.settle(waiting, conn.Next())
	})
}

// queueForLocks lines transactions up for a held key. They get it in the order
// in which they asked, or the one that is next would wait here for ever.
func (w *world) queueForLocks() {
	w.contested(func(tx *transaction, held name) {
		w.awaitReverts()
		var queue []*transaction
		for i := range 3 {
			queue = append(queue, w.askForLocks(keyLock(held, w.oneIn(2))))
			w.awaitStat("lock_waiters", func(n int) bool { return n == i+1 })
		}
		w.end(tx)
		for _, next := range queue {
			w.runIn(w.granted(next), w.get(held), w.anyCommand(held))
			w.end(next)
		}
	})
}

// queueFlush asks to flush a collection that a transaction uses. That comes after
// the commit, and so takes what the transaction wrote there.
func (w *world) queueFlush() {
	w.contested(func(tx *transaction, held name) {
		w.endTransactions(func(other *transaction) bool { return other != tx })
		w.awaitReverts()
		w.note("a flush of collection %s waits for %v", held.collection, tx)
		flushed := w.active().callInBackground(http.MethodPost, w.route(held.collection)+"/flush")
		w.awaitStat("lock_waiters", func(n int) bool { return n == 1 })
		w.runIn(tx, w.get(held), w.anyCommand(held))
		w.end(tx)
		<-flushed
		w.edited(change{emptied: []document.CollectionID{held.collection}})
	})
}
