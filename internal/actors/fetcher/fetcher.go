// Package fetcher is the actor that reads a vbucket's cache misses from disk, so
// that the vbucket never waits for it.
package fetcher

import (
	"github.com/asynkron/protoactor-go/actor"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// Kind is the fetcher's name to its supervisor.
const Kind actorkit.Kind = "fetcher"

// Env is all that a fetcher may touch.
type Env struct {
	Store   *store.Store
	Log     hclog.Logger
	Metrics *metrics.Bucket
}

// Spec describes a fetcher. Its mailbox is bounded by the requests that the
// vbuckets may park.
func Spec(env Env) actorkit.Spec {
	receive := actor.ReceiveFunc(func(ctx actor.Context) {
		if m, ok := ctx.Message().(*messages.Fetch); ok {
			found := &messages.Fetched{Fetch: m}
			if m.HeadSuffices {
				found.Item, found.Omitted, found.Err = env.Store.Head(m.Keyspace, m.Key)
			} else {
				found.Item, found.Err = env.Store.Item(m.Keyspace, m.Key)
			}
			env.Metrics.Fetches.Add(1)
			m.For.Send(found)
		}
	})
	return actorkit.Spec{Kind: Kind, Log: env.Log.Named(string(Kind)), New: func(actorkit.Address) actor.Actor { return receive }}
}
