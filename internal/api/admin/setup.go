package admin

import (
	"errors"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/settee/settee/internal/api/setup"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
)

// The routes by which Couchbase's scripts set up a new node. While the daemon waits
// for its first admin they need no login, and three things keep that safe:
//
//   - Only await_setup starts the wait, and any user ends it for good.
//   - A change made without a login checks the wait again in the same atomic step
//     that stores it, so of two racing callers one is refused, on any node.
//   - No request from a browser counts, whatever page it claims to come from.

// maxFormSize bounds what a stranger can send.
const maxFormSize = 16 << 10

var errSetUpMeanwhile = errors.New("the daemon was set up meanwhile")

// An edit is a request's effect on what is stored.
type edit func(*setup.State) error

func (d *door) routeSetup() {
	login := []string{"username", "password", "port"}
	network := []string{"afamily", "afamilyOnly", "nodeEncryption"}
	paths := []string{"dataPath", "indexPath", "analyticsPath", "eventingPath", "javaHome"}
	pool := append([]string{"clusterName"}, quotas...)
	const external = " /node/controller/setupAlternateAddresses/external"

	d.routeForm("POST /settings/web", login, d.nameAdmin)
	d.routeForm("POST /clusterInit",
		slices.Concat(login, network, paths, pool, []string{"services", "hostname", "indexerStorageMode", "sendStats"}),
		d.nameAdmin, nameCluster, d.renameIfAsked)
	d.routeForm("POST /nodeInit", slices.Concat(network, paths, []string{"hostname"}), d.renameIfAsked)
	d.routeForm("POST /pools/default", pool, nameCluster)
	d.routeForm("POST /node/controller/rename", []string{"hostname"}, d.rename)
	d.routeForm("PUT"+external, append([]string{"hostname"}, servicePorts...), d.nameExternal)
	d.routeForm("DELETE"+external, nil, func(*call) (edit, error) { return d.setExternal(nil), nil })

	d.routeForm("POST /node/controller/setupServices", []string{"services"})
	d.routeForm("POST /settings/indexes", append([]string{"storageMode"}, indexerSettings...))
	d.routeForm("POST /settings/stats", []string{"sendStats"})
	d.routeForm("POST /nodes/self/controller/settings", []string{"path", "index_path", "cbas_path", "eventing_path", "java_home"})
	for _, route := range []string{"enableExternalListener", "setupNetConfig", "disableUnusedExternalListeners"} {
		d.routeForm("POST /node/controller/"+route, network)
	}
}

// routeForm adds a set-up route. Each step checks some of the fields, and returns
// their effect or nil. The effects are stored together or not at all.
func (d *door) routeForm(pattern string, fields []string, steps ...func(*call) (edit, error)) {
	d.route(pattern, anyone, func(c *call) error {
		c.Body = http.MaxBytesReader(c.w, c.Body, maxFormSize)
		if waiting, err := d.waiting(c); err != nil {
			return err
		} else if waiting {
			// The guard against other sites is not enough. Where the port is forwarded,
			// a page can point its own name at it, and so pass for one of the daemon's.
			if c.Header.Get("Origin") != "" || c.Header.Get("Sec-Fetch-Site") != "" {
				return protocol.Errorf(protocol.StatusForbidden, "a web page may not set the daemon up: use a script, or curl")
			}
			if err := d.applyForm(c, fields, steps); !errors.Is(err, errSetUpMeanwhile) {
				return err
			}
		}
		if err := d.admit(c, fullAdmin); err != nil {
			return err
		}
		return d.applyForm(c, fields, steps)
	})
}

// waiting reports whether anybody may name the first admin. A node that has come with an
// empty disk cannot tell that before it has heard from its cluster.
func (d *door) waiting(c *call) (bool, error) {
	if d.Cluster != nil && d.Users.Waiting() {
		if err := d.Setup.Refresh(c.Context()); err != nil {
			return false, unserved{err}
		}
	}
	return d.Users.Waiting(), nil
}

func (d *door) applyForm(c *call, fields []string, steps []func(*call) (edit, error)) error {
	if err := c.readFields(fields...); err != nil {
		return err
	}
	if err := checkIdleFields(c.PostForm); err != nil {
		return err
	}
	var edits []edit
	for _, step := range steps {
		if e, err := step(c); err != nil {
			return err
		} else if e != nil {
			edits = append(edits, e)
		}
	}
	if len(edits) > 0 {
		if err := d.Setup.Change(c.Context(), func(s *setup.State) error { return d.applyEdits(c, s, edits) }); err != nil {
			return err
		}
		by := "(no login)"
		if c.user != nil {
			by = c.user.Name()
		}
		d.Log.Info("changed the set-up", "route", c.Pattern, "fields", strings.Join(slices.Sorted(maps.Keys(c.PostForm)), ","), "user", by, "peer", c.RemoteAddr)
	}
	d.warnOfIdleFields(c.PostForm)
	return c.json(http.StatusOK, struct{}{})
}

func (d *door) applyEdits(c *call, s *setup.State, edits []edit) error {
	if c.user == nil && (s.Done || !d.Users.Waiting()) {
		return errSetUpMeanwhile
	}
	for _, e := range edits {
		if err := e(s); err != nil {
			return err
		}
	}
	return nil
}

// nameAdmin makes the first admin. Later it lets an admin repeat or change its own password.
func (d *door) nameAdmin(c *call) (edit, error) {
	name, password := c.PostForm.Get("username"), config.Secret(c.PostForm.Get("password"))
	if c.user != nil {
		if name != "" && name != c.user.Name() {
			return nil, protocol.Invalidf("the daemon has been set up, so username must be your own: make other users at %s/NAME", usersPath)
		}
		if _, same := d.Users.Check(name, string(password)); same || !c.PostForm.Has("password") {
			return nil, nil
		}
		return d.setPassword(c.user.Name(), password)
	}
	if err := config.CheckUserName(name); err != nil {
		return nil, protocol.Invalidf("username: the %v", err)
	}
	hashed, err := d.hash(name, password)
	return func(s *setup.State) error {
		s.PutUser(&setup.User{Name: name, Password: hashed, Roles: []string{setup.Admin}})
		return nil
	}, err
}

func nameCluster(c *call) (edit, error) {
	if !c.PostForm.Has("clusterName") {
		return nil, nil
	}
	name, err := c.label("clusterName")
	return func(s *setup.State) error {
		s.ClusterName = name
		return nil
	}, err
}

func (c *call) hostname() (string, error) {
	host := c.PostForm.Get("hostname")
	if inside, ok := strings.CutPrefix(host, "["); ok { // as Couchbase's tools write an IPv6 address
		host = strings.TrimSuffix(inside, "]")
	}
	if err := config.CheckHost(host); err != nil {
		return "", protocol.Invalidf("hostname cannot be %q: %v", host, err)
	}
	return host, nil
}

func (d *door) renameIfAsked(c *call) (edit, error) {
	if !c.PostForm.Has("hostname") {
		return nil, nil
	}
	return d.rename(c)
}

func (d *door) rename(c *call) (edit, error) {
	host, err := c.hostname()
	return func(s *setup.State) error {
		naming := s.Rename(d.Topology.Name())
		naming.Host, naming.Advertised = host, d.Topology.Host
		return nil
	}, err
}

func (d *door) nameExternal(c *call) (edit, error) {
	host, err := c.hostname()
	port := func(service string) uint16 {
		n, _ := strconv.ParseUint(c.PostForm.Get(service), 10, 16) // it has been checked, and may be absent
		return uint16(n)
	}
	return d.setExternal(&setup.External{Host: host, Kv: port("kv"), Http: port("mgmt"), KvTls: port("kvSSL"), HttpTls: port("mgmtSSL")}), err
}

func (d *door) setExternal(external *setup.External) edit {
	return func(s *setup.State) error {
		s.Rename(d.Topology.Name()).External = external
		return nil
	}
}
