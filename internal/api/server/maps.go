package server

import (
	"context"
	"encoding/binary"
	"sync"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// mapFeatures are granted in a cluster, where a client that waited for its next poll
// would miss a failover for seconds.
var mapFeatures = protocol.FeatureSet(protocol.FeatureDuplex, protocol.FeatureMapPush, protocol.FeatureKnownMap, protocol.FeatureBriefMapPush)

// pusher sends a connection each new map.
type pusher struct {
	// due is set if it is to start once the replies in hand are written.
	due     bool
	cancel  context.CancelFunc
	running sync.WaitGroup
}

func (p *pusher) stop() {
	if p.due = false; p.cancel != nil {
		p.cancel()
		p.running.Wait()
		p.cancel = nil
	}
}

func (c *conn) clusterConfig(p *protocol.Packet) error {
	if c.bucket == nil && c.identity == nil || c.bucket != nil && !c.knows(c.bucket) {
		if err := c.permit(config.RoleReader); err != nil {
			return err
		}
	}
	cfg, err := c.server.Topology.Await(c.ctx, c.home)
	if err != nil {
		return err
	}
	c.pusher.due = true
	if x := p.Extras; c.Has(protocol.FeatureKnownMap) && len(x) == 16 {
		if epoch, rev := int64(binary.BigEndian.Uint64(x)), int64(binary.BigEndian.Uint64(x[8:])); cfg.RevEpoch < epoch || cfg.RevEpoch == epoch && cfg.Rev <= rev {
			return c.succeed(p, nil, 0)
		}
	}
	return c.succeed(p, cfg.JSON(), document.JSON)
}

// startPushing sends the present map too, as some SDKs ask for none when they reconnect.
func (c *conn) startPushing() {
	p, brief := &c.pusher, c.Has(protocol.FeatureBriefMapPush)
	if p.due = false; p.cancel != nil || !c.Has(protocol.FeatureDuplex) || (!brief && !c.Has(protocol.FeatureMapPush)) {
		return
	}
	ctx, cancel := context.WithCancel(c.ctx)
	node, bucket, user, datatype := c.server.Topology, c.home, c.identity, c.datatype(document.JSON)
	p.cancel = cancel
	p.running.Go(func() {
		var sent *cluster.Map
		for {
			changed := node.Changed()
			if m := node.Map(bucket); m != nil && m != sent && (user == nil || bucket == nil || user.Knows(bucket.Name)) {
				push := protocol.Packet{Opcode: protocol.PushMap, Extras: protocol.AppendUint64s(nil, uint64(m.Epoch), uint64(m.Rev))}
				if bucket != nil {
					push.Key = []byte(bucket.Name)
				}
				if !brief {
					push.Value, push.Datatype = node.Render(m, bucket).JSON(), datatype
				}
				if sent = m; c.write(push.AppendPush(nil)) != nil {
					return
				}
			}
			select {
			case <-changed:
			case <-ctx.Done():
				return
			}
		}
	})
}
