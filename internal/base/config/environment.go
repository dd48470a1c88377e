package config

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/settee/settee/internal/base/textfile"
)

// A Variable of the environment stands for a key of the file.
type Variable struct {
	Name, Meaning string
	at            place
}

// Variables are all that [FromEnvironment] reads.
var Variables = []Variable{
	{"SETTEE_DATA_DIR", "where the buckets are stored", "/data_dir"},
	{"SETTEE_LISTEN_KV", "HOST:PORT of the binary protocol", "/listen/kv"},
	{"SETTEE_LISTEN_HTTP", "HOST:PORT of HTTP", "/listen/http"},
	{"SETTEE_ADVERTISE_HOST", "the host that clients are told to dial", "/advertise/host"},
	{"SETTEE_ADVERTISE_KV_PORT", "the binary port that they are told", "/advertise/kv_port"},
	{"SETTEE_ADVERTISE_HTTP_PORT", "the HTTP port that they are told", "/advertise/http_port"},
	{"SETTEE_ADMIN_USER", "the admin's name, in place of the sample's", "/user/0/name"},
	{"SETTEE_ADMIN_PASSWORD", "the admin's password", "/user/0/password"},
	{"SETTEE_ADMIN_PASSWORD_FILE", "a file that holds it", "/user/0/password_file"},
	{"SETTEE_AWAIT_SETUP", "true: no sample user or bucket; a script names the admin", "/await_setup"},
	{"SETTEE_BUCKETS", "names with commas between, in place of the sample bucket", "/bucket"},
	{"SETTEE_BUCKET_MEMORY", "the memory of each, such as 1GiB", "/memory"},
	{"SETTEE_ANONYMOUS_BUCKET", "the one that clients without a login use", "/anonymous"},
	{"SETTEE_ALLOW_ANONYMOUS", "true: permit that beyond loopback", "/listen/allow_anonymous"},
	{"SETTEE_LOG_LEVEL", "trace, debug, info, warn or error", "/log/level"},
	{"SETTEE_LOG_FORMAT", "text or json", "/log/format"},
	{"SETTEE_CLUSTER_NODE", "this node's name in a cluster", "/cluster/node"},
	{"SETTEE_CLUSTER_LISTEN", "HOST:PORT for the traffic between nodes", "/cluster/listen"},
	{"SETTEE_CLUSTER_ADVERTISE", "HOST:PORT that the other nodes dial, if that differs", "/cluster/advertise"},
	{"SETTEE_CLUSTER_SECRET", "the secret that all nodes share", "/cluster/secret"},
	{"SETTEE_CLUSTER_SECRET_FILE", "a file that holds it", "/cluster/secret_file"},
	{"SETTEE_CLUSTER_PEERS", "the founders, as a=HOST:PORT,b=HOST:PORT,c=HOST:PORT", "/cluster/peers"},
	{"SETTEE_CLUSTER_JOIN", "or HOST:PORT of some nodes to join, with commas between", "/cluster/join"},
}

// FromEnvironment returns the sample configuration as the [Variables] change it.
// The error lists every mistake, one to a line, as "VARIABLE: what; what to do".
func FromEnvironment(lookup func(name string) (string, bool)) (*Config, error) {
	e := environment{newMistakes(), lookup}
	for i, v := range Variables {
		e.lines[v.at] = i + 1
	}
	c := Default()
	e.readNode(c)
	e.readAdmin(c)
	e.readBuckets(c)
	e.readCluster(c)
	c.check(e.mistakes)

	var errs []error
	for _, x := range e.list {
		errs = append(errs, fmt.Errorf("%s: %s", Variables[x.line-1].Name, x.text))
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	return c, nil
}

// InVariables rewords an error of the start for a configuration that came from the
// environment, which has variables where the error's advice names the file's keys.
func InVariables(err error) error {
	var pairs []string
	for _, v := range Variables {
		key := strings.ReplaceAll(string(v.at[1:]), "/", ".")
		for _, verb := range []string{"set ", "change "} {
			if strings.ContainsAny(key, "._") { // no plain word is taken for a key
				pairs = append(pairs, verb+key, verb+v.Name)
			}
		}
	}
	return reworded{err, strings.NewReplacer(pairs...).Replace(err.Error())}
}

type reworded struct {
	cause error
	text  string
}

func (r reworded) Error() string { return r.text }
func (r reworded) Unwrap() error { return r.cause }

// environment reads values by their places. A variable's number serves as its line, so
// the file's rules blame it. Where a rule's advice names a key, it is blamed here first.
type environment struct {
	*mistakes
	lookup func(string) (string, bool)
}

func (e environment) name(at place) string { return Variables[e.lineOf(at)-1].Name }

// text takes an empty variable for an absent one, as Compose and Kubernetes pass those.
func (e environment) text(at place, dst *string) bool {
	value, _ := e.lookup(e.name(at))
	if value != "" {
		*dst = value
	}
	return value != ""
}

// vital is text for a value whose default would put data or a login at risk.
func (e environment) vital(at place, dst *string) bool {
	_, set := e.lookup(e.name(at))
	if !e.text(at, dst) && set {
		e.add(at, "it is empty; give it a value, or unset it")
	}
	return set
}

func (e environment) items(at place) (items []string) {
	var list string
	if e.text(at, &list) {
		for item := range strings.SplitSeq(list, ",") {
			items = append(items, strings.TrimSpace(item))
		}
	}
	return items
}

func parsed[T any](e environment, at place, parse func(string) (T, error), want string, dst *T) bool {
	var text string
	if !e.text(at, &text) {
		return false
	}
	value, err := parse(text)
	if err != nil {
		e.add(at, "it is %q; use %s", text, want)
		return false
	}
	*dst = value
	return true
}

func (e environment) flag(at place, dst *bool) {
	parsed(e, at, strconv.ParseBool, "true or false", dst)
}

func (e environment) choice(at place, dst *string, choices ...string) {
	if e.text(at, dst) && !slices.Contains(choices, *dst) {
		e.add(at, "it is %q; use one of %s", *dst, strings.Join(choices, ", "))
	}
}

// secret reads a variable, or the file that its twin names.
func (e environment) secret(at place) (_ Secret, given bool) {
	var value, path string
	file := at + "_file"
	if given = e.vital(at, &value); !e.text(file, &path) {
		return Secret(value), given
	}
	text, err := os.ReadFile(path)
	if err == nil {
		text, err = textfile.Decode(text)
	}
	switch value = strings.TrimRight(string(text), "\r\n"); {
	case given:
		e.add(file, "%s is set too; keep one", e.name(at))
	case err != nil:
		e.add(file, "%v; name a file of text that the daemon can read", err)
	case value == "":
		e.add(file, "%s is empty", path)
	}
	e.lines[at], e.blamed[at] = e.lines[file], true // whatever went wrong, it is not missing
	return Secret(value), true
}

func (e environment) readNode(c *Config) {
	e.vital("/data_dir", &c.DataDir)
	e.flag("/await_setup", &c.AwaitSetup)
	e.text("/listen/kv", &c.Listen.KV)
	if !e.text("/listen/http", &c.Listen.HTTP) {
		e.lines["/listen/http"] = e.lines["/listen/kv"] // which alone can be at fault if they clash
	}
	e.flag("/listen/allow_anonymous", &c.Listen.AllowAnonymous)
	e.text("/advertise/host", &c.Advertise.Host)
	parsed(e, "/advertise/kv_port", strconv.Atoi, "a port", &c.Advertise.KVPort)
	parsed(e, "/advertise/http_port", strconv.Atoi, "a port", &c.Advertise.HTTPPort)
	var format string
	e.choice("/log/level", &c.Log.Level, logLevels...)
	e.choice("/log/format", &format, "text", "json")
	c.Log.JSON = format == "json"
}

func (e environment) readAdmin(c *Config) {
	const at = "/user/0/password"
	admin := &c.Users[0]
	named := e.text("/user/0/name", &admin.Name)
	switch password, given := e.secret(at); {
	case given:
		admin.Password = password
	case named:
		e.add(at, "the admin %q has no password; set one", admin.Name)
		admin.Password = ""
	case c.AwaitSetup:
		c.Users = nil
	case c.exposed() != "":
		e.add(at, "it is not set, and the sample password does not serve on %s, which is beyond loopback; set one, or set %s=true", c.exposed(), e.name("/await_setup"))
		admin.Password = ""
	}
}

func (e environment) readBuckets(c *Config) {
	names := e.items("/bucket")
	if names != nil || c.AwaitSetup {
		c.Buckets = nil
	}
	for _, name := range names {
		if slices.ContainsFunc(c.Buckets, func(b Bucket) bool { return strings.EqualFold(b.Name, name) }) {
			e.add("/bucket", "bucket %q is listed twice; use names that differ in more than case", name)
		} else {
			c.Buckets = append(c.Buckets, NewBucket(name))
		}
	}
	var memory int64
	var anonymous string
	sized, chosen := parsed(e, "/memory", ParseSize, `a size such as "512MiB" or "1.5GiB"`, &memory), e.text("/anonymous", &anonymous)
	if err := checkMemory(memory); sized && err != nil {
		e.add("/memory", "%v", err)
		sized = false
	}
	if chosen && !slices.ContainsFunc(c.Buckets, func(b Bucket) bool { return b.Name == anonymous }) {
		e.add("/anonymous", "there is no bucket %q; list it in %s", anonymous, e.name("/bucket"))
	}
	open := c.exposed() == "" || c.Listen.AllowAnonymous
	if chosen && !open {
		e.add("/anonymous", "bucket %q needs no login, and %s is beyond loopback; unset it, or set %s=true", anonymous, c.exposed(), e.name("/listen/allow_anonymous"))
	}
	for i := range c.Buckets {
		b := &c.Buckets[i]
		// The sample bucket needs no login only where that is harmless.
		if b.Anonymous = b.Anonymous && c.exposed() == "" || chosen && open && b.Name == anonymous; sized {
			b.Memory = memory
		}
	}
}

func (e environment) readCluster(c *Config) {
	cluster := &Cluster{Join: e.items("/cluster/join")}
	var wanted bool
	cluster.Secret, wanted = e.secret("/cluster/secret")
	named, listens := e.text("/cluster/node", &cluster.Node), e.text("/cluster/listen", &cluster.Listen)
	e.text("/cluster/advertise", &cluster.Advertise)
	for i, peer := range e.items("/cluster/peers") {
		if cluster.Peers == nil {
			cluster.Peers = map[string]string{}
		}
		at := place("/cluster/peers").index(i)
		if name, address, found := strings.Cut(peer, "="); !found {
			e.add(at, "%q has no name; write each node as NAME=HOST:PORT", peer)
		} else if err := cluster.addPeer(strings.TrimSpace(name), strings.TrimSpace(address)); err != nil {
			e.add(at, "%v", err)
		}
	}
	if !wanted && !named && !listens && cluster.Advertise == "" && cluster.Peers == nil && cluster.Join == nil {
		return
	}
	for _, needed := range []struct {
		at    place
		given bool
	}{{"/cluster/node", named}, {"/cluster/listen", listens}, {"/cluster/secret", wanted}} {
		if !needed.given {
			e.add(needed.at, "it is not set, and a node of a cluster needs it")
		}
	}
	c.Cluster = cluster
}
