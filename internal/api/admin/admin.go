// Package admin is the HTTP door: the management routes that Couchbase's SDKs
// and stream consumers call, and settee's own under /v1.
package admin

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/api/auth"
	"github.com/settee/settee/internal/api/scan"
	"github.com/settee/settee/internal/api/setup"
	"github.com/settee/settee/internal/api/slow"
	"github.com/settee/settee/internal/api/topology"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

// Options are what the door needs.
type Options struct {
	Node     *actors.Node
	Users    *auth.Registry
	Topology topology.Node
	// Cluster is nil for a single node.
	Cluster *cluster.Cluster
	Log     hclog.Logger
	Slow    *slow.Log
	// Connections counts those of the binary door.
	Connections func() (open int, total int64)
	// BucketsChanged is called after a bucket is created, updated or dropped.
	BucketsChanged func()
	Setup          *setup.Keeper
	// CheckPassword says why a user cannot be given a password, or returns nil.
	CheckPassword func(config.Secret) error
}

type door struct {
	Options
	mux      *http.ServeMux
	patterns []string
	started  time.Time
	peers    *http.Transport
	// snapshots are those that are being browsed page by page.
	snapshots *scan.Leases[*scan.Snapshot]
}

// access says who may use a route.
type access struct {
	// public needs no login.
	public bool
	// bucket is the least role in the bucket that the path names, which is kept
	// open for the request, and node the least of the user's general role. With
	// neither, any login will do.
	bucket, node config.Role
	// full is for an admin of the node and of every bucket.
	full bool
	// or admits a user who lacks the role in the bucket.
	or func(*call) bool
	// anyNode is for a bucket's route that needs no leader, and peers for one that only other nodes may use.
	anyNode, peers bool
	// streams is for one of the latter whose answer is sent as it is made.
	streams bool
}

var (
	anyone       = access{public: true}
	anyUser      = access{}
	bucketReader = access{bucket: config.RoleReader}
	bucketAdmin  = access{bucket: config.RoleAdmin}
	nodeAdmin    = access{node: config.RoleAdmin}
	fullAdmin    = access{full: true}
)

// call is a request that has passed its route's checks.
type call struct {
	*http.Request
	w      http.ResponseWriter
	user   *auth.Identity // nil on a public route
	bucket *actors.Bucket // nil unless the route's access names a bucket role
	needs  access         // once the user has been admitted
	// vouched is set if another node has passed the request on.
	vouched bool
	// machines are those that the answer has described so far, by their nodes.
	machines map[string]topology.Machine
}

// New returns the handler of every route.
func New(opts Options) *Handler {
	d := &door{
		Options: opts, mux: http.NewServeMux(), started: time.Now(), peers: newPeerTransport(opts.Cluster),
		snapshots: scan.NewLeases[*scan.Snapshot]("snapshot", scan.MaxSnapshots, time.Minute),
	}
	d.routeNodes()
	rightsFigure.route(d)
	d.routeCluster()
	d.routeSetup()
	d.routeUsers()
	d.routeBuckets()
	d.routeCollections()
	d.routeStatus()
	d.routeDocuments()
	d.routeProfiles()
	d.route("GET /v1/openapi.json", anyUser, describeAPI)
	d.route("GET /v1/rights", anyUser, d.listRights)
	d.route("POST /v1/buckets/{bucket}/txn", bucketVisitor, d.timed("txn", d.transact))
	d.route("GET /v1/buckets/{bucket}/txns", bucketReader, listTxns)
	d.route("DELETE /v1/buckets/{bucket}/txns/{id}", bucketAdmin, abortTxn)
	d.route("POST /v1/buckets/{bucket}/promote", bucketAdmin, d.promote)
	d.route("POST /v1/buckets/{bucket}/compact", bucketAdmin, compact)
	d.route("GET "+peerPath+"{bucket}/backup", access{bucket: config.RoleAdmin, peers: true, streams: true}, d.backUpForPeer)
	d.route("GET /v1/backup", anyUser, d.backUp) // it needs the role admin in every bucket

	crossSite := http.NewCrossOriginProtection()
	crossSite.SetDenyHandler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		refuse(w, r, protocol.Errorf(protocol.StatusForbidden, "a page of another site may not change anything here"))
	}))
	return &Handler{d.checkHost(crossSite.Handler(http.HandlerFunc(d.find))), d}
}

// Handler serves clients.
type Handler struct {
	http.Handler
	door *door
}

// Close hangs up on the other nodes.
func (h *Handler) Close() { h.door.peers.CloseIdleConnections() }

// route adds a route. Every one goes through here, the one place where rights are checked.
func (d *door) route(pattern string, needs access, handle func(*call) error) {
	d.patterns = append(d.patterns, pattern)
	d.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store") // or a browser would keep documents on its disk
		r.Body = http.MaxBytesReader(w, r.Body, maxBodySize)
		c := &call{Request: r, w: w}
		if c.user, c.vouched = r.Context().Value(voucherKey{}).(*auth.Identity); needs.peers && !c.vouched {
			http.NotFound(oneLine{w}, r)
		} else if err := d.serve(c, needs, handle); c.vouched && errors.Is(err, errElsewhere) {
			w.WriteHeader(http.StatusMisdirectedRequest)
		} else if err != nil {
			refuse(w, r, err)
		}
	})
}

func (d *door) serve(c *call, needs access, handle func(*call) error) error {
	if needs.public {
		return handle(c)
	}
	if err := d.admit(c, needs); err != nil {
		return err
	}
	if needs.bucket == config.RoleNone {
		return handle(c)
	}
	if c.bucket = d.Node.Bucket(c.PathValue("bucket")); c.bucket == nil {
		return actors.ErrNoBucket
	}
	if !c.bucket.Enter() {
		return actorkit.ErrStopped
	}
	defer c.bucket.Leave()
	if d.Cluster == nil || needs.anyNode {
		return c.whileOpen(handle)
	} else if needs.streams {
		return d.streamAtLeader(c, handle)
	}
	return c.whileOpen(func(c *call) error { return d.atLeader(c, handle) })
}

// whileOpen runs a request whose context ends when its bucket closes.
func (c *call) whileOpen(handle func(*call) error) error {
	ctx, cancel := context.WithCancelCause(c.Context())
	defer cancel(nil)
	// A bucket that is closing must not wait for a slow client.
	control := http.NewResponseController(c.w)
	interrupted := make(chan struct{})
	stop := context.AfterFunc(c.bucket.Closing, func() {
		defer close(interrupted)
		cancel(actorkit.ErrStopped)
		_ = control.SetReadDeadline(time.Now())
		_ = control.SetWriteDeadline(time.Now().Add(time.Second))
	})
	defer func() {
		if !stop() {
			<-interrupted
		}
	}()
	c.Request = c.WithContext(ctx)
	return handle(c)
}

// origin says who asks for a change. It reads what is left of the body, as net/http
// does not notice before then that a client has hung up.
func (c *call) origin() messages.Origin {
	_, _ = io.Copy(io.Discard, c.Body) // an error of the connection ends the context
	return messages.OriginOf(c.Context(), c.user.Name(), c.RemoteAddr)
}

// admit checks the login and the rights. A node that was away may have missed a change
// of the users, so it catches up before it lets anybody change what the nodes share.
func (d *door) admit(c *call, needs access) error {
	if err := d.login(c); err != nil {
		return err
	}
	c.needs = needs
	if err := c.allowed(); err != nil || d.Cluster == nil || c.reads() || needs.bucket != config.RoleNone {
		return err
	}
	if err := d.Setup.Refresh(c.Context()); err != nil {
		return unserved{err}
	}
	return c.allowed()
}

// allowed checks the user's present rights against the route's. It is asked again after
// the body has been read, as the client decides how long that takes.
func (c *call) allowed() error {
	switch needs := c.needs; {
	case c.user == nil:
	case c.user.Lapsed():
		return protocol.Errorf(protocol.StatusAuthFailed, "the user has been dropped, or has another password")
	case needs.full && !c.user.FullAdmin():
		return protocol.Errorf(protocol.StatusForbidden, "this needs the role admin, on the node and in every bucket")
	case c.user.NodeRole() < needs.node:
		return protocol.Errorf(protocol.StatusForbidden, "this needs the role %s", needs.node)
	case needs.bucket != config.RoleNone && (needs.or == nil || !needs.or(c)):
		return c.permit(c.PathValue("bucket"), needs.bucket)
	}
	return nil
}

func (c *call) permit(bucket string, needs config.Role) error {
	if c.user.RoleIn(bucket) < needs {
		return protocol.Errorf(protocol.StatusForbidden, "this needs the role %s in the bucket %q", needs, bucket)
	}
	return nil
}

func (d *door) login(c *call) error {
	if c.vouched {
		return nil
	}
	name, password, given := c.BasicAuth()
	var ok bool
	if c.user, ok = d.Users.Check(name, password); ok {
		return nil
	}
	if given {
		host, _, _ := net.SplitHostPort(c.RemoteAddr)
		d.Log.Warn("login failed", "peer", host)
		select {
		case <-time.After(d.Users.Penalty(host, name)):
		case <-c.Context().Done():
		}
	}
	// A script's request must not make the browser open its own login box.
	if c.Header.Get("X-Requested-With") == "" {
		c.w.Header().Set("WWW-Authenticate", `Basic realm="settee", charset="UTF-8"`)
	}
	return protocol.Errorf(protocol.StatusAuthFailed, "log in with a user name and password, by HTTP Basic authentication")
}

// checkHost refuses, on loopback, a Host that is not this machine's. A web page
// can otherwise point its own name at 127.0.0.1 and be same-origin with the daemon.
func (d *door) checkHost(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		local, _ := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
		host, _, err := net.SplitHostPort(r.Host)
		if err != nil {
			host = strings.Trim(r.Host, "[]")
		}
		known := host == "" || strings.EqualFold(host, "localhost") || d.answersTo(host) || net.ParseIP(host).IsLoopback()
		if local != nil && local.IP.IsLoopback() && !known {
			refuse(w, r, protocol.Errorf(protocol.StatusForbidden, "the Host %q is not this machine's; if it is, name it in advertise.host", host))
			return
		}
		next.ServeHTTP(w, r)
	})
}
