package cluster

import (
	"context"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/cluster/group"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/schema"
)

// Doors say where clients reach a node.
type Doors struct {
	Node string `json:"node"`
	Host string `json:"host"`
	KV   int    `json:"kv"`
	HTTP int    `json:"http"`
	// These are zero without TLS.
	KVTLS    int               `json:"kv_tls,omitempty"`
	HTTPTLS  int               `json:"http_tls,omitempty"`
	External *schema.ExternalT `json:"external,omitempty"`
}

func (d Doors) address(port int) string { return net.JoinHostPort(d.Host, strconv.Itoa(port)) }

// Version orders a group's maps. Epoch grows when the group is made anew, and Rev is
// the index of an entry in its log. So no two maps have the same.
type Version struct {
	Epoch int64       `json:"epoch"`
	Rev   group.Index `json:"rev"`
}

// VersionOf returns that of a map which no group has made.
func VersionOf(epoch, rev int64) Version { return Version{epoch, group.Index(rev)} }

// After reports whether v is the later.
func (v Version) After(w Version) bool {
	return v.Epoch > w.Epoch || (v.Epoch == w.Epoch && v.Rev > w.Rev)
}

// Map is all that clients are told of a bucket or, for the metadata's group, of the
// cluster. Its leader makes it, and it is never changed.
type Map struct {
	Version
	// Nodes are those that were up. Replicas are the ones among them that serve replica reads.
	Nodes    []Doors  `json:"nodes"`
	Leader   string   `json:"leader"`
	Replicas []string `json:"replicas"`
	// Members are the group's at the map's entry.
	Members  group.Peers          `json:"members"`
	UUID     string               `json:"uuid,omitempty"`
	Manifest document.ManifestUID `json:"manifest,omitempty"`
	// Following is set while the bucket is a replica of another daemon's.
	Following bool `json:"following,omitempty"`
}

func (m *Map) lists(node string) bool {
	return slices.ContainsFunc(m.Nodes, func(d Doors) bool { return d.Node == node })
}

// route is a stretch of time in which a group's requests go to one node.
type route struct {
	// node is empty while no leader is known to be up.
	node string
	ctx  context.Context
	end  context.CancelFunc
}

func newRoute(node string) *route {
	r := &route{node: node}
	r.ctx, r.end = context.WithCancel(context.Background())
	return r
}

// learn takes the newest map in a view, and routes to its leader while that still claims to be.
func (s *seat) learn(v *view) {
	newest, leader := s.newest.Load(), ""
	for _, r := range v.reports {
		if m := r.Leads[s.id]; m != nil && (newest == nil || m.After(newest.Version)) {
			newest = m
		}
	}
	if s.newest.Store(newest); newest != nil && v.up(newest.Leader) && v.reports[newest.Leader].Leads[s.id] != nil {
		leader = newest.Leader
	}
	if s.route.Load().node != leader {
		s.route.Swap(newRoute(leader)).end()
	}
}

// seatOf returns a bucket's seat, or nil. The empty name is the metadata's.
func (c *Cluster) seatOf(bucket string) *seat {
	for _, s := range c.seats.all() {
		if s.name == bucket {
			return s
		}
	}
	return nil
}

// Map returns the newest map of a bucket that the node has seen, or nil. The empty
// name is for the cluster's.
func (c *Cluster) Map(bucket string) *Map {
	if s := c.seatOf(bucket); s != nil {
		return s.newest.Load()
	}
	return nil
}

// AwaitMap is Map that waits a moment for the first.
func (c *Cluster) AwaitMap(ctx context.Context, bucket string) (m *Map, err error) {
	if !c.await(ctx, Failover, func() bool { m = c.Map(bucket); return m != nil }) {
		return nil, c.leaderless(bucket)
	}
	return m, nil
}

// Failover is how long a bucket may lack a leader while a majority of its nodes is up.
const Failover = 3 * time.Second

// RouteGrace is how long, after a [Route] has ceased to hold, its node has to send its last answers.
const RouteGrace = 500 * time.Millisecond

// Route says where a bucket's requests go. One of its first two fields is set.
type Route struct {
	// Here is the handle of this node's tenure, which was serving.
	Here *actors.Bucket
	Node string
	// Holds ends when that node no longer seems to lead.
	Holds context.Context
}

// Route finds a bucket's leader, and waits a while for one. For work that must be
// let finish, a tenure that is being handed over does not count.
func (c *Cluster) Route(ctx context.Context, bucket *actors.Bucket, patience time.Duration, finishes bool) (r Route, err error) {
	if !c.await(ctx, patience, func() bool {
		if led := bucket.Standby.Led(); led != nil && led.Serving() && (!finishes || !led.Leaving()) {
			r = Route{Here: led}
		} else if s := c.seatOf(bucket.Name); s != nil {
			if to := s.route.Load(); to.node != c.name {
				r = Route{Node: to.node, Holds: to.ctx}
			}
		}
		return r.Here != nil || r.Node != "" || bucket.Closing.Err() != nil
	}) || (r.Here == nil && r.Node == "") {
		return r, c.leaderless(bucket.Name)
	}
	return r, nil
}

var errNoQuorum = protocol.Errorf(protocol.StatusTryAgain, "the cluster's metadata has no leader: a majority of the nodes must be up and able to reach one another")

func (c *Cluster) leaderless(bucket string) error {
	switch {
	case c.self.get().Cluster == 0:
		return protocol.Errorf(protocol.StatusTryAgain, "the node %q has yet to find the other nodes of its cluster", c.name)
	case bucket == "":
		return errNoQuorum
	}
	return protocol.Errorf(protocol.StatusTryAgain,
		"the bucket %q has no leader: a majority of the nodes that hold it must be up and able to reach one another; see settee cluster status", bucket)
}
