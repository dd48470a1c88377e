package cluster

import (
	"bytes"
	"encoding/json"
	"maps"

	"github.com/settee/settee/internal/base/version"
	"github.com/settee/settee/internal/cluster/group"
	"github.com/settee/settee/internal/cluster/meta"
	"github.com/settee/settee/internal/cluster/transport"
	"github.com/settee/settee/internal/storage/store"
)

// report is what a node tells every other, whenever it changes.
type report struct {
	Version string `json:"version"`
	Format  uint32 `json:"format"`
	Address string `json:"address"`
	Doors   Doors  `json:"doors"`
	// Revision is that of the metadata which it obeys.
	Revision uint64 `json:"revision"`
	Stopping bool   `json:"stopping,omitempty"`
	Full     bool   `json:"full,omitempty"`
	// Seats has every group that it knows, with a zero ID where it has no member, and
	// Leads the maps of those that it leads.
	Seats map[meta.GroupID]meta.Offer `json:"seats"`
	Leads map[meta.GroupID]*Map       `json:"leads"`

	encoded []byte
}

// view has the reports of the nodes that are up, this one among them. It is never changed.
type view struct {
	reports map[string]*report
	// replaced is closed when there is a newer one.
	replaced chan struct{}
}

func (v *view) up(node string) bool { return v.reports[node] != nil }

// staying reports whether a node is up and not about to stop.
func (v *view) staying(node string) bool { return v.up(node) && !v.reports[node].Stopping }

// full reports whether a node is up and has less than min_free_disk left.
func (v *view) full(node string) bool { return v.up(node) && v.reports[node].Full }

// Changed returns a channel that is closed when a map, a route or a node's state next may have.
func (c *Cluster) Changed() <-chan struct{} { return c.view.Load().replaced }

// compose returns this node's report, which is the last one if that still holds.
func (c *Cluster) compose(last *report) *report {
	r := &report{
		Version: version.Version, Format: store.Format, Address: c.self.address, Doors: c.opts.Doors(),
		Revision: c.obeyed.Load(), Stopping: c.stopping.Load(), Full: c.full.Load(),
		Seats: map[meta.GroupID]meta.Offer{}, Leads: map[meta.GroupID]*Map{},
	}
	for id, s := range c.seats.all() {
		r.Seats[id] = *s.offer.Load()
		if m := s.published.Load(); m != nil {
			r.Leads[id] = m
		}
	}
	if r.encoded, _ = json.Marshal(r); last != nil && bytes.Equal(r.encoded, last.encoded) { // plain values always marshal
		return last
	}
	return r
}

// look replaces the view if it is out of date, and passes that on. It composes this
// node's report anew only if asked to.
func (c *Cluster) look(recompose bool) {
	old := c.view.Load()
	own := old.reports[c.name]
	if recompose || own == nil {
		own = c.compose(own)
	}
	v := &view{map[string]*report{c.name: own}, make(chan struct{})}
	for name, p := range c.peers.all() {
		if p.told.Swap(own) != own && !p.link.Send(transport.Beats, func(b []byte) []byte { return append(append(b, frameReport), own.encoded...) }) {
			p.told.Store(nil)
		}
		if l := p.line.Load(); l.live() && l.report.Load() != nil && p.link.Connected() {
			v.reports[name] = l.report.Load()
		}
		if v.up(name) && !old.up(name) {
			c.log.Info("a node is up", "node", name)
		} else if !v.up(name) && old.staying(name) {
			c.log.Warn("a node is down", "node", name)
		}
	}
	if maps.Equal(v.reports, old.reports) {
		return
	}
	for _, s := range c.seats.all() {
		s.learn(v)
	}
	c.view.Store(v)
	close(old.replaced)
	for _, s := range c.seats.all() {
		s.wake.ring()
	}
}

// survey returns the view as the metadata's rules take it.
func (c *Cluster) survey() meta.View {
	out := meta.View{Nodes: map[string]meta.Seen{}, Groups: map[meta.GroupID]meta.Led{}}
	for name, r := range c.view.Load().reports {
		seen := meta.Seen{Address: r.Address, Format: r.Format, Full: r.Full, Empty: map[meta.GroupID]group.MemberID{}}
		for id, offer := range r.Seats {
			if offer.Empty {
				seen.Empty[id] = offer.ID
			}
		}
		if !r.Stopping {
			out.Nodes[name] = seen
		}
	}
	for id, s := range c.seats.all() {
		if m := s.newest.Load(); m != nil {
			out.Groups[id] = meta.Led{Leader: s.route.Load().node, Members: m.Members}
		}
	}
	return out
}
