package steward

import (
	"github.com/settee/settee/internal/actors/peers"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/messages"
)

func (s *steward) setState(by messages.Origin, id document.VBucketID, state document.VBucketState) error {
	if s.Following.Load() {
		return errFollowing
	}
	err := s.locked(by, "vbucket state change", peers.WholeBucket, func(owner document.TxnID) error {
		if state == document.Missing {
			return s.reset(owner, id, func(was document.VBucketState) (document.VBucketState, bool) { return state, was != state })
		}
		return actorkit.Tell(s.VBuckets[id], &messages.Become{State: state, Update: &collections.Update{To: s.Manifest.Load()}})
	})
	switch {
	case err != nil:
	case state == document.Missing:
		s.record(by, "deleted a vbucket", "vbucket", id)
	default:
		s.record(by, "set a vbucket's state", "vbucket", id, "state", state.String())
	}
	return err
}

func (s *steward) rollBack(id document.VBucketID) error {
	err := s.locked(daemon, "rollback", peers.WholeBucket, func(owner document.TxnID) error {
		return s.reset(owner, id, func(was document.VBucketState) (document.VBucketState, bool) { return was, was.Follows() })
	})
	if err != nil {
		return err
	}
	s.Metrics.Rollbacks.Add(1)
	if s.Following.Load() {
		return s.adoptFurthest(0)
	}
	return nil
}

// reset empties a vbucket whose state allows it. One batch moves the vbucket to
// a new partition and leaves the old one to the cleanup log, so it takes the same
// time whatever the vbucket holds.
func (s *steward) reset(owner document.TxnID, id document.VBucketID, next func(was document.VBucketState) (state document.VBucketState, allowed bool)) error {
	status, err := actorkit.Ask(s.VBuckets[id], &messages.Inspect{})
	if err != nil {
		return err
	}
	state, allowed := next(status.State)
	if !allowed {
		return protocol.Errorf(protocol.StatusNotMyVBucket, "the state of vbucket %d is %s", id, status.State)
	}
	scope := undo.Begin(s.Store, resetSink{committer: s.Committer, id: id, state: state}, owner, peers.WholeBucket)
	for _, span := range status.Ranges() {
		scope.DeferDeleteRange(span)
	}
	if err := scope.Commit(); err != nil {
		return err
	}
	s.Cleanup.Send(&messages.CleanUp{Owner: owner})
	return nil
}

// resetSink commits a scope together with the reset of a vbucket.
type resetSink struct {
	undo.Sink // unset, as a scope without writes never spills
	committer actorkit.Address
	id        document.VBucketID
	state     document.VBucketState
}

func (r resetSink) Commit(_, log []store.Change) error {
	parts := map[document.VBucketID]*messages.Part{r.id: {Reset: &r.state}}
	return actorkit.Tell(r.committer, &messages.Commit{Parts: parts, Changes: log})
}

func (s *steward) becomeAll(state document.VBucketState) error {
	_, err := peers.AskAll(s.VBuckets, func() actorkit.Question[actorkit.Done] { return &messages.Become{State: state} })
	return err
}

func (s *steward) promote(by messages.Origin) error {
	statuses, err := s.Census.Inspect(messages.Inspect{})
	if err != nil || count(statuses, document.Active) == len(statuses) {
		return err
	}
	// The vbuckets that were active already may have to drop a collection.
	if err := s.locked(by, "promotion", peers.WholeBucket, func(document.TxnID) error {
		// The mark comes first, so that a start after a crash finishes the promotion.
		if err := s.Store.SetPromoted(true); err != nil {
			return err
		}
		followed := s.Following.Swap(false)
		s.StopFollowing()
		return s.activate(followed)
	}); err != nil {
		return err
	}
	for _, vb := range statuses {
		if vb.State.Follows() && vb.High < vb.Snapshot.End {
			s.Log.Warn("promoted in the middle of a snapshot, so some documents are older or missing",
				"vbucket", vb.VBucket.VBucket, "high_seqno", vb.High, "snapshot_end", vb.Snapshot.End)
		}
	}
	s.record(by, "promoted", "manifest", s.Manifest.Load().UID)
	// The mark stays only to overrule a replica_of block that is there now.
	return s.Store.SetPromoted(s.Config.Load().ReplicaOf != nil)
}

// activate makes every vbucket active, under one manifest. It can be repeated. If
// the bucket has just followed a source, its own manifest is only a copy of a
// vbucket's, and has no say.
func (s *steward) activate(followed bool) error {
	if err := s.becomeAll(document.Active); err != nil {
		return err
	}
	manifests, err := peers.AskAll(s.VBuckets, func() actorkit.Question[*collections.Manifest] { return &messages.ReadManifest{} })
	if err != nil {
		return err
	}
	if !followed {
		manifests = append(manifests, s.Manifest.Load())
	}
	if err := s.adopt(s.succeed(collections.Reconcile(manifests))); err != nil {
		return err
	}
	s.Revision.Add(1)
	_, err = s.edit(daemon, collections.Ensure(s.Config.Load().Scopes))
	return err
}
