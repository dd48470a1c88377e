package faults

import (
	"encoding/binary"
	"fmt"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

// Few keys, so that steps meet.
var modelKeys = strings.Fields("a b c d e f g h i j")

// spillValue makes a transaction spill at once.
var spillValue = strings.Repeat("x", undo.Threshold)

func pick[T any](w *world, list []T) T { return list[w.rng.IntN(len(list))] }

func (w *world) anyName() name { return name{pick(w, w.manifest.Collections()).ID, pick(w, modelKeys)} }

func (w *world) step() {
	switch n := w.rng.IntN(100); {
	case n < 62:
		w.plain(w.client, w.anyName())
	case n < 78:
		w.transact()
	case n < 85:
		w.changeManifest()
	case n < 89:
		w.note("an hour passes")
		w.node.Advance(time.Hour)
	case n < 93:
		w.compact()
	default:
		w.follow()
	}
}

// command returns a random document command.
func (w *world) command(n name) *protocol.Packet {
	w.values++
	p := w.client.Set(n.collection, n.key, fmt.Sprint("v", w.values))
	switch choice := w.rng.IntN(12); {
	case choice < 2:
		return w.client.Get(n.collection, n.key)
	case choice < 4:
		return w.client.Delete(n.collection, n.key)
	case choice < 6:
		p.Opcode, p.Extras = protocol.OpAppend, nil
	case choice < 7:
		p.Opcode = protocol.OpAdd
	case choice < 9: // the clock moves by hours, so no expiry is ever a close call
		testbed.Expiring(p, uint32(w.now())+1800+3600*w.rng.Uint32N(2))
	}
	return p
}

// judge checks the reply to a command, and returns what the command wrote.
func (w *world) judge(in docs, n name, p *protocol.Packet, r protocol.Packet) docs {
	w.note("%s %v %.12q durable=%t: status %#x, extras %.16x", p.Opcode, n, p.Value, len(p.Frames) > 0, uint16(r.Status), r.Extras)
	old, want := in[n], protocol.StatusOK
	switch exists := old.visible(w.now()); {
	case exists && p.Opcode == protocol.OpAdd:
		want = protocol.StatusExists
	case !exists && p.Opcode == protocol.OpAppend:
		want = protocol.StatusNotStored
	case !exists && (p.Opcode == protocol.OpGet || p.Opcode == protocol.OpDelete):
		want = protocol.StatusNotFound
	}
	require.Equal(w.t, want, r.Status, "%s of %v, which is %v: %v", p.Opcode, n, old, r.Err())
	switch {
	case want != protocol.StatusOK:
		return nil
	case p.Opcode == protocol.OpGet:
		require.Empty(w.t, docs{n: old}.diff(docs{n: {string(r.Value), r.CAS, old.expiry}}))
		return nil
	case p.Opcode == protocol.OpDelete:
		return docs{n: {}}
	case p.Opcode == protocol.OpAppend:
		return docs{n: {old.value + string(p.Value), r.CAS, old.expiry}}
	}
	return docs{n: {string(p.Value), r.CAS, document.Time(binary.BigEndian.Uint32(p.Extras[4:]))}}
}

func (w *world) plain(c *testbed.Conn, n name) {
	p := w.command(n)
	if p.Opcode != protocol.OpGet && w.rng.IntN(4) == 0 {
		testbed.Durable(p)
	}
	w.recordPlain(n, p, c.Do(p))
}

func (w *world) recordPlain(n name, p *protocol.Packet, r protocol.Packet) {
	change := step{vbucket: n.vbucket(), writes: w.judge(w.docs, n, p, r)}
	if change.writes == nil {
		return
	}
	change.seqno = document.Seqno(binary.BigEndian.Uint64(r.Extras[8:]))
	if len(p.Frames) > 0 && !w.power.Failed() {
		change.needs[change.vbucket] = change.seqno
	}
	w.record(change)
}

func (w *world) changeManifest() {
	const scope = collections.DefaultName
	all := w.manifest.Collections()
	c, change := pick(w, all), step{needs: w.issued}
	var edit collections.Edit
	switch choice := w.rng.IntN(4); {
	case choice < 2 && len(all) < 4:
		edit = collections.CreateCollection(scope, "c"+w.manifest.UID.String(), collections.TTL{})
	case choice < 3 && c.ID != document.DefaultCollection:
		edit, change.emptied = collections.DropCollection(scope, c.Name), []document.CollectionID{c.ID}
	default:
		edit, change.emptied = collections.FlushCollection(scope, c.Name), []document.CollectionID{c.ID}
	}
	var err error
	change.manifest, err = actorkit.Ask(w.node.Default().Steward, &messages.EditManifest{Edit: edit})
	require.NoError(w.t, err)
	if change.doubtful = w.power.Failed(); change.doubtful {
		w.seen["crashes in a manifest change"]++
	}
	w.note("manifest %s empties %v, doubtful=%t", change.manifest.UID, change.emptied, change.doubtful)
	w.record(change)
	if change.manifest.Collection(c.ID) == nil {
		w.client.Expect(protocol.StatusUnknownCollection, w.client.Get(c.ID, modelKeys[0]))
	}
}

// compact erases, expires and purges all that is due.
func (w *world) compact() {
	w.note("compact")
	awaitReverts(w.t, w.node)
	bucket := w.node.Default()
	purged := bucket.Metrics.PurgedTombstones.Load()
	require.NoError(w.t, actorkit.Tell(bucket.Compactor, &messages.Compact{Full: w.rng.IntN(4) == 0}))
	w.seen["purged tombstones"] += int(bucket.Metrics.PurgedTombstones.Load() - purged)
	w.checkCounts(w.docs.at(w.now()), nil)
}

// follow brings the lasting consumer up to date. All that it sees is promised.
func (w *world) follow() {
	next := w.follower.clone()
	next.catchUp(w.t, w.producer, totals(w.t, w.node).VBuckets)
	w.note("the consumer goes from %v to %v", w.follower.position, next.position)
	require.Empty(w.t, w.docs.at(w.now()).diff(next.docs.at(w.now())), "the consumer's copy differs")
	if !w.power.Failed() {
		w.follower = next
		w.promise(next.position)
	}
}
