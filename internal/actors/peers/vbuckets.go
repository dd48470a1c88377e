// Package peers has the typed ways to call a bucket's actors, where that takes
// more than one message: [VBuckets] to reach one or all of them, a [Census] to
// count what they hold, a [Standstill] to catch them all at one moment, and [Locks]
// to take and give up locks.
//
// Nothing here is an actor. Each call runs on its caller's goroutine.
package peers

import (
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

// VBuckets are the addresses of a bucket's vbuckets, by ID.
type VBuckets []actorkit.Address

// Named returns the address of the vbucket that a client named.
func (v VBuckets) Named(id document.VBucketID) (actorkit.Address, error) {
	if int(id) >= len(v) {
		return nil, protocol.Errorf(protocol.StatusNotMyVBucket, "there is no vbucket %d: the bucket has %d", id, len(v))
	}
	return v[id], nil
}

// Of returns the vbucket to which a key hashes.
func (v VBuckets) Of(key []byte) document.VBucketID { return document.VBucketOf(key, len(v)) }

// Sync returns once every write acknowledged so far is on disk.
func (v VBuckets) Sync() error {
	_, err := AskAll(v, func() actorkit.Question[actorkit.Done] { return &messages.Sync{} })
	return err
}

// AskAll puts a question to every vbucket, and returns the answers in order.
func AskAll[T any](v VBuckets, question func() actorkit.Question[T]) ([]T, error) {
	pending := make([]actorkit.Pending[T], len(v))
	for i, vb := range v {
		pending[i] = actorkit.Post(vb, question())
	}
	return actorkit.WaitAll(pending)
}
