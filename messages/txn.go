package messages

import (
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
)

// Lookup asks a vbucket what a transaction needs to know about keys it has fenced.
type Lookup struct {
	actorkit.Reply[LookedUp]
	Span document.Span
}

// LookedUp answers a Lookup.
type LookedUp struct {
	Keyspace store.Keyspace
	MaxTTL   document.Seconds
	UUID     document.UUID
	// Empty is set if the keyspace has no committed record.
	Empty bool
	// Item is a copy of the span's only key, if the vbucket knows it. Otherwise
	// the disk has the key's current version.
	Item *document.Item
	// Locked holds the span's keys that get-and-lock has taken.
	Locked map[string]kv.DocumentLock
}

// Evict tells a vbucket that a transaction is spilling writes to keys that it
// has fenced, so that only the disk knows them from now on.
type Evict struct {
	Writes []store.Write
}

// Commit asks the first flusher to write, in one fsynced batch, the parts with
// all that their vbuckets had before them, and the changes. An error means that
// nothing was written.
type Commit struct {
	actorkit.Reply[actorkit.Done]
	Parts   map[document.VBucketID]*Part
	Changes []store.Change
}

// Part is one vbucket's share of a Commit. An empty one only flushes the vbucket.
type Part struct {
	Owner document.TxnID
	// Block, if the owner has spilled, and then Writes get their seqnos from the vbucket.
	Block  *Block
	Writes []store.Write
	// Usage is what the whole transaction changed in each collection that it wrote to.
	Usage []UsageChange
	// Reset, if set, empties the vbucket and leaves it in that state.
	Reset *document.VBucketState
}

// Block sums up the intents that a transaction has spilled to one vbucket.
type Block struct {
	// Size is the last ordinal that was given out.
	Size   document.Seqno
	MaxCAS document.CAS
	Due    store.Due
}

// UsageChange is what a transaction adds to one collection of a vbucket.
type UsageChange struct {
	Collection document.CollectionID
	document.Usage
	// Last is the ordinal of its last intent there that it has not deleted, or zero.
	Last document.Seqno
}

// Revert asks the revert actor to undo a scope, then to lift its fences and
// release its locks.
type Revert struct {
	actorkit.Reply[actorkit.Done]
	Owner document.TxnID
}

// CleanUp tells the cleanup actor that a scope has passed its commit point. It
// answers when no such scope is left.
type CleanUp struct {
	actorkit.Reply[actorkit.Done]
	Owner document.TxnID
	// Garbage is what the commit or the revert has left dead on disk.
	Garbage []store.Garbage
}
