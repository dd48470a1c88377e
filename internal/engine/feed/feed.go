// Package feed carries a vbucket's synced changes to the streams that read it,
// without ever making the vbucket wait. Both ends share a [Cursor], and a [Feed]
// bounds the memory that one connection's cursors may hold.
package feed

import (
	"sync/atomic"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
)

// feedBytes is how much a connection's streams may have waiting in memory.
// Beyond it they fall back to disk, so a slow consumer never holds up a writer.
const feedBytes = 16 << 20

// Feed is a connection's end of its streams.
type Feed struct {
	To     actorkit.Address
	queued atomic.Int64
}

// Cursor is one stream's place in a vbucket, shared by the two.
type Cursor struct {
	Feed *Feed
	// Sent is the seqno through which the stream is done. Later tombstones are
	// not purged.
	Sent atomic.Uint64
	// Ready is the seqno through which the vbucket has published.
	Ready atomic.Uint64
	// Missed is the seqno through which changes may be on disk only.
	Missed atomic.Uint64
	// nudged is set while an Offered without a checkpoint is on its way.
	nudged atomic.Bool
	// view is the newest that the vbucket has left for the stream, or noMoreViews.
	view atomic.Pointer[store.View]
}

// noMoreViews marks the cursor of a stream that has ended.
var noMoreViews = new(store.View)

// OfferView leaves the stream a view to backfill from, in place of any older one.
func (c *Cursor) OfferView(v *store.View) {
	for {
		old := c.view.Load()
		if old == noMoreViews {
			v.Close()
			return
		}
		if c.view.CompareAndSwap(old, v) {
			closeView(old)
			return
		}
	}
}

// TakeView returns the view that was left, if there is one. The caller must close it.
func (c *Cursor) TakeView() *store.View { return c.view.Swap(nil) }

// DropView closes the view that was left, unless it reaches past a seqno.
func (c *Cursor) DropView(through document.Seqno) {
	if v := c.view.Load(); v != nil && v.High <= through && c.view.CompareAndSwap(v, nil) {
		v.Close()
	}
}

// End closes the view that was left, and any that is still to come. The stream
// must not use the cursor again.
func (c *Cursor) End() { closeView(c.view.Swap(noMoreViews)) }

func closeView(v *store.View) {
	if v != nil {
		v.Close()
	}
}

// Miss raises Missed.
func (c *Cursor) Miss(through document.Seqno) {
	for old := c.Missed.Load(); old < uint64(through) && !c.Missed.CompareAndSwap(old, uint64(through)); {
		old = c.Missed.Load()
	}
}

// Offer hands the stream a synced checkpoint. If its feed is full, or some of the
// checkpoint is on disk only, the stream gets the news alone.
func (c *Cursor) Offer(cp *store.Checkpoint) {
	c.Ready.Store(uint64(cp.High))
	if c.Feed.queued.Add(cp.Bytes) <= feedBytes && len(cp.Blocks) == 0 {
		c.Feed.To.Send(&Offered{c, cp})
		return
	}
	c.Feed.queued.Add(-cp.Bytes)
	c.Miss(cp.High)
	if !c.nudged.Swap(true) {
		c.Feed.To.Send(&Offered{Cursor: c})
	}
}

// Consumed gives back the room that an Offered took.
func (c *Cursor) Consumed(cp *store.Checkpoint) {
	if cp == nil {
		c.nudged.Store(false)
	} else {
		c.Feed.queued.Add(-cp.Bytes)
	}
}

// Offered tells a stream of new changes. Without a Checkpoint, they are on disk only.
type Offered struct {
	Cursor     *Cursor
	Checkpoint *store.Checkpoint
}
