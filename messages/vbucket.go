package messages

import (
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/cache"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
)

// Inspect asks a vbucket for its Status.
type Inspect struct {
	actorkit.Reply[Status]
	// Collections asks for the counts of each collection, and Only for one's.
	Collections bool
	Only        *document.CollectionID
}

// Status describes a vbucket.
type Status struct {
	store.VBucket
	document.Usage
	Failover  document.FailoverLog
	Persisted document.Seqno
	// Streamed is the seqno through which every open stream is done.
	Streamed    document.Seqno
	Manifest    document.ManifestUID
	Collections map[document.CollectionID]collections.Stats
	Cache       cache.Stats
	// Dirty counts the items not yet on disk, Parked the requests that wait for a
	// fetch or a transaction, and Dropped the collections yet to be erased.
	Dirty, Parked, Dropped int
}

// ResizeCache gives a vbucket's cache another size.
type ResizeCache struct {
	Bytes int64
}

// Sync asks a vbucket to answer once all that it has acknowledged is on disk.
type Sync struct {
	actorkit.Reply[actorkit.Done]
}

// Pause asks a vbucket to hold back plain writes until Resume, and to answer once
// all that it has applied is on disk.
type Pause struct {
	actorkit.Reply[actorkit.Done]
}

// Resume ends a Pause.
type Resume struct{}

// Drain tells a vbucket that the bucket is shutting down, so that nothing is to
// wait for a transaction any more.
type Drain struct{}

// OpenView asks a vbucket for a view that has every write acknowledged so far, and
// none that is unsynced or uncommitted. The asker must close it.
type OpenView struct {
	actorkit.Reply[*store.View]
}

// FollowManifest asks an active vbucket to apply a manifest, and to answer once
// the events are on disk.
type FollowManifest struct {
	actorkit.Reply[actorkit.Done]
	Update *collections.Update
}

// ReadManifest asks a vbucket for its own manifest.
type ReadManifest struct {
	actorkit.Reply[*collections.Manifest]
}

// Become asks a vbucket to take a state, and to answer once that is on disk.
type Become struct {
	actorkit.Reply[actorkit.Done]
	State document.VBucketState
	// Update, if set, is the bucket's manifest, which an active vbucket catches up with.
	Update *collections.Update
}

// Urgency says how soon a vbucket wants to be flushed.
type Urgency uint8

// The urgencies.
const (
	Clean Urgency = iota
	// Lazy writes were acknowledged already, and can wait to be merged.
	Lazy
	// Urgent means that somebody is waiting.
	Urgent
)

// Dirtied tells a flusher that a vbucket has something for it. It is sent once
// for each rise in urgency.
type Dirtied struct {
	VBucket document.VBucketID
	Urgency Urgency
}

// CloseCheckpoint asks a vbucket to close its open checkpoint and hand it over. A
// vbucket has one flush at a time; if it has one now, or has nothing to store, the
// answer is nil.
type CloseCheckpoint struct {
	actorkit.Reply[*Flush]
	// Parts are transactions' shares, which join the checkpoint. With parts, the
	// request waits for a flush under way, and is never answered with nil.
	Parts []*Part
}

// Flush is a closed checkpoint on its way to disk.
type Flush struct {
	Checkpoint *store.Checkpoint
	// Unchanged is set if there is nothing to write, only views to open.
	Unchanged bool
	// Views are the requests that the flusher answers, right after its commit.
	Views []*OpenView
}

// Flushed tells a vbucket that the checkpoint of its Flush is fsynced.
type Flushed struct{}

// BeginSweep tells a vbucket that the compactor is about to look at it.
type BeginSweep struct{}

// Swept tells a vbucket what a whole sweep of it found.
type Swept struct {
	Partition store.Partition
	// Due covers what the sweep saw and left.
	Due store.Due
	// Trimmed is how much shorter the index is than the view's record said.
	Trimmed int64
}

// PurgeEvents asks a vbucket to remove drop events that are old enough. It
// answers with how many it removed.
type PurgeEvents struct {
	actorkit.Reply[int]
	// Seen is the vbucket as the compactor saw it.
	Seen   store.VBucket
	Events []store.IndexEntry
}

// Erased tells a vbucket that dropped collections have no documents left.
type Erased struct {
	Partition store.Partition
	Dropped   []collections.Dropped
}
