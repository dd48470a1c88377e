package model

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// world is one seed's daemons, clients and model.
type world struct {
	settings
	model *model
	t     *testing.T
	rng   *rand.Rand
	keys  []string
	epoch time.Time
	now   hour
	// serial makes each value and each name unlike all others.
	serial int

	// sites has the active first, and each replica after its source.
	sites        []*site
	transactions []*transaction
	consumers    []*consumer
	saved        *saved

	trace []string
	// seen counts the cases that the seed has reached.
	seen map[string]int
}

func newWorld(t *testing.T, seed int, seen map[string]int) *world {
	w := &world{t: t, rng: rand.New(rand.NewPCG(uint64(seed), 0)), epoch: time.Now().Truncate(time.Second), seen: seen}
	w.settings = drawSettings(w.rng)
	w.model, w.keys = newModel(w.vbuckets, min(w.vbuckets, usedVBuckets)), w.keyList()
	return w
}

func (w *world) start() {
	for i := range 1 + w.replicas {
		w.sites = append(w.sites, w.newSite(string(rune('A'+i))))
	}
	w.wire()
	for _, s := range w.sites {
		w.startSite(s)
	}
	w.model.setManifest(w.active().manifest())
	w.noteBranches()
	w.createCollection()
	w.consumers = []*consumer{w.newConsumer(w.active(), filter{}), w.newConsumer(w.active(), filter{legacy: true})}
}

func (w *world) active() *site { return w.sites[0] }

func (w *world) note(format string, args ...any) {
	w.trace = append(w.trace, fmt.Sprintf(format, args...))
}

// lastSteps returns SETTEE_TRACE lines of what was done.
func (w *world) lastSteps() string {
	return strings.Join(w.trace[max(0, len(w.trace)-testbed.Setting(w.t, "SETTEE_TRACE", 60)):], "\n")
}

// must ends the seed unless something holds.
func (w *world) must(holds bool, complaint string, args ...any) {
	w.t.Helper()
	if !holds {
		w.t.Fatalf(complaint, args...)
	}
}

func (w *world) mustEqual(want, got docs, what string, args ...any) {
	w.t.Helper()
	diff := want.diff(got, w.now)
	w.must(diff == "", "%s differs from the model:\n%s", fmt.Sprintf(what, args...), diff)
}

func (w *world) oneIn(n int) bool { return w.rng.IntN(n) == 0 }

func (w *world) unique() int {
	w.serial++
	return w.serial
}

// names returns every name that passes, in order.
func (w *world) names(passes func(name) bool) (names []name) {
	for _, c := range w.model.manifest.Collections() {
		for _, key := range w.keys {
			if n := (name{c.ID, key}); passes(n) {
				names = append(names, n)
			}
		}
	}
	return names
}

// some returns up to that many of the names, each once, in random order.
func (w *world) some(most int, names []name) []name {
	names = slices.Clone(names)
	w.rng.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	return names[:min(most, len(names))]
}

// expiry returns a time from which on a document is gone at that hour.
func (w *world) expiry(gone hour) uint32 {
	if gone == 0 {
		return 0
	}
	return uint32(w.epoch.Add(lifetime(gone)).Unix())
}

// goneAt is the reverse of expiry, for one in a packet.
func (w *world) goneAt(expiry uint32) hour {
	if expiry == 0 {
		return 0
	}
	return hour(time.Unix(int64(expiry), 0).Sub(w.epoch)/time.Hour) + 1
}

// promise notes that all so far in those vbuckets has been called durable, unless
// the power had failed by then.
func (w *world) promise(vbuckets ...int) {
	if w.active().power.Failed() {
		return
	}
	for _, vb := range vbuckets {
		w.model.histories[vb].last().promised = true
	}
}

func (w *world) promiseAll() {
	for vb := range w.model.histories {
		w.promise(vb)
	}
}

// boundSeqnos asks how far the vbuckets are, if a change was not told its seqno.
func (w *world) boundSeqnos() {
	if !slices.ContainsFunc(w.model.histories, func(h history) bool { return h.last().high == document.MaxSeqno }) {
		return
	}
	const entrySize = 2 + 8
	for entry := range slices.Chunk(w.active().kv.OK(bare(protocol.OpAllSeqnos)).Value, entrySize) {
		if vb := int(binary.BigEndian.Uint16(entry)); vb < len(w.model.histories) {
			w.model.histories[vb].bound(seqnoIn(entry[2:]))
		}
	}
}

func bare(op protocol.Opcode) *protocol.Packet { return &protocol.Packet{Opcode: op} }

func seqnoIn(b []byte) document.Seqno { return document.Seqno(binary.BigEndian.Uint64(b)) }

// fork returns a source of chance for work whose amount the seed does not fix.
func (w *world) fork() *rand.Rand { return rand.New(rand.NewPCG(w.rng.Uint64(), 0)) }

// tokenIn returns the seqno in a write's reply, or zero if it has none.
func tokenIn(r protocol.Packet) document.Seqno {
	if len(r.Extras) != 16 {
		return 0
	}
	return seqnoIn(r.Extras[8:])
}
