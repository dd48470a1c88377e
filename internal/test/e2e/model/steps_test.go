package model

// step is one thing that may happen next. It does nothing if it does not apply,
// as when there is no transaction to end.
type step struct {
	weight int
	run    func(*world)
}

// family is the steps of one step_ file.
type family struct {
	name  string
	steps []step
}

var families = []family{
	{"plain", []step{
		{24, (*world).runCommand},
		{10, (*world).runPipeline},
		{4, (*world).runUnordered},
		{3, (*world).runText},
		{3, (*world).writeOverHTTP},
		{2, (*world).lockDocument},
		{2, (*world).crowdCache},
		{1, (*world).awaitPersistence},
	}},
	{"transactions", []step{
		{8, (*world).beginTransaction},
		{6, (*world).workInTransaction},
		{4, (*world).spillTransaction},
		{6, (*world).endTransaction},
		{1, (*world).timeOutTransaction},
		{2, (*world).transactOverHTTP},
	}},
	{"waiting", []step{
		{3, (*world).parkPipeline},
		{1, (*world).parkUnordered},
		{1, (*world).queueForLocks},
		{1, (*world).queueFlush},
	}},
	{"races", []step{
		{1, (*world).raceCommits},
		{1, (*world).raceDrops},
	}},
	{"manifest", []step{
		{4, (*world).createCollection},
		{2, (*world).dropCollection},
		{1, (*world).dropScope},
		{2, (*world).flush},
		{1, (*world).limitTTL},
	}},
	{"upkeep", []step{
		{2, (*world).passHour},
		{3, (*world).compact},
		{2, (*world).purge},
		{4, (*world).look},
	}},
	{"streams", []step{
		{2, (*world).addConsumer},
		{10, (*world).readSome},
		{5, (*world).readAll},
		{3, (*world).stopConsumer},
	}},
	{"restarts", []step{
		{3, (*world).crash},
		{2, (*world).restart},
	}},
	{"backups", []step{
		{2, (*world).backUp},
		{1, (*world).copyCold},
		{1, (*world).restore},
	}},
	{"replicas", []step{
		{2, (*world).toggleReplica},
		{1, (*world).crashReplica},
		{1, (*world).replaceReplica},
		{2, (*world).stallLine},
		{1, (*world).loseDirectory},
		{2, (*world).failOver},
	}},
}

// step takes one from the table.
func (w *world) step() {
	var lots []func(*world)
	for _, f := range families {
		for _, s := range f.steps {
			for range s.weight * w.emphasis[f.name] {
				lots = append(lots, s.run)
			}
		}
	}
	pick(w.rng, lots...)(w)
	w.boundSeqnos()
}
