package model

import (
	"net/http"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/api/backup"
)

// saved is a data directory to go back to, and the model as it was then.
type saved struct {
	disk  *vfs.MemFS
	model *model
}

func (w *world) save(disk *vfs.MemFS) {
	w.promiseAll()
	w.saved = &saved{disk, w.model.clone()}
}

// backUp takes a backup, whatever transactions are open, and restores it to a
// daemon of its own. That has the committed state, and nothing to revert.
func (w *world) backUp() {
	w.note("back up %v", w.active())
	if w.spilling() {
		w.seen["backups beside a spilled transaction"]++
	}
	file := w.active().call(http.MethodGet, "/v1/backup", "")
	s := w.newSite("a restored backup")
	_, err := backup.Restore(strings.NewReader(file), backup.Target{FS: s.Disk, Config: s.Options.Config, Fatal: func(err error) { panic(err) }})
	require.NoError(w.t, err)
	w.save(w.copyDisk(s.Disk))

	w.startSite(s)
	w.must(!strings.Contains(s.Log.String(), "unfinished transaction"), "a backup holds uncommitted writes")
	w.mustEqual(w.model.docs(), w.contentsOf(s), "a stream of %v", s)
	w.checkCounts(s)
	w.checkManifest(s)
	w.stopSite(s)
}

// copyCold copies the directory of the active while it is stopped.
func (w *world) copyCold() {
	w.note("stop %v and copy its directory", w.active())
	w.stopSite(w.active())
	w.save(w.copyDisk(w.active().Disk))
	w.startSite(w.active())
	w.recovered()
}

// restore puts the last backup or cold copy in the active's place. Its replicas
// and consumers are told nothing.
func (w *world) restore() {
	if w.saved == nil {
		return
	}
	w.note("%v goes back to what was saved", w.active())
	w.seen["restores"]++
	w.stopSite(w.active())
	w.diverge()
	w.active().Disk, w.model = w.copyDisk(w.saved.disk), w.saved.model.clone()
	w.startSite(w.active())
	w.recovered()
}
