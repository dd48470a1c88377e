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
		if c.user.Knows(b.Name) {
			out.Buckets = append(out.Buckets, c.rightsIn(b))
		}
	}
	return c.json(http.StatusOK, out)
}

func (c *call) rightsIn(b *actors.Bucket) bucketRightsJSON {
	whole := c.user.RightsIn(config.Place{Bucket: b.Name})
	out := bucketRightsJSON{b.Name, c.user.RoleIn(b.Name).String(), nameRights(whole), map[string][]string{}}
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
