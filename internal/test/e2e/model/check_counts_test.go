package model

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

// A document counts until it is removed, which is some time after it has expired.
// So each count lies between that of the model's documents without and with those.

func (s docs) bytes() (size int) {
	for n, d := range s {
		size += len(n.key) + len(d.xattrs) + len(d.value)
	}
	return size
}

func (w *world) checkActiveCounts() { w.checkCounts(w.active()) }

func (w *world) checkCounts(s *site) {
	w.note("count on %v", s)
	between := func(stats map[string]string, name string, least, most int) {
		got, err := strconv.Atoi(stats[name])
		require.NoError(w.t, err, name)
		w.must(least <= got && got <= most, "the stat %s on %v is %d, and the model has from %d to %d", name, s, got, least, most)
	}
	all, general, byCollection := w.model.docs(), s.kv.Stats(""), s.kv.Stats("collections")
	between(general, "curr_items", len(all.at(w.now)), len(all))
	between(general, "bytes", all.at(w.now).bytes(), all.bytes())
	between(general, "mem_used", 0, int(s.Options.Config.Buckets[0].Memory))
	for _, c := range w.model.manifest.Collections() {
		prefix, held := fmt.Sprintf("0x%s:0x%s:", c.Scope, c.ID), all.in(c.ID)
		between(byCollection, prefix+"items", len(held.at(w.now)), len(held))
		between(byCollection, prefix+"data_size", held.at(w.now).bytes(), held.bytes())
	}
}

// countItems returns the bucket's number of documents twice: as a whole, and as
// the sum of its collections'. A figure that is no number counts as none.
func countItems(conn *testbed.Conn) []int {
	whole, _ := strconv.Atoi(conn.Stats("")["curr_items"])
	sum := 0
	for name, figure := range conn.Stats("collections") {
		if n, _ := strconv.Atoi(figure); strings.HasSuffix(name, ":items") {
			sum += n
		}
	}
	return []int{whole, sum}
}

// checkCountsAmidCommits checks counts that were read during commits which each
// left the number of documents as it was.
func (w *world) checkCountsAmidCommits(counts []int, least, most int) {
	for _, n := range counts {
		w.must(least <= n && n <= most, "a count shows half a commit: it is %d, and the model has from %d to %d", n, least, most)
	}
	w.seen["counts amid commits"] += len(counts)
}
