//go:build interop

package console

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func TestFiguresPlotsAndMap(t *testing.T) {
	t.Parallel()
	p, c := start(t, "")
	b := enter(t, p, "")
	b.expect("#items .figure", "0")
	b.expect("#throughput .legend dd", "0", "0")
	b.expect("#vbuckets .states", "8 active")

	const chosen = 2
	for i, stored := 0, 0; stored < 3; i++ {
		if set := c.Set(testbed.Carts, fmt.Sprint(i), "1"); set.VBucket == chosen {
			c.OK(set)
			stored++
		}
	}
	b.expect("#items .figure", "3")
	b.expect("#commands .figure", "3")
	b.click("#vbuckets .choices button:nth-child(2)")
	require.Equal(t, []string{"10%", "10%", "100%", "10%", "10%", "10%", "10%", "10%"},
		eval[[]string](b, `[...document.querySelectorAll(".map i")].map((e) => e.style.getPropertyValue("--heat"))`))
	b.press(".map", kb.ArrowRight+kb.ArrowRight)
	b.expectPart("#vbucket-detail", "vbucket 2 · active · 3 documents")

	// The writes are over, so only an earlier moment of the plot has them.
	b.expect("#throughput .legend dd", "0", "0")
	b.await("#throughput [data-series=writes]", "the writes", func(got []string) bool {
		b.press("#throughput .plot", kb.ArrowLeft)
		return got[0] != "0" && got[0] != "–"
	})
	b.expectPart("#throughput .head", "s ago")
}

func TestWhoWaitsForWhom(t *testing.T) {
	t.Parallel()
	p, holder := start(t, "")
	b := enter(t, p, "")
	b.expect("#transactions .empty", "No transaction is open.")
	holder.OK(begin(`{"collection":"8","key":"c1"}`))
	waiter := connect(t, p, testbed.User, vbuckets)
	waiter.Post(begin(`{"collection":"8","start":"c","end":"d","mode":"shared"}`))
	b.expectPart("#transactions .head", "1 holding, 1 waiting")
	b.expect("#transactions .badge", "holds", "waits for "+b.texts("#transactions b")[0])
	b.expect(`#transactions [data-depth="0"] code`, `exclusive shop.carts "c1"`)
	b.expect(`#transactions [data-depth="1"] code`, `shared shop.carts from "c" to "d"`)

	holder.OK(testbed.Text(protocol.OpTxnCommit, ""))
	b.expect("#transactions .badge", "holds")
	b.expectPart("#transactions li", "admin@"+waiter.LocalAddr().String())
}

func TestEndATransaction(t *testing.T) {
	t.Parallel()
	p, holder := start(t, "")
	holder.OK(begin(`{"collection":"8","key":"c1"}`))
	holder.OK(holder.Set(testbed.Carts, "c1", "1"))
	b := enter(t, p, "")
	b.click("#transactions button")
	b.expectPart("dialog", "It belongs to admin@"+holder.LocalAddr().String())
	b.confirm()
	b.expect("#transactions .empty", "No transaction is open.")
	require.Contains(t, string(holder.Do(testbed.Text(protocol.OpTxnCommit, "")).Value), "an admin has aborted")
	holder = connect(t, p, testbed.User, vbuckets)
	holder.Expect(protocol.StatusNotFound, holder.Get(testbed.Carts, "c1"))

	holder.OK(begin(`{"collection":"8","key":"c1"}`))
	b.click("#transactions button")
	holder.OK(testbed.Text(protocol.OpTxnCommit, ""))
	b.confirm()
	b.expect("dialog .error", "That transaction has already ended.")
}

func TestStreamsAndReplicas(t *testing.T) {
	t.Parallel()
	p, c := start(t, "")
	stalled := connect(t, p, testbed.User, vbuckets)
	subscribe(stalled, "stalled", "1", vbuckets)
	for i := range 20 {
		c.OK(c.Set(testbed.Carts, fmt.Sprint(i), "1"))
	}
	b := enter(t, p, "")
	b.expectPart(`#streams [data-key="stalled"]`, "8 vbuckets to "+stalled.LocalAddr().String())
	b.expectPart("#streams .badge", "behind")
	require.NoError(t, stalled.Close())
	b.expect("#streams .empty", "Nobody is streaming changes.")

	replica := testbed.Serve(t, fmt.Sprintf("bucket \"default\" {\nvbuckets = 8\nreplica_of { address = %q }\n}", p.KV))
	b.expect("#streams .badge", "up to date")
	b = enter(t, replica, "")
	b.expect("#items .figure", "20")
	b.expect("#vbuckets .states", "8 replica")
	b.expect("#source .row > *", "Replica of "+p.KV, "up to date")
	b.open("collections")
	b.expect("tbody th", "_default", "carts", "orders")
	b.expect("#view button")
	b.open("documents")
	b.expect("h2.key", "0")
	b.expect("#new-document, #edit, #delete")
	b.open("buckets")
	b.expect("tbody .badge", "replica")
	b.expect("tbody button")

	b.open("overview")
	p.Signal(syscall.SIGSTOP)
	b.expectPart("#source .badge", "stuck for")
	p.Kill()
	b.expect("#source .badge", "disconnected")
	b.expectPart("#notices", "This replica cannot follow "+p.KV)
}

func TestStaleWhileTheDaemonIsAway(t *testing.T) {
	t.Parallel()
	p, c := start(t, "")
	c.OK(c.Set(testbed.Carts, "k", "1"))
	b := enter(t, p, "")
	b.expect("#commands .figure", "1")
	p.Stop()
	b.expect("#pulse", "Stale")
	b.expectPart("#notices", "The daemon does not answer.")
	p.Start()
	b.expect("#pulse", "Live")
	b.expect("#notices p")
	b.expect("#commands .figure", "0")
	b.expect("#items .figure", "1")
}
