package peers

import (
	"sync"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/messages"
)

// Group is a [messages.Caller] that waits for several requests.
type Group struct {
	sync.WaitGroup
}

// Submit sends a request to a vbucket.
func (g *Group) Submit(vbucket actorkit.Address, r *messages.Request) {
	g.Add(1)
	r.Caller = g
	vbucket.Send(r)
}

// Delayed implements messages.Caller.
func (g *Group) Delayed() {}

// Finished implements messages.Caller.
func (g *Group) Finished() { g.Done() }
