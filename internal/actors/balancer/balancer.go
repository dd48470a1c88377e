// Package balancer is the actor that divides a bucket's memory between the
// vbuckets' caches and the store, by what each would save with more.
//
// Documents are best cached whole, in the vbuckets: a hit there costs a twentieth
// of one in Pebble. But when the data is far larger than memory and no key is more
// popular than another, those caches hit next to nothing, while the keys and
// filters that every fetch needs would fit in Pebble's, given the room.
package balancer

import (
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/actors/peers"
	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// How often the balancer looks while there are fetches to judge by, and otherwise.
const busyInterval, idleInterval = 100 * time.Millisecond, 500 * time.Millisecond

// Env is all that the balancer may touch.
type Env struct {
	VBuckets peers.VBuckets
	Store    *store.Store
	Log      hclog.Logger
	// Metrics tell it of the work.
	Metrics *metrics.Bucket
}

// Spec describes a bucket's balancer, which starts from that split.
func Spec(env Env, split Split) actorkit.Spec {
	b := &balancer{Env: env, split: split}
	return actorkit.Spec{Kind: "balancer", Log: env.Log.Named("balancer"), New: func(self actorkit.Address) actor.Actor {
		b.self = self
		return b
	}}
}

type balancer struct {
	Env
	self  actorkit.Address
	timer *time.Timer
	split Split
	// seen is the work up to its last decision.
	seen work
}

type tick struct{}

func (b *balancer) Receive(ctx actor.Context) {
	switch ctx.Message().(type) {
	case *actor.Started:
		b.timer = actorkit.After(idleInterval, b.self, tick{})
	case tick:
		b.timer.Reset(idleInterval)
		b.balance()
	case *actor.Stopping:
		b.timer.Stop()
	}
}

func (b *balancer) balance() {
	fetches := b.Metrics.Fetches.Load()
	if fetches-b.seen.fetches < leastFetches {
		return
	}
	b.timer.Reset(busyInterval)
	now := work{b.Metrics.Reads.Load() + b.Metrics.Writes.Load(), fetches, b.Store.BlockMisses()}
	before := b.split
	b.split, b.seen = before.after(now.since(b.seen)), now
	if b.split == before {
		return
	}
	// Whichever side loses gives its memory up first.
	b.Store.SetMemory(min(before.Store(), b.split.Store()))
	for _, vb := range b.VBuckets {
		vb.Send(messages.ResizeCache{Bytes: b.split.Items() / int64(len(b.VBuckets))})
	}
	b.Store.SetMemory(b.split.Store())
}
