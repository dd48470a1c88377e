// Package fetcher is the actor that reads a vbucket's cache misses from disk, so
// that the vbucket never waits for it.
package fetcher

import (
	"github.com/asynkron/protoactor-go/actor"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/messages"
)

// Kind is the fetcher's name to its supervisor.
const Kind actorkit.Kind = "fetcher"

// Spec describes a fetcher. Its mailbox is bounded by the requests that the
// vbuckets may park.
func Spec(roster *messages.Roster) actorkit.Spec {
	receive := actor.ReceiveFunc(func(ctx actor.Context) {
		if m, ok := ctx.Message().(*messages.Fetch); ok {
			it, err := roster.Store.Item(m.Keyspace, m.Key)
			roster.Metrics.Fetches.Add(1)
			roster.VBuckets[m.Keyspace.VBucket].Send(&messages.Fetched{Fetch: m, Item: it, Err: err})
		}
	})
	return actorkit.Spec{Kind: Kind, Log: roster.Log.Named(string(Kind)), New: func(actorkit.Address) actor.Actor { return receive }}
}
