package model

import (
	"slices"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// The first consumers, one with collections and one without, stay for the whole run.
const lastingConsumers, mostConsumers = 2, 6

func (w *world) addConsumer() {
	var f filter
	switch w.rng.IntN(6) {
	case 0:
		f.legacy = true
	case 1, 2:
		f.scope = new(w.model.scopeOf[w.anyCollection()])
	case 3, 4:
		f.members = slices.Compact([]document.CollectionID{w.anyCollection(), w.anyCollection()})
	}
	if len(w.consumers) == mostConsumers {
		w.consumers[lastingConsumers].disconnect()
		w.consumers = slices.Delete(w.consumers, lastingConsumers, lastingConsumers+1)
	}
	c := w.newConsumer(pick(w.rng, w.active(), pick(w.rng, w.sites...)), f)
	w.note("%v is new", c)
	w.consumers = append(w.consumers, c)
}

// anyConnected calls do with a consumer that has a connection, unless its site is
// down or may be showing a history that the model has left.
func (w *world) anyConnected(do func(*consumer)) {
	c, window := pick(w.rng, w.consumers...), pick(w.rng, 0, 1, 500)
	if !c.site.running() || c.site.diverged {
		return
	}
	if c.conn == nil {
		c.connect(window)
	}
	do(c)
}

// readSome takes a few of the packets that have reached a consumer, and so often
// leaves it within a snapshot.
func (w *world) readSome() {
	w.anyConnected(func(c *consumer) {
		most := 1 + w.rng.IntN(20)
		w.note("%v reads up to %d packets", c, most)
		c.request(0)
		for range most {
			// The answer to a noop ends the wait if nothing else comes.
			if !c.pinged {
				c.conn.Post(bare(protocol.OpDCPNoop))
				c.pinged = true
			}
			c.receive()
		}
	})
}

// readAll has a consumer of the active get everything, on open streams or by resuming.
func (w *world) readAll() {
	w.anyConnected(func(c *consumer) {
		if c.site != w.active() {
			return
		}
		if w.oneIn(3) {
			w.checkConsumer(c)
		} else {
			c.awaitCopy()
		}
	})
}

func (w *world) stopConsumer() {
	c := pick(w.rng, w.consumers...)
	w.note("%v stops", c)
	c.disconnect()
}
