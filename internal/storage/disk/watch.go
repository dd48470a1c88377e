package disk

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/model/protocol"
)

// ErrFull refuses a write that would add data.
var ErrFull = protocol.Errorf(protocol.StatusDiskFull,
	"the disk has less than min_free_disk left: reads, deletes and drops go on, and writes resume once there is room")

// Watch knows whether a disk is too full for writes that add data. It is safe
// for concurrent use.
type Watch struct {
	ctx   context.Context
	free  func() (bytes int64, known bool)
	least int64
	log   hclog.Logger
	full  atomic.Bool
}

// NewWatch returns a watch that finds the disk full when free reports less than
// least. It checks only when asked to, and by itself while the disk is full and
// ctx has not ended.
func NewWatch(ctx context.Context, free func() (bytes int64, known bool), least int64, log hclog.Logger) *Watch {
	return &Watch{ctx: ctx, free: free, least: least, log: log}
}

// Full reports what the last check found.
func (w *Watch) Full() bool { return w.full.Load() }

// Check asks the file system how much room is left.
func (w *Watch) Check() {
	free, known := w.free()
	full := known && free < w.least
	switch was := w.full.Swap(full); {
	case full && !was:
		w.log.Error("the disk is nearly full, so writes are refused", "free", free, "min_free_disk", w.least)
		go w.awaitRoom()
	case was && !full:
		w.log.Info("the disk has room again, so writes resume", "free", free)
	}
}

// awaitRoom checks the disk until it has room. No write would prompt a check.
func (w *Watch) awaitRoom() {
	const interval = 250 * time.Millisecond
	for w.Full() {
		select {
		case <-w.ctx.Done():
			return
		case <-time.After(interval):
			w.Check()
		}
	}
}
