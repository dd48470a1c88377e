package model

// busyUntilDark plans a site's power failure for a random write or sync, and has
// the active do what writes to the disk until that comes, or seems not to.
func (w *world) busyUntilDark(s *site) {
	s.power.FailAfter(1 + w.rng.IntN(24))
	// The steps are drawn from a fork, as their number depends on the daemon.
	rng := w.rng
	w.rng = w.fork()
	defer func() { w.rng = rng }()
	for steps := w.rng.IntN(10); steps > 0 && !s.power.Failed(); steps-- {
		pick(w.rng,
			(*world).runPipeline, (*world).runPipeline, (*world).runUnordered, (*world).transactOverHTTP,
			(*world).beginTransaction, (*world).spillTransaction, (*world).endTransaction, (*world).endTransaction,
			(*world).createCollection, (*world).dropCollection, (*world).flush, (*world).compact,
		)(w)
		w.boundSeqnos()
	}
	if s.power.Failed() {
		w.seen["crashes at a write or sync"]++
	}
}

// crash cuts the active's power, and sometimes again while it recovers.
func (w *world) crash() {
	s := w.active()
	w.busyUntilDark(s)
	if w.seen["crashes"]++; w.spilling() {
		w.seen["crashes with a spilled transaction open"]++
	}
	w.killSite(s)
	for w.oneIn(5) {
		w.startSite(s)
		w.killSite(s)
	}
	w.startSite(s)
	for vb, uuid := range w.model.branches {
		w.must(s.failoverLog(vb).UUID() != uuid, "vbucket %d has not branched after a crash", vb)
	}
	w.recovered()
}

// restart stops the active cleanly, which loses only the open transactions.
func (w *world) restart() {
	w.note("restart %v", w.active())
	w.stopSite(w.active())
	w.startSite(w.active())
	w.recovered()
}
