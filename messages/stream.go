package messages

import (
	"sync/atomic"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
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
	// nudged is set while a Published without a run is on its way.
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

// Offer hands the stream a synced run. If its feed is full, or some of the run
// is on disk only, the stream gets the news alone.
func (c *Cursor) Offer(run *store.Run) {
	c.Ready.Store(uint64(run.High))
	if c.Feed.queued.Add(run.Bytes) <= feedBytes && len(run.Blocks) == 0 {
		c.Feed.To.Send(&Published{c, run})
		return
	}
	c.Feed.queued.Add(-run.Bytes)
	c.Miss(run.High)
	if !c.nudged.Swap(true) {
		c.Feed.To.Send(&Published{Cursor: c})
	}
}

// Consumed gives back the room that a Published took.
func (c *Cursor) Consumed(run *store.Run) {
	if run == nil {
		c.nudged.Store(false)
	} else {
		c.Feed.queued.Add(-run.Bytes)
	}
}

// Published tells a stream of new changes. Without a Run, they are on disk only.
type Published struct {
	Cursor *Cursor
	Run    *store.Run
}

// StreamEnded tells a stream that its vbucket changed state and has let go of it.
type StreamEnded struct {
	Cursor *Cursor
}

// OpenStream asks a vbucket to check a stream request and, if it can be served,
// to publish to the cursor from now on.
type OpenStream struct {
	actorkit.Reply[StreamStart]
	Request protocol.StreamRequest
	Filter  *collections.Filter
	Cursor  *Cursor
	// These are what the connection has against the request, if anything. The
	// protocol reports the first right after a wrong state, and the second after
	// the vbucket's other checks but before a rollback.
	Unsupported, Refused error
}

// StreamStart answers OpenStream.
type StreamStart struct {
	// Rollback is set if the consumer must go back to Start and ask again.
	Rollback   bool
	Start, End document.Seqno
	Snapshot   document.Snapshot
	Failover   document.FailoverLog
}

// CloseStream asks a vbucket to stop publishing to a cursor.
type CloseStream struct {
	Cursor *Cursor
}

// Source identifies the stream that feeds a replica vbucket, which has one at most.
type Source struct {
	Name string
}

// NoteSource tells the steward of a replica about its source's manifest, and the
// highest uid and IDs that the source has used. It answers once those are on disk.
type NoteSource struct {
	actorkit.Reply[actorkit.Done]
	Manifest *collections.Manifest
	UID      document.ManifestUID
	Highest  collections.HighestIDs
}

// Attach asks a replica vbucket to take its changes from a source, and where it stands.
type Attach struct {
	actorkit.Reply[Status]
	Source *Source
}

// Detach ends an Attach.
type Detach struct {
	Source *Source
}

// Replicate asks a replica vbucket to apply changes, in order. To keep its counts
// it must know what each replaces, so it stops at the first key that it has not
// cached; the sender reads the missing ones and sends the rest again. It may also
// stop between two snapshots, until its own streams have the first.
type Replicate struct {
	actorkit.Reply[Replicated]
	Source  *Source
	Changes []Change
}

// Change is one message of a stream. One of its first five fields is set.
type Change struct {
	Failover document.FailoverLog
	Marker   *protocol.Marker
	Event    *collections.Event
	Advance  document.Seqno
	Item     document.Item

	// Purges comes with the end of a first snapshot, if the source has told of them.
	Purges *collections.Purges

	// Missing is where the vbucket wants Item's key looked up, and Replaced is
	// what the sender found there.
	Missing  *store.Keyspace
	Replaced *Replaced
}

// Seqno returns where the change takes its vbucket, or zero if nowhere.
func (c *Change) Seqno() document.Seqno {
	if c.Event != nil {
		return c.Event.Seqno
	}
	return max(c.Advance, c.Item.Seqno)
}

// Replaced describes the record that a replicated item takes the place of.
type Replaced struct {
	Seqno document.Seqno
	Usage document.Usage
}

// Replicated answers Replicate.
type Replicated struct {
	// Applied counts the changes done. If Refused is set, it is about the next.
	Applied int
	Refused error
}
