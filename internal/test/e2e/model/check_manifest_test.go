package model

import (
	"bytes"
	"slices"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// checkEdit checks a change of the manifest that has just returned, and returns
// the collections that it created.
func (w *world) checkEdit(from, to *collections.Manifest, c change) (created []document.CollectionID) {
	w.must(to.UID > from.UID, "the manifest's uid goes from %s to %s", from.UID, to.UID)
	for _, id := range idsOf(from.Collections()) {
		dropped := slices.Contains(c.dropped, id)
		w.must(dropped == (to.Collection(id) == nil), "the change drops %v, and leaves %v", c.dropped, idsOf(to.Collections()))
		if dropped {
			w.active().kv.Expect(protocol.StatusUnknownCollection, w.get(name{id, pick(w.rng, w.keys...)}).packet)
		}
	}
	for _, id := range idsOf(to.Collections()) {
		if from.Collection(id) == nil {
			w.must(id > w.model.highest, "a new collection gets the ID %s, after %s was given", id, w.model.highest)
			created = append(created, id)
		}
	}
	for vb, s := range w.active().standings() {
		w.must(s.manifest == to.UID.String(), "the manifest %s has returned, and vbucket %d has %s", to.UID, vb, s.manifest)
	}
	return created
}

// checkManifest compares a site's manifest with the model's.
func (w *world) checkManifest(s *site) {
	want, got := w.model.manifest, s.manifest()
	require.Equal(w.t, want.UID, got.UID, "the manifest's uid on %v", s)
	w.checkEntries(s, want, got)
}

// awaitManifest waits for a replica's own, which follows those of its vbuckets.
func (w *world) awaitManifest(s *site) {
	want, err := w.model.manifest.MarshalJSON()
	require.NoError(w.t, err)
	var got []byte
	defer func() { assert.JSONEq(w.t, string(want), string(got), "the manifest on %v", s) }()
	testbed.Eventually(w.t, "a replica has its source's manifest", func() bool {
		got = s.kv.OK(bare(protocol.OpGetManifest)).Value
		return bytes.Equal(want, got)
	})
}

// checkSuccession checks the manifest of a promoted replica that has lost nothing.
// Its uid may have risen, past one that it saw in a history that was left.
func (w *world) checkSuccession() {
	was := w.model.manifest
	w.model.setManifest(w.active().manifest())
	w.must(w.model.manifest.UID >= was.UID, "a promotion takes the manifest's uid from %s to %s", was.UID, w.model.manifest.UID)
	w.checkEntries(w.active(), was, w.model.manifest)
}

func (w *world) checkEntries(s *site, want, got *collections.Manifest) {
	require.Equal(w.t, want.Scopes(), got.Scopes(), "the scopes on %v", s)
	require.Equal(w.t, want.Collections(), got.Collections(), "the collections on %v", s)
}
