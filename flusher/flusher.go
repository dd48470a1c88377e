// Package flusher is the actor that takes runs from vbuckets and commits them to
// Pebble, several to a batch and one fsync to a batch.
//
// Each flusher serves a share of the vbuckets. The first also writes transactions'
// spills and commits, and borrows for those the runs of the vbuckets they touch.
// It alone ever waits for a run in flight, so flushers cannot deadlock.
package flusher

import (
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/actors/peers"
	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/disk"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

const (
	// batchBytes is where a batch stops taking runs. A durable write waits for
	// the batch in progress, so this bounds its latency.
	batchBytes = 1 << 20
	// diskCheckInterval is how often a busy flusher asks how full the disk is.
	diskCheckInterval = 50 * time.Millisecond
)

// Env is all that a flusher may touch.
type Env struct {
	VBuckets peers.VBuckets
	Store    *store.Store
	Disk     *disk.Watch
	// Fatal ends the process, and does not return.
	Fatal   func(error)
	Log     hclog.Logger
	Metrics *metrics.Bucket
}

// Spec describes a flusher, one of count. Its queues, and the batch that it is
// working on, outlive a restart: they are writes that were acknowledged.
func Spec(env Env, count int) actorkit.Spec {
	f := &flusher{env: env, schedule: schedule{pace: itemPace * time.Duration(count)}}
	return actorkit.Spec{Kind: "flusher", Log: env.Log.Named("flusher"), New: func(self actorkit.Address) actor.Actor {
		f.self = self
		return f
	}}
}

type flusher struct {
	env      Env
	self     actorkit.Address
	schedule schedule
	commits  commitQueue

	// flights and committing are the batch in progress.
	flights    []*messages.Flight
	committing []*messages.Commit
	batch      *store.Batch

	stepping    bool // a step is in the mailbox
	timer       *time.Timer
	diskChecked time.Time
}

// step makes the flusher commit a batch. It queues behind what has arrived
// meanwhile, which is how waiters come to share an fsync.
type (
	step  struct{}
	alarm struct{}
)

func (f *flusher) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case messages.Dirtied:
		f.schedule.add(m.VBucket, m.Urgency)
	case *messages.Commit:
		f.commits.add(m)
	case step:
		f.stepping = false
		if !f.inProgress() {
			f.gather()
		}
		f.commit()
	case alarm:
		f.timer = nil
	case *actor.Stopping:
		f.stop()
		return
	case *actor.Stopped, *actor.Restarting:
		return
	}
	f.plan()
}

func (f *flusher) inProgress() bool { return len(f.flights)+len(f.committing) > 0 }

func (f *flusher) plan() {
	if f.stepping {
		return
	}
	wait, dirty := f.schedule.wait(time.Now())
	switch {
	case f.inProgress() || !f.commits.empty() || (dirty && wait <= 0):
		f.stepping = true
		f.self.Send(step{})
	case dirty && f.timer == nil:
		f.timer = actorkit.After(wait, f.self, alarm{})
	}
}

// gather cuts the runs of the next batch.
func (f *flusher) gather() {
	// Vbuckets have joined transactions to runs that only this batch can store.
	defer actorkit.MarkTorn()
	parts := map[document.VBucketID][]*messages.Part{}
	f.committing = f.commits.take()
	for _, c := range f.committing {
		for id, part := range c.Parts {
			parts[id] = append(parts[id], part)
		}
	}
	for id, list := range parts {
		if _, err := f.cut(id, list); err != nil {
			f.env.Fatal(fmt.Errorf("vbucket %d failed in the middle of a commit: %w", id, err))
		}
	}
	// An error from here on means that the vbucket has stopped, and its
	// supervisor has said why.
	var size int64
	for size < batchBytes {
		id, ok := f.schedule.nextUrgent()
		if !ok {
			break
		}
		if run, _ := f.cut(id, nil); run != nil {
			size += run.Bytes
		}
	}
	// The round moves on with every batch, however many are urgent.
	for first := true; first || size < batchBytes; first = false {
		id, ok := f.schedule.nextLazy(time.Now())
		if !ok {
			break
		}
		if run, _ := f.cut(id, nil); run != nil {
			size += run.Bytes
			f.schedule.flushed(len(run.Writes))
		}
	}
}

func (f *flusher) cut(id document.VBucketID, parts []*messages.Part) (*store.Run, error) {
	flight, err := actorkit.Ask(f.env.VBuckets[id], &messages.Cut{Parts: parts})
	if flight == nil {
		return nil, err
	}
	f.flights = append(f.flights, flight)
	return flight.Run, nil
}

// commit writes the batch in progress and answers for it. It can be repeated
// after a panic: storing a run twice changes nothing.
func (f *flusher) commit() {
	if f.batch == nil {
		f.batch = f.env.Store.NewBatchOfSize(4 * batchBytes)
	}
	f.batch.Reset()
	items := 0
	for _, flight := range f.flights {
		run, viewed := flight.Run, len(flight.Looks) > 0
		run.Writes, items = store.SortWrites(run.Writes), items+len(run.Writes)
		if viewed && (!flight.Unchanged || f.env.Store.Lagging(run.VBucket.VBucket)) {
			f.batch.AddRun(run)
		} else if !flight.Unchanged {
			f.batch.AddRunLazily(run)
		}
	}
	for _, c := range f.committing {
		f.batch.Add(c.Changes...)
	}
	start, empty := time.Now(), f.batch.Empty() // Pebble takes the contents of a large one
	if err := f.batch.Commit(store.Synced); err != nil {
		f.env.Fatal(err)
	}
	if !empty {
		f.env.Metrics.FlushTime.Observe(time.Since(start).Seconds())
		f.env.Metrics.Flushes.Add(1)
		f.env.Metrics.FlushedItems.Add(int64(items))
	}
	f.acknowledge()
	// The writers that were just answered go first. Their next writes then make
	// this flusher's next batch larger, and its fsyncs fewer.
	runtime.Gosched()
	if start.Sub(f.diskChecked) > diskCheckInterval {
		f.diskChecked = start
		f.env.Disk.Check()
	}
}

func (f *flusher) acknowledge() {
	// Once a vbucket may cut its next run, this one must never be written again.
	defer actorkit.MarkTorn()
	for _, flight := range f.flights {
		for _, look := range flight.Looks {
			look.Answer(f.env.Store.NewView(flight.Run.VBucket), nil)
		}
		f.env.VBuckets[flight.Run.VBucket.VBucket].Send(messages.Flushed{})
	}
	for _, c := range f.committing {
		c.Finish(nil)
	}
	clear(f.flights)
	f.flights, f.committing = f.flights[:0], nil
}

func (f *flusher) stop() {
	if f.timer != nil {
		f.timer.Stop()
	}
	if f.batch != nil {
		f.batch.Close()
	}
	for _, flight := range f.flights {
		for _, look := range flight.Looks {
			look.Fail(actorkit.ErrStopped)
		}
	}
	for _, c := range slices.Concat(f.committing, f.commits.small, f.commits.large) {
		c.Fail(actorkit.ErrStopped)
	}
}
