package server

import (
	"context"
	"encoding/binary"
	"sync"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

// flushTarget is what a flush empties: a whole bucket, or its default collection.
type flushTarget struct {
	bucket *actors.Bucket
	whole  bool
}

func (t flushTarget) edit() collections.Edit {
	if t.whole {
		return collections.FlushAll()
	}
	return collections.FlushCollection(collections.DefaultName, collections.DefaultName)
}

func (t flushTarget) check() error {
	if !t.bucket.Config.Load().Flush {
		return protocol.Errorf(protocol.StatusNotSupported, "flush is disabled for the bucket %q", t.bucket.Name)
	}
	return nil
}

// flushBucket empties all that the connection can address: every collection or,
// for a client without collections, the default one. It is an admin's command,
// but memcached clients expect it without a login, so an anonymous client has it
// for the default collection.
func (c *conn) flushBucket(p *protocol.Packet) error {
	target := flushTarget{c.bucket, c.Has(protocol.FeatureCollections)}
	if c.identity != nil || target.whole {
		if err := c.permit(config.RoleAdmin); err != nil {
			return err
		}
	}
	var delay time.Duration
	if len(p.Extras) == 4 {
		delay = kv.Until(binary.BigEndian.Uint32(p.Extras), c.bucket.Now())
	} else if len(p.Extras) != 0 {
		return protocol.Invalidf("flush has 0 or 4 bytes of extras, not %d", len(p.Extras))
	}
	if err := target.check(); err != nil {
		return err
	}
	// The steward would refuse a replica's flush later, so it is asked now.
	if delay > 0 && !c.bucket.Following() {
		c.server.flushAfter(delay, target, c.origin)
	} else if err := c.editManifest(target.edit()); err != nil {
		return err
	} else {
		c.server.flushes.replace(target, nil)
	}
	if c.bucket.Metrics.FlushCommands.Add(1); p.Opcode == protocol.OpFlushQ {
		return nil
	}
	return c.succeed(p, nil, 0)
}

// delayedFlushes are the flushes whose time has not come. As in memcached, a flush
// takes the place of the one that waits, so a client cannot pile them up.
type delayedFlushes struct {
	mu      sync.Mutex
	waiting map[flushTarget]*delayedFlush
}

type delayedFlush struct{ cancel context.CancelFunc }

// replace cancels the target's flush, and has next wait in its place unless that is nil.
func (d *delayedFlushes) replace(target flushTarget, next *delayedFlush) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if old := d.waiting[target]; old != nil {
		old.cancel()
	}
	if d.waiting == nil {
		d.waiting = map[flushTarget]*delayedFlush{}
	}
	if delete(d.waiting, target); next != nil {
		d.waiting[target] = next
	}
}

func (d *delayedFlushes) forget(target flushTarget, f *delayedFlush) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if f.cancel(); d.waiting[target] == f {
		delete(d.waiting, target)
	}
}

// flushAfter empties the target later, whether or not its client is still there.
func (s *Server) flushAfter(delay time.Duration, target flushTarget, origin func(context.Context) messages.Origin) {
	ctx, cancel := context.WithCancel(target.bucket.Closing)
	f, by := &delayedFlush{cancel}, origin(ctx)
	s.flushes.replace(target, f)
	s.running.Go(func() {
		defer s.flushes.forget(target, f)
		select {
		case <-time.After(delay):
			if err := target.flush(by); err != nil {
				target.bucket.Log.Warn("a delayed flush failed", "error", err)
			}
		case <-ctx.Done():
			if target.bucket.Closing.Err() != nil {
				target.bucket.Log.Warn("a delayed flush is dropped, as the bucket is closing")
			}
		}
	})
}

func (t flushTarget) flush(by messages.Origin) error {
	if !t.bucket.Enter() {
		return actorkit.ErrStopped
	}
	defer t.bucket.Leave()
	if err := t.check(); err != nil {
		return err
	}
	_, err := actorkit.Ask(t.bucket.Steward, &messages.EditManifest{Edit: t.edit(), By: by})
	return err
}
