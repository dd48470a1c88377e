package model

import (
	"net/http"
	"time"
)

func (w *world) pass(hours hour) {
	w.now += hours
	w.note("it is now hour %d", w.now)
	for _, s := range w.sites {
		s.Advance(time.Duration(hours) * time.Hour)
	}
}

func (w *world) passHour() { w.pass(1) }

// compact has the active expire, purge and trim all that it can. Whatever has
// expired, and is not locked, is then gone from the counts and the streams too.
func (w *world) compact() {
	w.note("compact %v", w.active())
	if w.spilling() {
		w.seen["compactions beside a spilled transaction"]++
	}
	w.awaitReverts()
	w.active().call(http.MethodPost, ownRoutes+"/compact", "")
	if w.active().power.Failed() {
		return
	}
	reaped := docs{}
	for n, d := range w.model.docs() {
		if d.expired(w.now) && w.free(n) {
			reaped[n] = doc{}
		}
	}
	w.seen["expiries"] += len(reaped)
	w.model.record(change{writes: reaped}, w.now)
	w.promiseAll()
}

// purge lets every tombstone come of age, and compacts some of the daemons.
func (w *world) purge() {
	w.pass(w.tombstoneHours)
	w.compact()
	for _, s := range w.sites[1:] {
		if w.oneIn(2) && s.running() {
			w.note("compact %v", s)
			s.call(http.MethodPost, ownRoutes+"/compact", "")
		}
	}
}

// look reads the bucket in one of the ways that there are.
func (w *world) look() {
	if w.spilling() {
		w.seen["reads of everything beside a spilled transaction"]++
	}
	pick(w.rng, (*world).checkGets, (*world).checkRangeScan, (*world).checkRangeScan, (*world).checkListing, (*world).checkActiveCounts, (*world).checkActiveBackfill)(w)
}
