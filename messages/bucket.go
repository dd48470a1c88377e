package messages

import (
	"context"
	"time"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// Spawn asks a supervisor for a child, such as a transaction.
type Spawn struct {
	actorkit.Reply[*actorkit.Ref]
	Spec actorkit.Spec
}

// Origin says for whom a change is made. The zero value is the daemon itself.
type Origin struct {
	User, Peer string
	// Context ends when the client leaves. A change that has had to wait is then
	// given up: made later, it would destroy what was written in the belief that
	// it had failed. One that need not wait is made, as a client may send it and go.
	Context context.Context
	// Asked is when the change was sent.
	Asked time.Time
}

// OriginOf returns the origin of a change that a client asks for now.
func OriginOf(ctx context.Context, user, peer string) Origin {
	return Origin{User: user, Peer: peer, Context: ctx, Asked: time.Now()}
}

// Left reports whether the client has gone.
func (o Origin) Left() bool { return o.Context != nil && o.Context.Err() != nil }

// Fields names the client, if there is one, in a line of the log.
func (o Origin) Fields() []any {
	if o.Peer == "" {
		return nil
	}
	return []any{"user", o.User, "peer", o.Peer}
}

// ErrAbandoned answers a change whose client left while it waited.
var ErrAbandoned = protocol.Errorf(protocol.StatusTryAgain, "the connection ended while the change waited, so it was not made")

// TakeOver asks the steward to finish what the daemon's last run left half done.
type TakeOver struct {
	actorkit.Reply[actorkit.Done]
}

// EditManifest asks the steward to change the manifest. It answers with the new
// one once that is on disk and in every active vbucket.
type EditManifest struct {
	actorkit.Reply[*collections.Manifest]
	Edit collections.Edit
	By   Origin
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
	By      Origin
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
	By Origin
}

// Compact asks the compactor to do now whatever is due, and to answer when it has.
type Compact struct {
	actorkit.Reply[actorkit.Done]
	// Full also trims every index and compacts the whole store.
	Full bool
}

// Dropped tells the compactor that a collection was dropped or flushed.
type Dropped struct{}
