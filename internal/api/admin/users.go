package admin

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/settee/settee/internal/api/auth"
	"github.com/settee/settee/internal/api/backup"
	"github.com/settee/settee/internal/api/setup"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
)

const (
	rbacPath  = "/settings/rbac"
	usersPath = rbacPath + "/users/local"
)

// unknown is a refusal whose body is a bare JSON string, which couchbase-cli compares whole.
type unknown string

func (u unknown) Error() string { return string(u) }

const (
	errUnknownUser  unknown = "Unknown user."
	errUnknownGroup unknown = "Unknown group."
)

func (d *door) routeUsers() {
	for _, path := range []string{rbacPath + "/users", usersPath, usersPath + "/{$}"} {
		d.routeRBAC("GET "+path, func(c *call) error { return c.json(http.StatusOK, d.allUsers()) })
	}
	d.routeRBAC("GET "+usersPath+"/{user}", func(c *call) error {
		for _, u := range d.allUsers() {
			if u.ID == c.PathValue("user") {
				return c.json(http.StatusOK, u)
			}
		}
		return errUnknownUser
	})
	d.routeRBAC("PUT "+usersPath+"/{user}", d.putUser)
	d.routeRBAC("DELETE "+usersPath+"/{user}", d.dropUser)
	d.routeRBAC("PATCH "+usersPath+"/{user}", func(c *call) error { return d.changePassword(c, c.PathValue("user")) })
	d.route("POST /controller/changePassword", anyUser, func(c *call) error { return d.changePassword(c, c.user.Name()) })
	d.routeRBAC("GET "+rbacPath+"/roles", listRoles)
	d.routeRBAC("GET /v1/users", func(c *call) error { return c.json(http.StatusOK, d.ownUsers()) })
	d.routeGroups()
}

// routeRBAC adds a route for those who may manage users.
func (d *door) routeRBAC(pattern string, handle func(*call) error) {
	d.route(pattern, fullAdmin, func(c *call) error {
		err := handle(c)
		if missing, ok := errors.AsType[unknown](err); ok {
			c.w.Header().Set(protocol.CodeHeader, string(protocol.CodeNotFound))
			return c.json(http.StatusNotFound, missing)
		} else if err != nil {
			return c.refuseChange(err)
		}
		return nil
	})
}

// store makes a change, and logs who made it.
func (d *door) store(c *call, change edit, action string, fields ...any) error {
	if err := d.Setup.Change(c.Context(), change); err != nil {
		return err
	}
	d.Log.Info(action, append(fields, c.origin().Fields()...)...)
	return c.json(http.StatusOK, struct{}{})
}

// label returns a field that is free text.
func (c *call) label(field string) (string, error) {
	const longest = 1024
	text := c.PostForm.Get(field)
	if len(text) > longest || !utf8.ValidString(text) {
		return "", protocol.Invalidf("%s must be UTF-8, of at most %d bytes", field, longest)
	}
	return text, nil
}

func (c *call) roles() (setup.Roles, error) {
	roles, err := setup.ParseRoles(c.PostForm.Get("roles"))
	if err != nil {
		return nil, protocol.Invalidf("%v", err)
	}
	return roles, nil
}

func (d *door) warnOfIdleRoles(holder string, roles setup.Roles) {
	if idle := slices.DeleteFunc(roles, func(r setup.Role) bool { return !setup.Kinds[r.Name].Idle() }); len(idle) > 0 {
		d.Log.Warn("roles were given for what settee lacks", "name", holder, "roles", strings.Join(idle.Strings(), ","))
	}
}

// mayChange refuses a user of the configuration.
func (d *door) mayChange(name string) error {
	if slices.ContainsFunc(d.Users.Configured(), func(u config.User) bool { return u.Name == name }) {
		return protocol.Invalidf("the user %q is defined in the configuration: change it there, and reload", name)
	}
	return nil
}

// hash returns what to store of a user's password.
func (d *door) hash(name string, password config.Secret) (*setup.Password, error) {
	if err := d.CheckPassword(password); err != nil {
		return nil, protocol.Invalidf("%v", err)
	}
	var old *setup.Password
	if u := d.Setup.Current().User(name); u != nil {
		old = u.Password
	}
	return auth.Hash(password, old)
}

// putUser creates or replaces a user. One that exists keeps its password and its
// display name unless they are given.
func (d *door) putUser(c *call) error {
	name := c.PathValue("user")
	if err := config.CheckUserName(name); err != nil {
		return protocol.Invalidf("the user's %v", err)
	}
	if err := cmp.Or(d.mayChange(name), c.readFields("password", "roles", "name", "groups")); err != nil {
		return err
	}
	roles, badRoles := c.roles()
	display, err := c.label("name")
	if err = cmp.Or(badRoles, err); err != nil {
		return err
	}
	var password *setup.Password
	if c.PostForm.Has("password") {
		if password, err = d.hash(name, config.Secret(c.PostForm.Get("password"))); err != nil {
			return err
		}
	}
	err = d.store(c, func(s *setup.State) (err error) {
		u := &setup.User{Name: name, DisplayName: display, Password: password, Roles: roles.Strings()}
		if old := s.User(name); old != nil {
			if u.Password = cmp.Or(password, old.Password); !c.PostForm.Has("name") {
				u.DisplayName = old.DisplayName
			}
		}
		if u.Password == nil {
			return protocol.Invalidf("the user %q is new, and so needs a password", name)
		}
		u.Groups, err = groupsIn(s, c.PostForm.Get("groups"))
		s.PutUser(u)
		return err
	}, "set a user", "name", name, "roles", strings.Join(roles.Strings(), ","))
	if err == nil {
		d.warnOfIdleRoles(name, roles)
	}
	return err
}

func (d *door) dropUser(c *call) error {
	name := c.PathValue("user")
	if err := d.mayChange(name); err != nil {
		return err
	}
	return d.store(c, func(s *setup.State) error {
		if s.User(name) == nil {
			return errUnknownUser
		}
		s.DropUser(name)
		return nil
	}, "dropped a user", "name", name)
}

func (d *door) changePassword(c *call, name string) error {
	if err := c.readFields("password"); err != nil {
		return err
	}
	change, err := d.setPassword(name, config.Secret(c.PostForm.Get("password")))
	if err != nil {
		return err
	}
	return d.store(c, change, "changed a password", "name", name)
}

func (d *door) setPassword(name string, password config.Secret) (edit, error) {
	if err := d.mayChange(name); err != nil {
		return nil, err
	}
	hashed, err := d.hash(name, password)
	return func(s *setup.State) error {
		u := s.User(name)
		if u == nil {
			return errUnknownUser
		}
		u.Password = hashed
		return nil
	}, err
}

// addUsers has a backup carry the stored users. Their hashes are only for those who manage them.
func (d *door) addUsers(c *call, taken *backup.Copy) error {
	if err := d.Setup.Refresh(c.Context()); err != nil {
		return err
	}
	if state := d.Setup.Current(); c.user.FullAdmin() {
		taken.AddUsers(state)
	} else if len(state.Users) > 0 {
		taken.LeaveOutUsers()
	}
	return nil
}
