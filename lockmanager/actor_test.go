package lockmanager

import (
	"context"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/actors/peers"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/messages"
)

// running is the actor, which handles each message before Send returns.
type running struct {
	locks *peers.Locks
	t     *testing.T
	stop  func()
}

func spawn(t *testing.T) running {
	env := Env{Ranges: &atomic.Pointer[document.RangeIndex]{}, Now: time.Now, Log: hclog.NewNullLogger()}
	system := actorkit.NewSystem(env.Log)
	ref := actorkit.Spawn(system.Root, Spec(env))
	locks := peers.NewLocks(ref, actorkit.Publish(env.Ranges), peers.NewCensus(nil), 0)
	t.Cleanup(system.Shutdown)
	return running{locks, t, func() { system.Root.Stop(ref.PID()) }}
}

func (r running) ask(owner document.TxnID, locks ...document.Lock) actorkit.Pending[actorkit.Done] {
	return actorkit.Post(r.locks, &messages.Acquire{Owner: owner, Locks: locks})
}

func (r running) granted(p actorkit.Pending[actorkit.Done]) bool {
	_, ready, err := p.Poll()
	require.NoError(r.t, err)
	return ready
}

func (r running) report() messages.LockReport {
	report, err := actorkit.Ask(r.locks, &messages.ListLocks{Limit: 10})
	require.NoError(r.t, err)
	return report
}

func keysLock(id document.CollectionID, start, end string) document.Lock {
	return document.Lock{Kind: document.LockKeys, Exclusive: true, Span: document.Span{Collection: id, Start: start, End: end}}
}

func collectionLock(id document.CollectionID) document.Lock {
	return document.Lock{Kind: document.LockCollection, Exclusive: true, Span: document.Span{Collection: id}}
}

func sharing(l document.Lock) document.Lock {
	l.Exclusive = false
	return l
}

func TestLevelsAndCollections(t *testing.T) {
	bucket, all := document.Lock{Kind: document.LockBucket, Exclusive: true}, keysLock(8, "", "")
	for name, c := range map[string]struct {
		a, b     document.Lock
		conflict bool
	}{
		"bucket and collection":   {bucket, sharing(collectionLock(0)), true},
		"bucket and last one":     {bucket, sharing(collectionLock(0xffffffff)), true},
		"drop and user":           {collectionLock(8), sharing(collectionLock(8)), true},
		"two users":               {sharing(collectionLock(8)), sharing(collectionLock(8)), false},
		"two collections":         {collectionLock(8), collectionLock(9), false},
		"collection and its keys": {collectionLock(8), all, false},
		"bucket and keys":         {bucket, all, false},
		"keys of two collections": {all, keysLock(9, "", ""), false},
		"no bound and a high key": {all, keysLock(8, "\xff\xff\xff", "\xff\xff\xff\x00"), true},
		"ranges that touch":       {keysLock(8, "a", "b"), keysLock(8, "b", ""), false},
		"ranges that overlap":     {keysLock(8, "a", "b\x00"), sharing(keysLock(8, "b", "")), true},
	} {
		t.Run(name, func(t *testing.T) {
			for _, pair := range [][2]document.Lock{{c.a, c.b}, {c.b, c.a}} {
				r := spawn(t)
				require.True(t, r.granted(r.ask(1, pair[0])))
				second := r.ask(2, pair[1])
				require.Equal(t, !c.conflict, r.granted(second))
				r.locks.Send(&messages.Release{Owner: 1})
				require.Equal(t, c.conflict, r.granted(second))
			}
		})
	}
}

func TestCancelledWaiterIsAnsweredAndLetsOthersBy(t *testing.T) {
	r, all := spawn(t), keysLock(8, "", "")
	require.True(t, r.granted(r.ask(1, sharing(all))))
	writer, reader := r.ask(2, all), r.ask(3, sharing(all))
	require.False(t, r.granted(reader))
	report := r.report()
	require.Equal(t, [2]int{1, 2}, [2]int{report.Holding, report.Waiting})
	for i, o := range report.Owners {
		require.EqualValues(t, i, o.WaitsFor)
	}

	for range 2 {
		r.locks.Send(&messages.Release{Owner: 2})
	}
	_, err := writer.Wait()
	require.ErrorIs(t, err, errCancelled)
	require.True(t, r.granted(reader))
}

func TestWaiterThatTimesOutHoldsNothing(t *testing.T) {
	r, a, b := spawn(t), keysLock(8, "a", "b"), keysLock(8, "b", "c")
	require.True(t, r.granted(r.ask(1, a)))
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	require.ErrorIs(t, r.locks.Lock(ctx, &messages.Acquire{Owner: 2, Locks: []document.Lock{b, a}}), context.DeadlineExceeded)
	require.Zero(t, r.report().Waiting)
	require.True(t, r.granted(r.ask(3, b)))
}

// Chromium once let a grant's callback re-enter a release that was half done.
func TestGrantMayReleaseAndAcquire(t *testing.T) {
	const waiters = 100 // more than a sender handles before the mailbox takes over
	r, all := spawn(t), keysLock(8, "", "")
	require.True(t, r.granted(r.ask(1, all)))
	var order []document.TxnID // the manager's, until done is closed
	var nested atomic.Int32
	done := make(chan struct{})
	var queue func(id document.TxnID)
	queue = func(id document.TxnID) {
		actorkit.Then(r.locks, &messages.Acquire{Owner: id, Locks: []document.Lock{all}}, func(_ actorkit.Done, err error) {
			assert.NoError(t, err)
			assert.EqualValues(t, 1, nested.Add(1), "one grant ran inside another")
			defer nested.Add(-1)
			order = append(order, id)
			r.locks.Send(&messages.Release{Owner: id})
			if id <= 1+waiters {
				queue(id + waiters)
			} else if len(order) == 2*waiters {
				close(done)
			}
		})
	}
	for id := range document.TxnID(waiters) {
		queue(2 + id)
	}
	r.locks.Send(&messages.Release{Owner: 1})
	<-done
	require.True(t, slices.IsSorted(order), "%v", order)
	report := r.report()
	require.Zero(t, report.Holding+report.Waiting)
}

func TestStoppingAnswersWaiters(t *testing.T) {
	r, all := spawn(t), keysLock(8, "", "")
	require.True(t, r.granted(r.ask(1, all)))
	waiter := r.ask(2, all)
	r.stop()
	_, err := waiter.Wait()
	require.ErrorIs(t, err, actorkit.ErrStopped)
}

func TestAllLocksTogetherHaveALimit(t *testing.T) {
	r, a := spawn(t), keysLock(8, "a", "b")
	// Ranges without keys count, and spare the test a million nodes.
	require.True(t, r.granted(r.ask(1, slices.Repeat([]document.Lock{keysLock(8, "z", "z")}, maxLocks)...)))
	_, err := r.ask(2, a).Wait()
	require.ErrorIs(t, err, errFull)
	r.locks.Send(&messages.Release{Owner: 2})
	require.True(t, r.granted(r.ask(3, collectionLock(9))))
	r.locks.Send(&messages.Release{Owner: 1})
	require.True(t, r.granted(r.ask(4, a)))
}
