package faults

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

// begin starts a transaction on a few keys, or on all those of a collection.
func (w *world) begin() (names []name, whole bool) {
	if id := w.anyName().collection; w.rng.IntN(3) == 0 {
		for _, key := range modelKeys {
			names = append(names, name{id, key})
		}
		w.client.OK(beginOn(id))
		return names, true
	}
	var locks []string
	for range 1 + w.rng.IntN(5) {
		n := w.anyName()
		names, locks = append(names, n), append(locks, fmt.Sprintf(`{"collection":"%s","key":%q}`, n.collection, n.key))
	}
	w.client.OK(testbed.Text(protocol.OpTxnBegin, `{"timeout_ms":600000,"locks":[`+strings.Join(locks, ",")+`]}`))
	return names, false
}

func (w *world) transact() {
	names, whole := w.begin()
	w.note("begin on %v", names)
	view, change := maps.Clone(w.docs), step{writes: docs{}}
	for _, n := range names {
		change.needs[n.vbucket()] = w.issued[n.vbucket()]
	}
	write := func(writes docs) {
		maps.Copy(view, writes)
		maps.Copy(change.writes, writes)
	}
	run := func(n name, p *protocol.Packet) { write(w.judge(view, n, p, w.client.Do(p))) }
	intruded := func() {}
	if w.rng.IntN(3) == 0 {
		intruded = w.intrude(pick(w, names))
	}
	large := w.rng.IntN(5) == 0
	for range 1 + w.rng.IntN(8) {
		switch n, choice := pick(w, names), w.rng.IntN(8); {
		case large && choice < 2:
			w.seen["spills"]++
			run(n, w.client.Set(n.collection, n.key, spillValue))
			run(n, w.client.Set(n.collection, n.key, "small again"))
		case whole && choice == 7:
			w.note("delete from %v on", n)
			w.client.OK(testbed.Text(protocol.OpTxnDeleteRange, fmt.Sprintf(`{"collection":"%s","start":%q}`, n.collection, n.key)))
			for _, other := range names {
				if other.key >= n.key && view[other].visible(w.now()) {
					write(docs{other: {}})
				}
			}
		default:
			run(n, w.command(n))
		}
		w.meanwhile(names)
	}
	if large && w.rng.IntN(4) == 0 {
		w.power.Fail()
	}
	if w.power.Failed() {
		w.seen["crashes inside a transaction"]++
		return
	}
	w.end(change)
	intruded()
}

// meanwhile goes on with other work while a transaction holds those names.
func (w *world) meanwhile(held []name) {
	switch n, choice := w.anyName(), w.rng.IntN(12); {
	case choice < 3 && !slices.Contains(held, n):
		w.seen["plain commands beside a transaction"]++
		w.plain(w.bystander, n)
	case choice == 3:
		w.note("compact beside the transaction")
		require.NoError(w.t, actorkit.Tell(w.node.Default().Compactor, &messages.Compact{}))
	}
}

func (w *world) end(change step) {
	switch choice := w.rng.IntN(8); choice {
	case 0:
		w.note("disconnect")
		require.NoError(w.t, w.client.Close())
		w.client = anonymous(w.node)
		awaitReverts(w.t, w.node)
	case 1:
		w.note("revert")
		w.client.OK(bare(protocol.OpTxnRevert))
	default:
		w.client.OK(bare(protocol.OpTxnCommit))
		change.doubtful = w.power.Failed()
		w.note("commit, doubtful=%t", change.doubtful)
		if len(change.writes) > 0 {
			w.record(change)
		}
		if change.doubtful {
			w.seen["crashes in a commit"]++
		}
	}
}

// intrude sends a plain command for a key that the transaction holds. It must
// take effect after the transaction, which is when to call the result.
func (w *world) intrude(n name) func() {
	p, conn, replies := w.command(n), w.outsider, make(chan protocol.Packet, 1)
	conn.Post(p)
	go func() {
		defer close(replies)
		if r, err := conn.TryNext(); err == nil {
			replies <- r
		}
	}()
	testbed.Eventually(w.t, "the plain command has arrived", func() bool { return len(replies) > 0 || totals(w.t, w.node).Parked > 0 })
	return func() {
		r, answered := <-replies
		require.True(w.t, answered, "a command that waited for a transaction was never answered")
		w.recordPlain(n, p, r)
	}
}
