package actors

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/settee/settee/internal/actors/dcp"
	"github.com/settee/settee/internal/actors/peers"
	"github.com/settee/settee/internal/actors/standin"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// Standby is a cluster's bucket on one node, whether that leads it, has a copy or
// has neither. Its handle is the one that the node lists, and lasts until the bucket is
// dropped. That has no store: its vbuckets answer replica reads from the copy, and
// refuse the rest. All else is for the handle that [Standby.Led] returns.
type Standby struct {
	bucket   *bucket
	manifest atomic.Pointer[collections.Manifest]
	copy     atomic.Pointer[Copy]
	led      atomic.Pointer[bucket]
}

// standIns is how many replica reads of a bucket may wait for the disk at once.
const standIns = 4

// Standby returns a bucket's, with those settings. It makes one if need be.
func (n *Node) Standby(cfg config.Bucket) (*Standby, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch old := (*n.buckets.Load())[cfg.Name]; {
	case n.closed:
		return nil, actorkit.ErrStopped
	case old != nil && len(old.VBuckets) == cfg.VBuckets:
		old.Standby.Configure(cfg)
		return old.Standby, nil
	case old != nil: // which only a block in this node's file had described
		if err := n.closeBucket(cfg.Name); err != nil {
			return nil, err
		}
	}
	b := n.newBucket(context.Background(), cfg)
	b.Standby = &Standby{bucket: b}
	if err := b.Standby.spawn(); err != nil {
		return nil, errors.Join(err, b.close())
	}
	n.changeBuckets(func(buckets map[string]*bucket) { buckets[cfg.Name] = b })
	return b.Standby, nil
}

func (s *Standby) spawn() error {
	b := s.bucket
	if err := b.spawnSupervisor(); err != nil {
		return err
	}
	s.manifest.Store(collections.Initial())
	b.Manifest, b.Following, b.Revision = actorkit.Publish(&s.manifest), func() bool { return false }, func() int64 { return 0 }
	var workers [standIns]actorkit.Address
	for i := range workers {
		ref, err := actorkit.Ask(b.supervisor, &messages.Spawn{Spec: standin.Spec(standin.Env{Read: s.read, Now: b.Now, Log: b.Log})})
		if workers[i] = ref; err != nil {
			return err
		}
	}
	for id := range b.Config.Load().VBuckets {
		b.VBuckets = append(b.VBuckets, standin.Address(document.VBucketID(id), workers[id%standIns]))
	}
	b.Census = peers.NewCensus(b.VBuckets)
	b.Streams = dcp.NewManager(dcp.Env{
		Supervisor: b.supervisor, VBuckets: b.VBuckets, Census: b.Census, Name: b.Name, Config: b.Config, Manifest: b.Manifest,
		Following: b.Following, Closing: b.Closing, Now: b.Now, Log: b.Log, Metrics: b.Metrics,
	})
	return nil
}

// Dismiss closes a standby that does not lead.
func (s *Standby) Dismiss() error {
	n := s.bucket.node
	n.mu.Lock()
	defer n.mu.Unlock()
	if (*n.buckets.Load())[s.bucket.Name] != s.bucket {
		return nil
	}
	return n.closeBucket(s.bucket.Name)
}

// Config returns the bucket's settings.
func (s *Standby) Config() config.Bucket { return *s.bucket.Config.Load() }

// Configure replaces the settings. A tenure obeys some only from its start, and a
// copy its memory only from its opening.
func (s *Standby) Configure(cfg config.Bucket) {
	s.bucket.settings.Store(&cfg)
	if led := s.led.Load(); led != nil {
		running := led.Config.Load()
		live := cfg
		live.Memory, live.Scopes, live.ReplicaOf = running.Memory, running.Scopes, running.ReplicaOf
		led.settings.Store(&live)
	}
}

// OpenCopy opens the bucket's database on this node, or creates an empty one.
func (s *Standby) OpenCopy() (*Copy, error) {
	n := s.bucket.node
	c, err := OpenCopy(n.StoreOptions(s.Config(), n.dir.BucketDir(s.bucket.Name)))
	if err == nil && c.Enter() {
		s.copy.Store(c)
		go s.tidy(c)
	}
	return c, err
}

// tidy does for a follower's copy what the compactor does for a leader's.
func (s *Standby) tidy(c *Copy) {
	defer c.Leave()
	for {
		select {
		case <-c.Closing.Done():
			return
		case <-time.After(s.Config().SweepInterval):
		}
		if s.Led() != nil {
			continue
		}
		if err := c.Tidy(c.Closing); err != nil && c.Closing.Err() == nil {
			s.bucket.Log.Warn("cannot give back the space of a copy", "error", err)
		}
	}
}

// read shows look the copy as it is now.
func (s *Standby) read(look func(*store.Snapshot) error) error {
	c := s.copy.Load()
	if !c.Enter() {
		return standin.ErrElsewhere
	}
	defer c.Leave()
	snapshot := c.NewSnapshot()
	defer snapshot.Close()
	if created, err := snapshot.Created(); err != nil {
		return err
	} else if !created {
		return standin.ErrElsewhere
	}
	return look(snapshot)
}

// FollowManifest brings the handle's manifest up to the copy's, unless it has that
// uid. It says whose replica reads a role that is narrowed to a collection allows.
func (s *Standby) FollowManifest(uid document.ManifestUID) {
	if s.manifest.Load().UID != uid {
		_ = s.read(func(snapshot *store.Snapshot) error { // or it is tried again
			m, err := snapshot.Manifest()
			if err == nil {
				s.manifest.Store(m)
			}
			return err
		})
	}
}

// Memory returns what the copy's database may hold in memory at present, or zero.
func (s *Standby) Memory() int64 {
	c := s.copy.Load()
	if !c.Enter() {
		return 0
	}
	defer c.Leave()
	return c.Memory()
}

// Led returns the handle of the tenure in which this node leads the bucket, or nil.
func (s *Standby) Led() *Bucket {
	if b := s.led.Load(); b != nil {
		return &b.Bucket
	}
	return nil
}
