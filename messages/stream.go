package messages

import (
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/feed"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
)

// StreamEnded tells a stream that its vbucket changed state and has let go of it.
type StreamEnded struct {
	Cursor *feed.Cursor
}

// OpenStream asks a vbucket to check a stream request and, if it can be served,
// to publish to the cursor from now on.
type OpenStream struct {
	actorkit.Reply[StreamStart]
	Request protocol.StreamRequest
	Filter  *collections.Filter
	Cursor  *feed.Cursor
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
	Cursor *feed.Cursor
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
