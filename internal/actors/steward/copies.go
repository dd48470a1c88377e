package steward

import (
	"cmp"
	"slices"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/messages"
)

// copied is what the steward of a replica knows beside the bucket's manifest.
//
// That manifest has the scopes and collections of the furthest vbucket, so that
// clients can look up those that they read from. Its uid and highest IDs may be
// above any vbucket's, which knows only what the unpurged events have told it.
type copied struct {
	// furthest is the uid that the vbucket had.
	furthest document.ManifestUID
	// source is the source's manifest, once it has answered.
	source *collections.Manifest
}

func (s *steward) advanced(m messages.ManifestAdvanced) error {
	if uid := s.copied.furthest; !s.Following.Load() || m.UID < uid || (m.UID == uid && !m.Unstamped) {
		return nil
	}
	return s.adoptFrom(m.VBucket, s.Manifest.Load().UID)
}

func (s *steward) noteSource(m *messages.NoteSource) error {
	if !s.Following.Load() {
		return nil
	}
	if err := s.Store.RaiseManifestUID(m.UID); err != nil {
		return err
	}
	s.copied.source = m.Manifest
	return s.adoptCopy(s.Manifest.Load().Raised(0, m.Highest))
}

// adoptFurthest takes the furthest vbucket's manifest, with a uid of at least least.
func (s *steward) adoptFurthest(least document.ManifestUID) error {
	statuses, err := s.Census.Inspect(messages.Inspect{})
	if err != nil {
		return err
	}
	furthest := slices.MaxFunc(statuses, func(a, b messages.Status) int { return cmp.Compare(a.Manifest, b.Manifest) })
	return s.adoptFrom(furthest.VBucket.VBucket, least)
}

func (s *steward) adoptFrom(id document.VBucketID, least document.ManifestUID) error {
	m, err := actorkit.Ask(s.VBuckets[id], &messages.ReadManifest{})
	if err != nil {
		return err
	}
	s.copied.furthest = m.UID
	return s.adoptCopy(m.Raised(least, s.Manifest.Load().Highest))
}

// adoptCopy adopts m, under the source's uid if it has the same entries.
func (s *steward) adoptCopy(m *collections.Manifest) error {
	if source := s.copied.source; source != nil && source.UID > m.UID && source.SameEntries(m) {
		m = m.Raised(source.UID, m.Highest)
	}
	if was := s.Manifest.Load().UID; m.UID < was { // after a rollback
		if err := s.Store.RaiseManifestUID(was); err != nil {
			return err
		}
	}
	return s.adopt(m)
}

// succeed makes m fit to be the manifest of a promoted bucket. It gets a uid that
// no client has seen exceeded, or seen with other entries, and no ID is used again.
func (s *steward) succeed(m *collections.Manifest) *collections.Manifest {
	current := s.Manifest.Load()
	uid := max(current.UID, s.Store.HighestManifestUID())
	if m.UID < uid && (current.UID < uid || !current.SameEntries(m)) {
		uid = max(uid, uid+1)
	}
	return m.Raised(uid, current.Highest)
}
