package model

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// These steps have clients that really run at once, for the faults that show only
// in the instant of a commit or a drop. The model stays exact because only one of
// the clients changes documents.

// beside repeats some work on a connection of its own, until stop is called.
func (w *world) beside(work func(*testbed.Conn)) (stop func()) {
	conn := w.active().connect()
	var stopped atomic.Bool
	var done sync.WaitGroup
	done.Go(func() {
		for !stopped.Load() {
			work(conn)
		}
	})
	return sync.OnceFunc(func() {
		stopped.Store(true)
		done.Wait()
		hangUp(conn)
	})
}

// raceCommits moves documents from one half of some names to the other and back,
// one commit each time, while others count them and read them.
func (w *world) raceCommits() {
	const moves = 12
	names := w.some(8, w.names(w.free))
	names = names[:len(names)&^1]
	if len(names) == 0 {
		return
	}
	// Each vbucket's count then swings as far as it can.
	slices.SortStableFunc(names, func(a, b name) int { return cmp.Compare(w.model.vbucketOf(a), w.model.vbucketOf(b)) })
	w.note("commits race with readers of %v", names)
	var locks []lock
	var gets []*protocol.Packet
	for _, n := range names {
		locks, gets = append(locks, keyLock(n, false)), append(gets, w.get(n).packet)
	}
	var states []docs
	move := func() {
		tx, batch := w.begin(locks...), []*command(nil)
		for i, n := range names {
			if (i < len(names)/2) == (len(states)%2 == 0) {
				batch = append(batch, w.setSized(n, 0))
			} else {
				batch = append(batch, w.remove(n))
			}
		}
		w.runIn(tx, batch...)
		w.commit(tx)
		w.boundSeqnos()
		states = append(states, w.model.docs().at(w.now))
	}
	move()
	least, most := len(states[0]), len(w.model.docs())

	var counts []int
	var reads []read
	stopCounting := w.beside(func(conn *testbed.Conn) { counts = append(counts, countItems(conn)...) })
	defer stopCounting()
	stopReading := w.beside(func(conn *testbed.Conn) {
		conn.Post(gets...)
		for _, n := range names {
			reads = append(reads, read{n, conn.Next().CAS})
		}
	})
	defer stopReading()
	for range moves {
		move()
	}
	stopCounting()
	stopReading()
	w.checkCountsAmidCommits(counts, least, most)
	w.checkReadsAmidCommits(reads, states)
}

// raceDrops rewrites one key without pause while other collections are dropped,
// and has a consumer read the outcome from memory.
func (w *world) raceDrops() {
	const drops = 3
	for _, n := range w.some(1, w.names(w.free)) {
		var doomed []document.CollectionID
		var routes []string
		for range drops {
			id := w.create(pick(w.rng, w.model.manifest.Scopes()...).Name)
			doomed, routes = append(doomed, id), append(routes, w.route(id))
		}
		c := w.newConsumer(w.active(), filter{})
		defer c.disconnect()
		c.connect(0)
		c.awaitCopy()

		w.note("rewrites of %v race with the drops of %v", n, doomed)
		// The rewrites draw nothing, so their number does not change the later steps.
		for i, dropped := 0, w.active().callInBackground(http.MethodDelete, routes...); dropped != nil; i++ {
			select {
			case <-dropped:
				dropped = nil
			default:
				w.run(w.store(protocol.OpSet, n, fmt.Sprint(i), 0))
			}
		}
		w.edited(change{dropped: doomed})
		w.boundSeqnos()
		c.awaitCopy()
	}
}
