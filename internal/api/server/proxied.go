package server

// The leader's end of what forward.go sends.

import (
	"cmp"
	"net"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/api/auth"
	"github.com/settee/settee/internal/cluster"
	"github.com/settee/settee/internal/cluster/transport"
	"github.com/settee/settee/internal/model/protocol"
)

// introduction is the first frame of a line. An empty frame accepts it.
type introduction struct {
	auth.Voucher
	Bucket   string            `json:"bucket"`
	Features protocol.Features `json:"features"`
	Greeted  bool              `json:"greeted"`
}

// ownFeatures are honoured by the node that the client is connected to.
var ownFeatures = protocol.FeatureSet(protocol.FeatureUnordered, protocol.FeatureDurations) | mapFeatures

// errNotRun says that neither a command nor any after it on its line has run, or will.
// No command that is passed on can have this status otherwise.
var errNotRun = protocol.Errorf(protocol.StatusNoBucket, "the node that was taken for the bucket's leader is not serving it")

// ServeProxied is Serve for the commands that other nodes of the cluster pass on.
func (s *Server) ServeProxied(l net.Listener) { s.serve(l, true) }

// welcome takes on the client that another node introduces.
func (c *conn) welcome() error {
	const largest = 4 << 20
	var hello introduction
	c.hasDeadline = true
	if err := cmp.Or(c.socket.SetReadDeadline(time.Now().Add(c.server.Patience)), c.ctx.Err(), transport.ReadJSON(c.socket, &hello, largest)); err != nil {
		return err
	}
	c.identity, c.peer, c.dialect = c.server.Users.Honour(hello.Voucher), hello.Peer, dialect{hello.Features, hello.Greeted}
	if c.bind(c.server.Node.Bucket(hello.Bucket)); c.bucket == nil {
		return actors.ErrNoBucket
	}
	return transport.WriteFrame(c.socket, nil)
}

// locateProxied never passes a command on again. After one refusal the line is of no more use.
// That comes well within the grace, or a slow handover would leave the outcome unknown.
func (c *conn) locateProxied() (here bool, err error) {
	if !c.spent {
		route, _ := c.findLeader(cluster.RouteGrace/2, true)
		c.spent = route.Here == nil
	}
	if c.spent {
		return false, errNotRun
	}
	return true, nil
}
