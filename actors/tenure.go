package actors

import (
	"context"
	"errors"
	"time"

	"github.com/settee/settee/internal/actors/balancer"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/storage/store"
)

// Tenure is one stretch in which a node leads a cluster's bucket, and so one life of
// the bucket's actors.
type Tenure interface {
	store.Log
	// Context ends with the tenure, before any batch fails for that reason.
	Context() context.Context
	// Continues reports whether the last leader stored all that it had acknowledged.
	Continues() bool
	// Leased reports whether it is certain that no other node serves the bucket.
	Leased() bool
	// Room reports whether a majority of the copies' disks have room for more.
	Room() bool
}

// Lead starts the bucket's actors on the copy, as after a crash. If it succeeds,
// StepDown must follow.
func (s *Standby) Lead(t Tenure) error {
	c, cfg := s.copy.Load(), s.Config()
	if !c.Enter() {
		return store.ErrDeposed
	}
	led, err := c.Lead(t, cfg.ReplicaOf != nil, t.Continues())
	if err != nil {
		c.Leave()
		return err
	}
	b := s.bucket.node.newBucket(t.Context(), cfg)
	b.Tenure, b.copy, b.Metrics = t, c, s.bucket.Metrics
	if err := b.start(led); err != nil {
		return errors.Join(err, b.stepDown())
	}
	s.led.Store(b)
	s.Configure(s.Config())
	return nil
}

// StepDown stops the actors. If the tenure still holds, it first lets transactions and
// requests finish for a while, and stores all that was acknowledged; it reports
// whether it did.
func (s *Standby) StepDown() (stored bool) {
	const patience = 2 * time.Second
	b := s.led.Load()
	b.leaving.Store(true)
	for since := time.Now(); b.Txns.Open()+b.requests.Load() > 0 && !b.Deposed() && time.Since(since) < patience; {
		time.Sleep(time.Millisecond)
	}
	defer s.led.Store(nil)
	return b.stepDown() == nil
}

func (b *bucket) stepDown() error {
	defer b.copy.Leave()
	err := b.stop()
	b.copy.SetMemory(balancer.NewSplit(b.Config.Load().Memory).Store())
	return errors.Join(err, b.Store.Close())
}

// abandon answers all who wait for a flush, which can no longer come. The doors' gate
// replaces those answers.
func (b *bucket) abandon() {
	for _, vb := range b.VBuckets {
		b.node.system.Root.Stop(vb.(*actorkit.Ref).PID())
	}
}

// freeSpace is the store's, or none if too few of its copies have any.
func (b *bucket) freeSpace() (int64, bool) {
	if b.Tenure != nil && !b.Tenure.Room() {
		return 0, true
	}
	return b.Store.FreeSpace()
}
