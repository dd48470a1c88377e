package admin

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/settee/settee/internal/api/setup"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
)

type groupJSON struct {
	ID          string     `json:"id"`
	Description string     `json:"description"`
	Roles       []roleJSON `json:"roles"`
}

func describeGroup(g *setup.Group) groupJSON {
	described := groupJSON{g.Name, g.Description, []roleJSON{}}
	for _, role := range setup.RolesOf(g.Roles) {
		described.Roles = append(described.Roles, describeRole(role))
	}
	return described
}

func (d *door) routeGroups() {
	const groups = rbacPath + "/groups"
	d.routeRBAC("GET "+groups, func(c *call) error {
		list := []groupJSON{}
		for _, g := range d.Setup.Current().Groups {
			list = append(list, describeGroup(g))
		}
		return c.json(http.StatusOK, list)
	})
	d.routeRBAC("GET "+groups+"/{group}", func(c *call) error {
		if g := d.Setup.Current().Group(c.PathValue("group")); g != nil {
			return c.json(http.StatusOK, describeGroup(g))
		}
		return errUnknownGroup
	})
	d.routeRBAC("PUT "+groups+"/{group}", d.putGroup)
	d.routeRBAC("DELETE "+groups+"/{group}", func(c *call) error {
		name := c.PathValue("group")
		return d.store(c, func(s *setup.State) error {
			if s.Group(name) == nil {
				return errUnknownGroup
			}
			s.DropGroup(name)
			return nil
		}, "dropped a group", "name", name)
	})
}

func (d *door) putGroup(c *call) error {
	name := c.PathValue("group")
	if err := config.CheckUserName(name); err != nil {
		return protocol.Invalidf("the group's %v", err)
	} else if strings.Contains(name, ",") || name != strings.TrimSpace(name) {
		return protocol.Invalidf("a group's name cannot hold a comma, nor start or end with a space")
	}
	if err := c.readFields("roles", "description", "ldap_group_ref"); err != nil {
		return err
	}
	roles, badRoles := c.roles()
	description, err := c.label("description")
	if err = cmp.Or(badRoles, err); err != nil {
		return err
	}
	if err := d.store(c, func(s *setup.State) error {
		s.PutGroup(&setup.Group{Name: name, Description: description, Roles: roles.Strings()})
		return nil
	}, "set a group", "name", name, "roles", strings.Join(roles.Strings(), ",")); err != nil {
		return err
	}
	if d.warnOfIdleRoles(name, roles); c.PostForm.Get("ldap_group_ref") != "" {
		d.Log.Warn("ldap_group_ref has no effect, as settee has no external users", "name", name)
	}
	return nil
}

// groupsIn reads a list of groups, which must exist.
func groupsIn(s *setup.State, list string) (groups []string, _ error) {
	for name := range strings.SplitSeq(list, ",") {
		if name = strings.TrimSpace(name); name == "" || slices.Contains(groups, name) {
			continue
		}
		if s.Group(name) == nil {
			return nil, protocol.Invalidf("there is no group %.200q", name)
		}
		groups = append(groups, name)
	}
	return groups, nil
}
