// Package flusher is the actor that closes vbuckets' checkpoints and commits them to
// Pebble, several to a batch and one fsync to a batch.
//
// Each flusher serves a share of the vbuckets. The first also writes transactions'
// spills and commits, and borrows for those the checkpoints of the vbuckets they touch.
// It alone ever waits for another's flush, so flushers cannot deadlock.
package flusher

import (
	"errors"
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
	// batchBytes is where a batch stops taking checkpoints. A durable write waits for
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

	// flushes and committing are the batch in progress.
	flushes    []*messages.Flush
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

func (f *flusher) inProgress() bool { return len(f.flushes)+len(f.committing) > 0 }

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

// gather closes the checkpoints of the next batch.
func (f *flusher) gather() {
	// Vbuckets have joined transactions to checkpoints that only this batch can store.
	defer actorkit.MarkTorn()
	parts := map[document.VBucketID][]*messages.Part{}
	f.committing = f.commits.take()
	for _, c := range f.committing {
		for id, part := range c.Parts {
			parts[id] = append(parts[id], part)
		}
	}
	for id, list := range parts {
		if _, err := f.closeCheckpoint(id, list); err != nil && !f.env.Store.Deposed() {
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
		if cp, _ := f.closeCheckpoint(id, nil); cp != nil {
			size += cp.Bytes
		}
	}
	// The round moves on with every batch, however many are urgent.
	for first := true; first || size < batchBytes; first = false {
		id, ok := f.schedule.nextLazy(time.Now())
		if !ok {
			break
		}
		if cp, _ := f.closeCheckpoint(id, nil); cp != nil {
			size += cp.Bytes
			f.schedule.flushed(len(cp.Writes))
		}
	}
}

func (f *flusher) closeCheckpoint(id document.VBucketID, parts []*messages.Part) (*store.Checkpoint, error) {
	flush, err := actorkit.Ask(f.env.VBuckets[id], &messages.CloseCheckpoint{Parts: parts})
	if flush == nil {
		return nil, err
	}
	f.flushes = append(f.flushes, flush)
	return flush.Checkpoint, nil
}

// commit writes the batch in progress and answers for it. It can be repeated
// after a panic: storing a checkpoint twice changes nothing.
func (f *flusher) commit() {
	if f.env.Store.Deposed() { // and so the batch may lack a vbucket's part
		f.abandon(store.ErrDeposed)
		return
	}
	if f.batch == nil {
		f.batch = f.env.Store.NewBatchOfSize(4 * batchBytes)
	}
	f.batch.Reset()
	items := 0
	for _, flush := range f.flushes {
		cp, viewed := flush.Checkpoint, len(flush.Views) > 0
		cp.Writes, items = store.SortWrites(cp.Writes), items+len(cp.Writes)
		if viewed && (!flush.Unchanged || f.env.Store.Lagging(cp.VBucket.VBucket)) {
			f.batch.AddCheckpoint(cp)
		} else if !flush.Unchanged {
			f.batch.AddCheckpointLazily(cp)
		}
	}
	for _, c := range f.committing {
		f.batch.Add(c.Changes...)
	}
	start, empty := time.Now(), f.batch.Empty() // Pebble takes the contents of a large one
	if err := f.batch.Commit(store.Synced); errors.Is(err, store.ErrDeposed) {
		f.abandon(store.ErrDeposed)
		return
	} else if err != nil {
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
	// Once a vbucket may close its next checkpoint, this one must never be written again.
	defer actorkit.MarkTorn()
	for _, flush := range f.flushes {
		for _, request := range flush.Views {
			request.Answer(f.env.Store.NewView(flush.Checkpoint.VBucket), nil)
		}
		f.env.VBuckets[flush.Checkpoint.VBucket.VBucket].Send(messages.Flushed{})
	}
	for _, c := range f.committing {
		c.Finish(nil)
	}
	clear(f.flushes)
	f.flushes, f.committing = f.flushes[:0], nil
}

func (f *flusher) stop() {
	if f.timer != nil {
		f.timer.Stop()
	}
	if f.batch != nil {
		f.batch.Close()
	}
	f.committing = slices.Concat(f.committing, f.commits.small, f.commits.large)
	f.abandon(actorkit.ErrStopped)
}

// abandon fails those who wait for the batch in progress. Its vbuckets are not told
// that it was flushed, and answer their own waiters as they stop.
func (f *flusher) abandon(why error) {
	for _, flush := range f.flushes {
		for _, request := range flush.Views {
			request.Fail(why)
		}
	}
	for _, c := range f.committing {
		c.Fail(why)
	}
	f.flushes, f.committing = nil, nil
}
