package admin

import (
	"net/http"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/base/config"
)

// rightsJSON tells users what they may do, so that the console offers only that.
type rightsJSON struct {
	User    string             `json:"user"`
	Role    string             `json:"role"`
	Buckets []bucketRightsJSON `json:"buckets"`
}

type bucketRightsJSON struct {
	Name string `json:"name"`
	Role string `json:"role"`
	// Rights hold throughout the bucket. Places has the scopes, and the collections
	// by their paths, in which the user has more than in what contains them.
	Rights []string            `json:"rights"`
	Places map[string][]string `json:"places"`
	// Replica refuses every change, whatever the rights.
	Replica bool `json:"replica"`
	// Flush and Drop need both the user's role and a bucket that allows them.
	Flush bool `json:"flush"`
	Drop  bool `json:"drop"`
}

func nameRights(rights config.Rights) []string {
	names := []string{}
	for _, right := range []struct {
		config.Rights
		name string
	}{{config.Watch, "watch"}, {config.Read, "read"}, {config.Write, "write"}, {config.Manage, "manage"}} {
		if rights.Has(right.Rights) {
			names = append(names, right.name)
		}
	}
	return names
}

func (d *door) listRights(c *call) error {
	out := rightsJSON{User: c.user.Name(), Role: c.user.NodeRole().String(), Buckets: []bucketRightsJSON{}}
	for _, b := range d.Node.Buckets() {
		if !c.user.Knows(b.Name) {
			continue
		}
		rights, err := rightsFigure.of(d, c, b)
		if err != nil { // without a leader, this node's copy must do
			rights = c.rightsIn(b)
		}
		rights.Drop = c.user.RoleIn(b.Name) == config.RoleAdmin && c.user.NodeRole() == config.RoleAdmin && d.catalog().Droppable(b.Name)
		out.Buckets = append(out.Buckets, rights)
	}
	return c.json(http.StatusOK, out)
}

var rightsFigure = figure[bucketRightsJSON]{"rights", func(c *call, b *actors.Bucket) (bucketRightsJSON, error) { return c.rightsIn(b), nil }}

func (c *call) rightsIn(b *actors.Bucket) bucketRightsJSON {
	whole := c.user.RightsIn(config.Place{Bucket: b.Name})
	role := c.user.RoleIn(b.Name)
	out := bucketRightsJSON{
		Name: b.Name, Role: role.String(), Rights: nameRights(whole), Places: map[string][]string{}, Replica: b.Following(),
		Flush: role == config.RoleAdmin && b.Config.Load().Flush && !b.Following(),
	}
	if whole == c.user.RightsWithin(config.Place{Bucket: b.Name}) {
		return out
	}
	m := b.Manifest.Load()
	for _, s := range m.Scopes() {
		inScope := c.user.RightsIn(config.Place{Bucket: b.Name, Scope: s.Name})
		if inScope != whole {
			out.Places[s.Name] = nameRights(inScope)
		}
		for _, member := range m.In(s.ID) {
			if rights := c.user.RightsIn(config.Place{Bucket: b.Name, Scope: s.Name, Collection: member.Name}); rights != inScope {
				out.Places[m.Path(member)] = nameRights(rights)
			}
		}
	}
	return out
}
