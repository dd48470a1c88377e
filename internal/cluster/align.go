package cluster

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster/group"
	"github.com/settee/settee/internal/cluster/meta"
	"github.com/settee/settee/internal/model/schema"
)

// keepAligned has the node obey each version of the metadata, and watches its disk.
func (c *Cluster) keepAligned() {
	ticker := time.NewTicker(5 * group.Tick)
	defer ticker.Stop()
	for {
		select {
		case <-c.ctx.Done():
			return
		case <-ticker.C:
			c.checkDisk()
		case <-c.realign:
			if err := c.align(); err != nil {
				c.opts.Node.Abort(err)
				return
			}
		}
	}
}

// align gives the node a peer for each other node, and a seat for each bucket.
func (c *Cluster) align() error {
	id, state := c.self.get(), c.state.Load()
	if id.Cluster != 0 {
		c.alignPeers(state)
	}
	if state == nil {
		return nil
	}
	if slices.Contains(state.Retired, id.Directory) {
		c.removed()
	}
	for id, s := range c.seats.all() {
		if state.PlacementOf(id) == nil {
			c.seats.change(func(seats map[meta.GroupID]*seat) { delete(seats, id) })
			if err := cmp.Or(s.close(), s.standby.Dismiss()); err != nil {
				return s.blame(err)
			}
		}
	}
	if err := c.eraseDropped(state); err != nil {
		return err
	}
	for _, b := range state.Buckets {
		cfg := c.configOf(b)
		if s := c.seats.get(meta.GroupID(b.Id)); s != nil {
			s.standby.Configure(cfg)
		} else if err := c.addSeat(meta.GroupID(b.Id), &cfg); err != nil {
			return err
		}
	}
	c.obeyed.Store(state.Revision)
	c.refresh.ring() // and the new view wakes every seat
	c.opts.BucketsChanged()
	return nil
}

// configOf returns a bucket's settings, with what only this node's file knows of its source.
func (c *Cluster) configOf(b *meta.Bucket) config.Bucket {
	cfg := meta.ConfigOf(b.Settings)
	for _, own := range c.opts.Config.Buckets {
		if own.Name == cfg.Name && own.ReplicaOf != nil && cfg.ReplicaOf != nil {
			cfg.ReplicaOf.Password, cfg.ReplicaOf.CAFile = own.ReplicaOf.Password, own.ReplicaOf.CAFile
		}
	}
	return cfg
}

func digestOf(cfg config.Bucket) string {
	sum := sha256.Sum256(schema.Encode(meta.SettingsOf(cfg)))
	return hex.EncodeToString(sum[:16])
}

// declare proposes the bucket blocks of this node's file, as often as it takes.
func (c *Cluster) declare() {
	blocks, before, digests := c.opts.Config.Buckets, mapOf(c.self.get().Declared), map[string]string{}
	for _, cfg := range blocks {
		digests[cfg.Name] = digestOf(cfg)
	}
	edited := func(cfg config.Bucket) bool { return before[cfg.Name] != "" && before[cfg.Name] != digests[cfg.Name] }
	var ignored []error
	var refused []*actors.Bucket
	for c.change(c.ctx, func(s *meta.State) error {
		ignored, refused = s.Declare(c.name, blocks, edited, time.Now().UnixMilli()), nil
		for _, cfg := range blocks {
			if b := c.opts.Node.Bucket(cfg.Name); b != nil && s.Bucket(cfg.Name) == nil {
				refused = append(refused, b)
			}
		}
		return nil
	}) != nil {
		if !c.pause(group.Tick) {
			return
		}
	}
	for _, err := range ignored {
		c.log.Warn("a bucket block of the configuration is not in force", "reason", err)
	}
	err := c.self.change(func(id *schema.IdentityT) { id.Declared = listOf(digests) })
	for _, b := range refused { // or it would be listed for ever as one without a leader
		err = cmp.Or(err, b.Standby.Dismiss())
	}
	if err != nil {
		c.opts.Node.Abort(err)
	}
}
