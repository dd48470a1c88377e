package messages

import (
	"github.com/settee/settee/internal/actorkit"
	"github.com/settee/settee/internal/collections"
	"github.com/settee/settee/internal/document"
)

// Spawn asks a supervisor for a child, such as a transaction.
type Spawn struct {
	actorkit.Reply[*actorkit.Ref]
	Spec actorkit.Spec
}

// EditManifest asks the steward to change the manifest. It answers with the new
// one once that is on disk and in every active vbucket.
type EditManifest struct {
	actorkit.Reply[*collections.Manifest]
	Edit collections.Edit
}

// ManifestAdvanced tells the steward that a replica vbucket has a newer manifest
// than the bucket.
type ManifestAdvanced struct {
	VBucket document.VBucketID
	UID     document.ManifestUID
	// Unstamped is set if the last event did not raise the uid: the one that
	// did was a drop, which the source has purged.
	Unstamped bool
}

// SetState asks the steward to change a vbucket's state, durably. Missing
// deletes the vbucket's data.
type SetState struct {
	actorkit.Reply[actorkit.Done]
	VBucket document.VBucketID
	State   document.VBucketState
}

// RollBack asks the steward to empty a replica vbucket. Only each key's newest
// version is kept, so there is no earlier point to return to but the start.
type RollBack struct {
	actorkit.Reply[actorkit.Done]
	VBucket document.VBucketID
}

// Promote asks the steward to make every vbucket active, durably.
type Promote struct {
	actorkit.Reply[actorkit.Done]
}

// Compact asks the compactor to do now whatever is due, and to answer when it has.
type Compact struct {
	actorkit.Reply[actorkit.Done]
	// Full also trims every index and compacts the whole store.
	Full bool
}

// Dropped tells the compactor that a collection was dropped or flushed.
type Dropped struct{}
