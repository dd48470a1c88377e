// Package compactor is the actor that removes what a bucket no longer needs: the
// documents of dropped and flushed collections, documents that have expired
// unread, old tombstones, and stale entries of the seqno index.
//
// It keeps no list of work. Each vbucket's record says when it next has something
// due, and its dropped list what to erase, so an idle bucket costs one question to
// each vbucket and no reading, and after a crash or a panic the work is found again.
//
// It deletes by itself only what nobody can reach. A key that clients can still
// write is expired or purged by its vbucket, which sees to it that the record is
// still the one that the compactor saw, and that no transaction holds it.
package compactor

import (
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/settee/settee/internal/actorkit"
	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/messages"
)

// restFactor is how many times its own length a round of sweeps waits before the
// next, which keeps sweeping to a small share of one core.
const restFactor = 4

// Spec describes a bucket's compactor.
func Spec(roster *messages.Roster) actorkit.Spec {
	c, restarted := compactor{roster, map[document.VBucketID]int64{}, map[document.VBucketID]document.Seqno{}}, false
	return actorkit.Spec{Kind: "compactor", Log: roster.Log.Named("compactor"), New: func(self actorkit.Address) actor.Actor {
		s := &shell{compactor: c, self: self, restarted: restarted}
		restarted = true
		return s
	}}
}

type compactor struct {
	*messages.Roster
	// events is how many system events each vbucket had when its index was last
	// trimmed. They have index entries but are in no count, so without this a
	// vbucket with many collections would look stale for ever.
	events map[document.VBucketID]int64
	// unstreamed is the first due tombstone that a stream had yet to send at each
	// vbucket's last sweep. Until it has, none is worth another.
	unstreamed map[document.VBucketID]document.Seqno
}

// records returns about how many entries a vbucket's index needs.
func (c compactor) records(s *messages.Status) int64 {
	return s.Records() + c.events[s.VBucket.VBucket]
}

type shell struct {
	compactor
	self      actorkit.Address
	timer     *time.Timer
	restarted bool

	// round holds the vbuckets yet to be swept. Each is a step of its own, so that
	// a drop need not wait for them all.
	round      []document.VBucketID
	roundStart time.Time
	restUntil  time.Time
}

// Ticks and steps name their sender, as those from before a restart must not
// start a second series.
type (
	tick struct{ from *shell }
	step struct{ from *shell }
)

func (s *shell) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *actor.Started:
		s.schedule()
		if s.restarted { // the panic may have cut an erasure short
			s.self.Send(messages.Dropped{})
		}
	case tick:
		if m.from == s {
			s.report(s.tick())
			s.schedule()
		}
	case step:
		if m.from == s {
			s.report(s.step())
		}
	case *messages.Compact:
		err := s.compact(m.Full)
		s.report(err)
		m.Finish(err)
	case messages.Dropped:
		_, err := s.eraseDropped()
		s.report(err)
	case *actor.Stopping, *actor.Restarting:
		s.timer.Stop()
	}
}

func (s *shell) schedule() { s.timer = actorkit.After(s.Config.Load().SweepInterval, s.self, tick{s}) }

// report logs an error. The work that failed is still due, so the next tick retries it.
func (s *shell) report(err error) {
	if err != nil && s.Closing.Err() == nil {
		s.Log.Named("compactor").Error("compaction failed, and will be retried", "error", err)
	}
}

func (s *shell) tick() error {
	s.CheckDisk()
	statuses, err := s.eraseDropped()
	if err != nil || len(s.round) > 0 || time.Now().Before(s.restUntil) {
		return err
	}
	if s.round, s.roundStart = s.due(statuses, false), time.Now(); len(s.round) > 0 {
		s.self.Send(step{s})
	}
	return nil
}

func (s *shell) step() error {
	err := s.sweep(s.round[0], false)
	if s.round = s.round[1:]; len(s.round) > 0 {
		s.self.Send(step{s})
	} else {
		s.restUntil = time.Now().Add(restFactor * time.Since(s.roundStart))
	}
	return err
}

// compact does at once all that is due.
func (c compactor) compact(full bool) error {
	c.CheckDisk()
	statuses, err := c.eraseDropped()
	if err != nil {
		return err
	}
	for _, id := range c.due(statuses, full) {
		if err := c.sweep(id, full); err != nil {
			return err
		}
	}
	if err := c.Sync(); err != nil || !full {
		return err
	}
	return c.Store.CompactAll(c.Closing)
}

func (c compactor) due(statuses []messages.Status, full bool) []document.VBucketID {
	var ids []document.VBucketID
	horizon := c.horizon()
	for _, s := range statuses {
		if s.Streamed < c.unstreamed[s.VBucket.VBucket] {
			s.Due.Tombstone = 0
		}
		if s.State != document.Missing && (full || horizon.reached(&s.VBucket) || bloated(s.IndexEntries, c.records(&s))) {
			ids = append(ids, s.VBucket.VBucket)
		}
	}
	return ids
}
