package streams

import (
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of TestSeededMix")
	seeds     = flag.Uint64("seeds", 4, "how many seeds TestSeededMix runs")

	inspectAll messages.Inspect
)

const mixVBuckets, mixKeys = 3, 24

// mix is a bucket to which random things happen, with a replica and mirrors.
type mix struct {
	*rand.Rand
	t               *testing.T
	active, replica *site
	mirrors         []*mirror
	serial          int
}

// TestSeededMix checks that, whatever has happened, each consumer's copy and the
// replica come to equal the bucket.
func TestSeededMix(t *testing.T) {
	t.Parallel()
	steps := 400
	if testing.Short() {
		steps = 100
	}
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			m := &mix{Rand: rand.New(rand.NewPCG(seed, 0)), t: t, active: start(t, vbuckets(mixVBuckets))}
			m.replica = follow(t, m.active)
			m.check()
			for range steps {
				m.step()
			}
			m.check()
		})
	}
}

func pick[T any](m *mix, choices ...T) T { return choices[m.IntN(len(choices))] }

func (m *mix) step() {
	n := m.IntN(100)
	for _, choice := range []struct {
		share int
		run   func()
	}{
		{32, m.write}, {22, m.read}, {7, m.stopMirror}, {12, m.changeManifest}, {4, m.transact}, {4, m.expire}, {4, m.purge},
		{4, m.restartActive}, {5, m.toggleReplica}, {2, m.failOver}, {4, m.check},
	} {
		if n -= choice.share; n < 0 {
			choice.run()
			return
		}
	}
}

func (m *mix) manifest() *collections.Manifest { return m.active.Default().Manifest.Load() }

func (m *mix) unique() string {
	m.serial++
	return "n" + strconv.Itoa(m.serial)
}

func (m *mix) key() string { return "k" + strconv.Itoa(m.IntN(mixKeys)) }

func (m *mix) change(id document.CollectionID) {
	kv := m.active.kv
	set := kv.Set(id, m.key(), m.unique())
	switch m.IntN(6) {
	case 0, 1:
		require.Contains(m.t, []protocol.Status{protocol.StatusOK, protocol.StatusNotFound}, kv.Do(kv.Delete(id, m.key())).Status)
	case 2:
		kv.OK(testbed.Expiring(set, uint32(pick(m, 630, 1830))))
	default:
		kv.OK(set)
	}
}

func (m *mix) write() {
	for all, n := m.manifest().Collections(), m.IntN(20); n > 0 && len(all) > 0; n-- {
		m.change(pick(m, all...).ID)
	}
}

func (m *mix) transact() {
	kv, all := m.active.kv, m.manifest().Collections()
	if len(all) == 0 {
		return
	}
	id := pick(m, all...).ID
	kv.OK(testbed.Text(protocol.OpTxnBegin, fmt.Sprintf(`{"locks":[{"collection":"%s"}],"timeout_ms":600000}`, id)))
	m.change(id)
	kv.OK(kv.Set(id, m.key(), strings.Repeat("x", pick(m, 1, undo.Threshold)))) // which may spill
	m.change(id)
	kv.OK(&protocol.Packet{Opcode: pick(m, protocol.OpTxnCommit, protocol.OpTxnRevert)})
}

// edit makes a change, unless it is of what exists already or does not.
func (m *mix) edit(edit collections.Edit) {
	_, err := actorkit.Ask(m.active.Default().Steward, &messages.EditManifest{Edit: edit})
	require.Contains(m.t, []protocol.Status{protocol.StatusOK, protocol.StatusExists, protocol.StatusUnknownScope, protocol.StatusUnknownCollection},
		protocol.StatusOf(err), err)
}

func (m *mix) changeManifest() {
	scope, name := pick(m, "shop", "other"), pick(m, "a", "b")
	if m.IntN(5) == 0 {
		m.edit(pick(m, collections.DropCollection("_default", "_default"), collections.FlushAll(), collections.DropScope(scope)))
		return
	}
	create := collections.Ensure([]config.Scope{{Name: scope, Collections: []string{name, "c"}}})
	m.edit(pick(m, create, create, create, collections.DropCollection(scope, name), collections.FlushCollection(scope, name),
		collections.SetMaxTTL(scope, name, collections.TTL{Set: true, Seconds: pick[document.Seconds](m, 0, 1230)})))
}

// restoreDefault brings the default collection back, under the same ID.
func (m *mix) restoreDefault() {
	if m.manifest().Collection(0) != nil {
		return
	}
	var current struct{ Scopes []json.RawMessage }
	require.NoError(m.t, json.Unmarshal(m.active.kv.OK(&protocol.Packet{Opcode: protocol.OpGetManifest}).Value, &current))
	var others []string
	for _, s := range current.Scopes[1:] {
		others = append(others, string(s))
	}
	m.active.manifest(int(m.manifest().UID)+1, others...)
}

// advance moves both clocks by a multiple of ten minutes. Every time to live is
// half a minute more than one, so that nothing expires during a check.
func (m *mix) advance(d time.Duration) {
	m.active.Advance(d)
	m.replica.Advance(d)
}

func (m *mix) expire() { m.advance(20 * time.Minute) }

func (m *mix) purge() {
	m.advance(2 * tombstoneAge)
	if s := pick(m, m.active, m.active, m.replica); s.Daemon != nil {
		s.post("compact")
	}
}

// read lets a mirror take some of what has reached it.
func (m *mix) read() {
	mirror := pick(m, m.mirrors...)
	if mirror.feed == nil {
		mirror.connect(m.active, pick(m, 1, 500, 0))
	}
	for range m.IntN(4) {
		mirror.request()
		packets := mirror.feed.drain()
		taken := pick(m, len(packets), len(packets), m.IntN(len(packets)+1))
		for i := range taken {
			mirror.receive(&packets[i])
		}
		if taken < len(packets) {
			mirror.stop()
			return
		}
	}
}

func (m *mix) stopMirror() { pick(m, m.mirrors...).stop() }

func (m *mix) stopMirrors() {
	for _, mirror := range m.mirrors {
		mirror.stop()
	}
}

func (m *mix) restartActive() {
	m.stopMirrors()
	pick(m, m.active.restart, m.active.crash)()
}

func (m *mix) toggleReplica() {
	if m.replica.Daemon == nil {
		m.replica.startWith()
		return
	}
	pick(m, m.replica.Stop, m.replica.crash)()
}

// failOver promotes the replica, however far behind, and has the old active follow it.
func (m *mix) failOver() {
	m.stopMirrors()
	old, err := m.active.Default().Census.Inspect(inspectAll)
	require.NoError(m.t, err)
	m.active.Stop()
	if m.replica.Daemon == nil {
		m.replica.startWith()
	}
	m.replica.post("promote")
	related := false
	for id, vb := range old {
		_, shared, _ := vb.Failover.Common(m.replica.failoverLog(uint16(id)))
		related = related || min(shared, vb.High) > 0
	}
	m.replica.Stop()
	m.active, m.replica = m.replica, m.active
	m.active.startWith(func(c *config.Config) { c.Buckets[0].ReplicaOf = nil })
	m.replica.startWith(replicaOf(m.active))
	if !related { // the promoted one had copied nothing, so the old active would keep its data
		m.replica.clear()
	}
	// The IDs in a filter may now be given to other collections.
	m.mirrors = slices.DeleteFunc(m.mirrors, func(mirror *mirror) bool { return mirror.scope != 0 || mirror.members != nil })
	for _, mirror := range m.mirrors {
		for _, s := range mirror.shards {
			s.failedOver = true
		}
	}
}

// check writes a last document to each vbucket of each collection, reads the
// bucket key by key, and compares every copy with that.
func (m *mix) check() {
	m.restoreDefault()
	m.edit(collections.Ensure([]config.Scope{{Name: "shop", Collections: []string{"c"}}, {Name: "other", Collections: []string{"c"}}}))
	kv, manifest, bucket := m.active.kv, m.manifest(), map[name]string{}
	for _, c := range manifest.Collections() {
		for i := range mixKeys {
			n := name{c.ID, "k" + strconv.Itoa(i)}
			if reply := kv.Do(kv.Get(n.collection, n.key)); reply.Status != protocol.StatusNotFound {
				require.NoError(m.t, reply.Err())
				bucket[n] = version(&reply)
			}
		}
	}
	lastKey := func(vbucket uint16) string { return fmt.Sprint("last", vbucket) }
	for _, c := range manifest.Collections() {
		for id := range uint16(mixVBuckets) {
			set := kv.Set(c.ID, lastKey(id), m.unique())
			set.VBucket = id
			set.CAS = kv.OK(set).CAS
			bucket[name{c.ID, lastKey(id)}] = version(set)
		}
	}
	for _, mirror := range m.mirrors {
		want := maps.Clone(bucket)
		maps.DeleteFunc(want, func(n name, _ string) bool { return !mirror.wants(manifest.Collection(n.collection)) })
		if mirror.feed == nil {
			mirror.connect(m.active, pick(m, 500, 0))
		}
		require.Equal(m.t, want, mirror.catchUp(func(vbucket uint16) map[name]string {
			last := maps.Clone(want)
			maps.DeleteFunc(last, func(n name, _ string) bool { return n.key != lastKey(vbucket) })
			return last
		}), mirror.String())
	}
	if m.replica.Daemon == nil {
		m.replica.startWith()
	}
	m.replica.awaitCopyOf(m.active)
	m.renewMirrors(manifest)
}

// renewMirrors keeps two mirrors for good, and the four newest of those that filter.
func (m *mix) renewMirrors(manifest *collections.Manifest) {
	if len(m.mirrors) == 0 {
		m.mirrors = []*mirror{{t: m.t}, {t: m.t, legacy: true}}
	}
	if len(m.mirrors) == 6 {
		m.mirrors[2].stop()
		m.mirrors[3].stop()
		m.mirrors = slices.Delete(m.mirrors, 2, 4)
	}
	named := manifest.Collections()[1:] // the default collection's ID can return, and a filter does not follow that
	m.mirrors = append(m.mirrors, &mirror{t: m.t, scope: pick(m, named...).Scope},
		&mirror{t: m.t, members: []document.CollectionID{pick(m, named...).ID, pick(m, named...).ID}})
}
