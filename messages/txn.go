package messages

import (
	"time"

	"github.com/settee/settee/internal/actorkit"
	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/internal/store"
)

// Peek asks a vbucket what a transaction needs to know about keys it has fenced.
type Peek struct {
	actorkit.Reply[Peeked]
	Span document.Span
}

// Peeked answers a Peek.
type Peeked struct {
	Keyspace store.Keyspace
	MaxTTL   document.Seconds
	UUID     document.UUID
	// Item is a copy of the span's only key, if the vbucket knows it. Otherwise
	// the disk has the key's current version.
	Item *document.Item
	// Locked holds the span's keys that get-and-lock has taken.
	Locked map[string]DocumentLock
}

// DocumentLock is what get-and-lock leaves. It lapses with the version it locks.
type DocumentLock struct {
	Version, Opener document.CAS
	Until           time.Time
}

// OpenerOf returns the CAS that opens the item, or zero if the lock is not on it.
func (l DocumentLock) OpenerOf(it *document.Item, now time.Time) document.CAS {
	if it.State != document.Live || it.CAS != l.Version || !now.Before(l.Until) {
		return 0
	}
	return l.Opener
}

// Commit asks the first flusher to write, in one fsynced batch, the parts with
// all that their vbuckets had before them, and the log changes. An error means
// that nothing was written.
type Commit struct {
	actorkit.Reply[actorkit.Done]
	Parts map[document.VBucketID]*Part
	Log   []store.Change
}

// Part is one vbucket's share of a Commit. An empty one only flushes the vbucket.
type Part struct {
	Owner document.TxnID
	// Writes get their seqnos from the vbucket.
	Writes []store.Write
	// Spilled writes have undo entries. They bypass the cache, and streams stop
	// short of them until Unfence.
	Spilled bool
	// Usage is set at the commit point: it is what the whole transaction changed
	// in each collection that it wrote to.
	Usage []UsageChange
	// Reset, if set, empties the vbucket and leaves it in that state.
	Reset *document.VBucketState
}

// UsageChange is what a transaction adds to one collection of a vbucket.
type UsageChange struct {
	Collection document.CollectionID
	document.Usage
}

// Revert asks the revert actor to undo a scope, then to lift its fences and
// release its locks.
type Revert struct {
	actorkit.Reply[actorkit.Done]
	Owner document.TxnID
}

// CleanUp tells the cleanup actor that a scope may have passed its commit point.
type CleanUp struct {
	actorkit.Reply[actorkit.Done]
}
