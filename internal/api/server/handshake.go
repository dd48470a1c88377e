package server

import (
	"crypto/tls"
	"encoding/binary"
	"net"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/api/auth"
	"github.com/settee/settee/internal/base/version"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

var granted = protocol.FeatureSet(
	protocol.FeatureNoDelay, protocol.FeatureMutationSeqno, protocol.FeatureXattr, protocol.FeatureXError,
	protocol.FeatureSelectBucket, protocol.FeatureSnappy, protocol.FeatureJSON, protocol.FeatureUnordered,
	protocol.FeatureAltRequest, protocol.FeatureDurability, protocol.FeatureCollections, protocol.FeaturePreserveTTL,
	protocol.FeatureVirtualXattr, protocol.FeatureCreateAsDeleted, protocol.FeatureXattrToBody, protocol.FeatureReplicaLookup,
	protocol.FeatureBinaryXattr, protocol.FeatureDurations,
)

// noSession refuses a command that would change what a DCP session was opened with.
func (c *conn) noSession(p *protocol.Packet) error {
	if c.session != nil {
		return protocol.Invalidf("the command %s cannot follow DCP open", p.Opcode)
	}
	return nil
}

func (c *conn) hello(p *protocol.Packet) error {
	if len(p.Value)%2 != 0 {
		return protocol.Invalidf("HELLO's value is a list of 2-byte features, and cannot have %d bytes", len(p.Value))
	}
	if err := c.noSession(p); err != nil {
		return err
	}
	c.barrier()
	c.pusher.stop()
	c.dialect = dialect{greeted: true}
	granted := granted
	if c.server.Cluster != nil {
		granted |= mapFeatures
	}
	_, secure := c.socket.(*tls.Conn)
	var list []byte
	for b := p.Value; len(b) > 0; b = b[2:] {
		f := protocol.Feature(binary.BigEndian.Uint16(b))
		if !c.Has(f) && (granted.Has(f) || (f == protocol.FeatureTLS && secure)) {
			c.Features, list = c.Features|protocol.FeatureSet(f), append(list, b[:2]...)
		}
	}
	return c.succeed(p, list, 0)
}

func (c *conn) errorMap(p *protocol.Packet) error {
	const newest = 2
	if len(p.Value) != 2 || binary.BigEndian.Uint16(p.Value) == 0 {
		return protocol.Invalidf("the value must be the error map's version, from 1 up, in 2 bytes")
	}
	return c.succeed(p, protocol.ErrorMap(min(int(binary.BigEndian.Uint16(p.Value)), newest)), document.JSON)
}

func (c *conn) listMechanisms(p *protocol.Packet) error {
	return c.succeed(p, []byte(auth.Mechanisms), 0)
}

func (c *conn) login(p *protocol.Packet) (err error) {
	if err := c.noSession(p); err != nil {
		return err
	}
	if p.Opcode == protocol.OpSASLAuth {
		if c.identity != nil || c.bucket != nil {
			c.accepted = c.now
		}
		c.identity, c.triedLogin = nil, true
		c.bind(nil)
		if c.exchange, err = c.server.Users.Start(string(p.Key)); err != nil {
			return protocol.Errorf(protocol.StatusAuthFailed, "%v", err)
		}
	}
	exchange := c.exchange
	if exchange == nil {
		return protocol.Errorf(protocol.StatusAuthFailed, "no login is under way")
	}
	r := p.Reply()
	if r.Value, c.identity, err = exchange.Step(p.Value); err != nil {
		c.exchange = nil
		c.penalize(exchange.User())
		return protocol.Errorf(protocol.StatusAuthFailed, "%v", err)
	}
	if c.identity == nil {
		r.Status = protocol.StatusAuthContinue
	} else {
		c.exchange = nil
		c.bindDefault()
	}
	c.reply(r)
	return nil
}

func (c *conn) penalize(user string) {
	host, _, _ := net.SplitHostPort(c.peer)
	c.server.Log.Warn("login failed", "peer", host)
	c.flush()
	select {
	case <-time.After(c.server.Users.Penalty(host, user)):
	case <-c.ctx.Done():
	}
}

// bindDefault gives a bucket to a client that may never select one. One that has
// not logged in gets the anonymous bucket; a memcached client that has gets the
// bucket with its own name, or the anonymous one, or the only one that it may use.
func (c *conn) bindDefault() {
	var own, anonymous *actors.Bucket
	var usable []*actors.Bucket
	for _, b := range c.server.Node.Buckets() {
		if !c.knows(b) || (c.identity != nil && c.greeted) {
			continue
		}
		if usable = append(usable, b); c.identity != nil && b.Name == c.identity.Name() {
			own = b
		} else if b.Config.Load().Anonymous {
			anonymous = b
		}
	}
	switch {
	case own != nil:
		c.bind(own)
	case len(usable) == 1:
		c.bind(usable[0])
	default:
		c.bind(anonymous)
	}
}

func (c *conn) selectBucket(p *protocol.Packet) error {
	if err := c.noSession(p); err != nil {
		return err
	}
	name := string(p.Key)
	bucket := c.server.Node.Bucket(name)
	switch {
	case name == "":
		return protocol.Invalidf("the key must be a bucket's name")
	case bucket == nil && c.identity != nil && c.identity.Knows(name):
		return protocol.Errorf(protocol.StatusNotFound, "there is no bucket %q", name)
	case bucket == nil || !c.knows(bucket):
		return protocol.Errorf(protocol.StatusForbidden, "no access to the bucket %q", name)
	}
	if c.bind(bucket); c.bucket == nil {
		return protocol.Errorf(protocol.StatusTryAgain, "the bucket %q is closing", name)
	}
	c.pusher.due = true
	return c.succeed(p, nil, 0)
}

// noop ends a batch of quiet commands, so it waits for those.
func (c *conn) noop(p *protocol.Packet) error {
	if c.pipeline.quiet {
		c.pipeline.quiet = false
		c.barrier()
	}
	return c.succeed(p, nil, 0)
}

// version starts with a number that libmemcached accepts, which 0 is not.
func (c *conn) version(p *protocol.Packet) error {
	return c.succeed(p, []byte(version.Compatible()), 0)
}

func (c *conn) quit(p *protocol.Packet) error {
	c.barrier()
	if c.over = errQuit; p.Opcode == protocol.OpQuitQ {
		return nil
	}
	return c.succeed(p, nil, 0)
}
