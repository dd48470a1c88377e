// Package steward is the actor that owns a bucket's manifest and its vbuckets' states.
//
// It makes one change at a time and waits for each, so its mailbox is the queue
// of concurrent updates. That is why it is not the bucket's supervisor itself.
package steward

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/actors/peers"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

var errFollowing = protocol.Errorf(protocol.StatusNotMyVBucket, "the bucket is a replica: change its source, or run settee promote")

// daemon is the origin of the changes that no client asked for.
var daemon messages.Origin

// Env is all that the steward may touch.
type Env struct {
	VBuckets peers.VBuckets
	Census   *peers.Census
	Locks    *peers.Locks
	// Committer is the flusher that takes commits.
	Committer          actorkit.Address
	Compactor, Cleanup actorkit.Address
	// StopFollowing ends a replica's link to its source.
	StopFollowing func()

	// The steward alone changes the next three, which others read.

	// Manifest is the bucket's, as of the last change that every vbucket has.
	Manifest *atomic.Pointer[collections.Manifest]
	// Following is set while the bucket is a replica of another daemon's.
	Following *atomic.Bool
	// Revision grows whenever what clients are told of the bucket changes.
	Revision *atomic.Int64

	Name   string
	Config actorkit.Published[config.Bucket]
	Store  *store.Store
	// Closing ends when the bucket begins to shut down.
	Closing context.Context
	Log     hclog.Logger
	Metrics *metrics.Bucket
}

type steward struct {
	Env
	copied copied
	// idleSince is when the last change ended. One that was asked for earlier has waited.
	idleSince time.Time
}

// Spec describes a bucket's steward.
func Spec(env Env) actorkit.Spec {
	s := &steward{Env: env}
	return actorkit.Spec{Kind: "steward", Log: env.Log.Named("steward"), New: func(actorkit.Address) actor.Actor { return s }}
}

func (s *steward) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *messages.TakeOver:
		m.Finish(s.takeOver())
	case *messages.EditManifest:
		var next *collections.Manifest
		err := s.inTurn(m.By, func() (err error) {
			next, err = s.edit(m.By, m.Edit)
			return err
		})
		m.Answer(next, err)
	case messages.ManifestAdvanced:
		if err := s.advanced(m); err != nil && s.Closing.Err() == nil {
			s.Log.Error("cannot adopt the source's manifest", "error", err)
		}
	case *messages.NoteSource:
		m.Finish(s.noteSource(m))
	case *messages.SetState:
		m.Finish(s.inTurn(m.By, func() error { return s.setState(m.By, m.VBucket, m.State) }))
	case *messages.RollBack:
		m.Finish(s.inTurn(daemon, func() error { return s.rollBack(m.VBucket) }))
	case *messages.Promote:
		m.Finish(s.inTurn(m.By, func() error { return s.promote(m.By) }))
	}
}

// inTurn makes a change, unless its client left while it was queued behind another.
func (s *steward) inTurn(by messages.Origin, change func() error) error {
	if by.Asked.Before(s.idleSince) && by.Left() {
		return s.abandon(by)
	}
	defer func() { s.idleSince = time.Now() }()
	return change()
}

func (s *steward) abandon(by messages.Origin) error {
	if s.Closing.Err() != nil {
		return actorkit.ErrStopped
	}
	s.record(by, "gave up a change, as its client left while it waited")
	return messages.ErrAbandoned
}

func (s *steward) edit(by messages.Origin, edit collections.Edit) (*collections.Manifest, error) {
	if s.Following.Load() {
		return nil, errFollowing
	}
	cfg, current := s.Config.Load(), s.Manifest.Load()
	u, err := collections.Plan(current, edit, collections.Limits{Scopes: cfg.MaxScopes, Collections: cfg.MaxCollections})
	if err != nil || u.To.UID == current.UID {
		return current, err
	}
	locks, err := s.locksFor(u)
	if err != nil {
		return current, err
	}
	if len(locks) == 0 {
		return u.To, s.apply(by, u)
	}
	defer s.Compactor.Send(messages.Dropped{})
	return u.To, s.locked(by, "manifest change", locks, func(document.TxnID) error { return s.apply(by, u) })
}

// locksFor returns the locks on all that an update may empty. In a vbucket that a
// stream took ahead of the bucket, that is any collection, once the update catches up.
func (s *steward) locksFor(u *collections.Update) (locks []document.Lock, err error) {
	statuses, err := s.Census.Inspect(messages.Inspect{})
	if err != nil {
		return nil, err
	}
	for _, vb := range statuses {
		if vb.State == document.Active && vb.Manifest > u.From.UID && vb.Manifest <= u.To.UID {
			return peers.WholeBucket, nil
		}
	}
	for _, id := range u.Emptied() {
		locks = append(locks, document.Lock{Kind: document.LockCollection, Exclusive: true, Span: document.Span{Collection: id}})
	}
	return locks, nil
}

// locked runs a change once the transactions in its way have ended, unless its
// client leaves while it waits for them.
func (s *steward) locked(by messages.Origin, label string, locks []document.Lock, change func(document.TxnID) error) error {
	owner := s.Locks.NewOwner()
	defer s.Locks.Send(&messages.Release{Owner: owner})
	granting := actorkit.Post(s.Locks, &messages.Acquire{Owner: owner, Locks: locks, Label: label})
	_, atOnce, err := granting.Poll()
	if !atOnce {
		ctx, cancel := context.WithCancel(s.Closing)
		defer cancel()
		if by.Context != nil {
			defer context.AfterFunc(by.Context, cancel)()
		}
		if _, err = granting.WaitContext(ctx); by.Left() {
			return s.abandon(by)
		}
	}
	if err != nil {
		return err
	}
	return change(owner)
}

// apply stores a manifest and then fans it out. In that order, a crash between
// two vbuckets leaves a manifest that the next start fans out again.
func (s *steward) apply(by messages.Origin, u *collections.Update) error {
	// From here the disk and the vbuckets may be ahead of the published manifest.
	defer actorkit.MarkTorn()
	var fanned error
	if err := s.Store.SaveManifest(u, func() {
		s.recordLosses(by, u)
		fanned = s.fanOut(u)
	}); err != nil {
		return err
	}
	s.Manifest.Store(u.To)
	s.Revision.Add(1)
	return fanned
}

func (s *steward) fanOut(u *collections.Update) error {
	_, err := peers.AskAll(s.VBuckets, func() actorkit.Question[actorkit.Done] { return &messages.FollowManifest{Update: u} })
	return err
}

// adopt makes m the bucket's manifest whether or not it may follow the current one.
func (s *steward) adopt(m *collections.Manifest) error {
	current := s.Manifest.Load()
	u := &collections.Update{From: current, To: m, Events: collections.Diff(current, m)}
	if m.UID == current.UID && m.Highest == current.Highest && len(u.Events) == 0 {
		return s.fanOut(&collections.Update{To: current})
	}
	return s.apply(daemon, u)
}

func (s *steward) takeOver() error {
	cfg := s.Config.Load()
	switch {
	case s.Following.Load():
		if err := s.becomeAll(document.Replica); err != nil {
			return err
		}
		return s.adoptFurthest(s.Manifest.Load().UID)
	case cfg.ReplicaOf != nil:
		s.Log.Warn("the bucket was promoted, so its replica_of block is ignored; to follow again, start once without the block")
		return s.activate(false)
	case s.Store.Promoted():
		if err := s.activate(false); err != nil {
			return err
		}
		return s.Store.SetPromoted(false)
	}
	statuses, err := s.Census.Inspect(messages.Inspect{})
	if err != nil {
		return err
	}
	if count(statuses, document.Active) == 0 {
		s.Log.Warn("the bucket has no active vbucket and no replica_of block; settee promote makes it serve")
		return nil
	}
	if err := s.fanOut(&collections.Update{To: s.Manifest.Load()}); err != nil {
		return err
	}
	const unmet = "cannot create what its scope blocks name, so change those or the limit that is in their way"
	switch _, err := s.edit(daemon, collections.Ensure(cfg.Scopes)); {
	case err == nil:
	case s.Store.Replicated() && protocol.StatusOf(err) == protocol.StatusInvalid:
		s.Log.Error(unmet, "error", err) // as a failure would stop each node in turn
	default:
		return fmt.Errorf("%s: %w", unmet, err)
	}
	return nil
}

func count(statuses []messages.Status, state document.VBucketState) (n int) {
	for _, s := range statuses {
		if s.State == state {
			n++
		}
	}
	return n
}
