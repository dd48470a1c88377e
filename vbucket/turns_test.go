package vbucket

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/actors/peers"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/messages"
)

// owners are the locks that the harness has granted, in the lock manager's place.
type owners map[document.TxnID][]document.Lock

func (h *harness) begin(owner document.TxnID, words ...string) {
	var locks []document.Lock
	for _, word := range words {
		mode, keys, _ := strings.Cut(word, ":")
		span := document.KeySpan(document.DefaultCollection, keys)
		if from, to, isRange := strings.Cut(keys, "-"); isRange {
			span.Start, span.End = from, to
		}
		locks = append(locks, document.Lock{Kind: document.LockKeys, Exclusive: mode == "w", Span: span})
	}
	if h.owners == nil {
		h.owners = owners{}
	}
	h.owners[owner] = locks
	h.ranges.Store(h.ranges.Load().With(owner, locks))
	vb := address(func(m actorkit.Message) { h.vb.fence(m.(*messages.Fence)) })
	alone := peers.NewLocks(nil, actorkit.Publish(&h.ranges), peers.NewCensus(peers.VBuckets{vb}), 0)
	actorkit.Then(vb, alone.Fences(owner, locks)[0], func(_ actorkit.Done, err error) {
		if err != nil {
			h.say("%d: %v", owner, err)
		} else {
			h.say("%d has its fence", owner)
		}
	})
}

func (h *harness) end(owner document.TxnID) {
	index := h.ranges.Load()
	h.vb.unfence(&messages.Unfence{Owner: owner, Index: index})
	h.ranges.Store(index.Without(owner, h.owners[owner]))
}

func TestAnEndWakesOnlyItsOwnCommands(t *testing.T) {
	const n = 200
	h := newHarness(t)
	for i := 1; i <= n; i++ {
		h.begin(document.TxnID(i), fmt.Sprintf("w:%03d-%03dz", i, i))
		h.step([]string{"set", fmt.Sprintf("%03da", i), "v"})
	}
	for i := 1; i <= n; i++ {
		require.Len(t, h.vb.fences.of(document.TxnID(i)).watchers, 1)
		h.out.Reset()
		h.end(document.TxnID(i))
		require.Equal(t, fmt.Sprintf("set %03da: seqno %d\n", i, i), h.out.String())
	}
	require.False(t, h.vb.waiting())
	require.Nil(t, h.vb.fences.index)
}

// In whichever order the holders leave, a parked write must not look again for each.
func TestWritesUnderManySharedRangesAreRarelyWoken(t *testing.T) {
	const holders, writes = 1000, 50
	for _, order := range []func(int) int{func(i int) int { return 1 + i }, func(i int) int { return holders - i }} {
		h := newHarness(t)
		for i := range holders {
			h.begin(document.TxnID(1+i), "r:a-z")
		}
		require.Empty(t, h.vb.fences.byOwner, "a range that holds nobody up takes no record")
		for i := range writes {
			h.step([]string{"set", fmt.Sprint("k", i), "v"})
		}
		woken := 0
		for i := range holders {
			require.Equal(t, writes, h.vb.parking.count)
			woken += len(h.vb.fences.of(document.TxnID(order(i))).watchers)
			h.end(document.TxnID(order(i)))
		}
		require.Zero(t, h.vb.parking.count)
		require.Less(t, woken, 40*writes)
	}
}

func TestHoldersOfOneKeyLeaveInAnyOrder(t *testing.T) {
	const holders = 101
	h := newHarness(t)
	for i := range holders {
		h.begin(document.TxnID(1+i), "r:other", "r:k")
	}
	h.step([]string{"set", "k", "v"})
	for i := range holders {
		require.Equal(t, 1, h.vb.parking.count)
		h.end(document.TxnID(1 + i*37%holders))
	}
	require.Zero(t, h.vb.parking.count)
	require.Empty(t, h.vb.fences.keys)
}
