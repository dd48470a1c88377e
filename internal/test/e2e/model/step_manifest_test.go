package model

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
)

const mostCollections = 5

func (w *world) path(id document.CollectionID) string {
	return w.model.manifest.Path(w.model.manifest.Collection(id))
}

func (w *world) route(id document.CollectionID) string {
	c := w.model.manifest.Collection(id)
	scope, _ := w.model.manifest.Scope(c.Scope)
	return fmt.Sprintf("%s/scopes/%s/collections/%s", sdkRoutes, scope.Name, c.Name)
}

func idsOf(list []*collections.Collection) (ids []document.CollectionID) {
	for _, c := range list {
		ids = append(ids, c.ID)
	}
	return ids
}

func (w *world) anyCollection() document.CollectionID {
	return pick(w.rng, w.model.manifest.Collections()...).ID
}

// vacate ends the transactions that a change of those collections would wait for.
func (w *world) vacate(ids ...document.CollectionID) {
	w.endTransactions(func(tx *transaction) bool {
		return slices.ContainsFunc(tx.locks, func(l lock) bool { return slices.Contains(ids, l.collection) })
	})
}

// edit makes one change of the manifest, and returns the collections that are new.
func (w *world) edit(method, route, form string, c change) (created []document.CollectionID) {
	w.vacate(c.emptied...)
	w.note("%s %s %s empties %v", method, route, form, c.emptied)
	w.active().call(method, route, form)
	return w.edited(c)
}

// edited checks and records a change of the manifest that has just returned.
func (w *world) edited(c change) (created []document.CollectionID) {
	from, highest := w.model.manifest, w.model.highest
	to := w.active().manifest()
	created = w.checkEdit(from, to, c)
	w.model.record(c, w.now)
	w.model.setManifest(to)
	if w.promiseAll(); w.active().power.Failed() {
		w.model.doubtful = &manifestChange{c, from, highest}
	}
	return created
}

// create adds a collection to a scope.
func (w *world) create(scope string) document.CollectionID {
	created := w.edit(http.MethodPost, sdkRoutes+"/scopes/"+scope+"/collections", fmt.Sprint("name=c", w.unique()), change{})
	w.must(len(created) == 1, "the creation of one collection adds %v", created)
	return created[0]
}

func (w *world) createCollection() {
	scopes := w.model.manifest.Scopes()
	switch {
	case len(w.model.manifest.Collections()) >= mostCollections:
	case len(scopes) < 3 && len(w.model.manifest.Collections()) > len(scopes) && w.oneIn(2):
		w.edit(http.MethodPost, sdkRoutes+"/scopes", fmt.Sprint("name=s", w.unique()), change{})
	default:
		w.create(pick(w.rng, scopes[len(scopes)-1], pick(w.rng, scopes...)).Name)
	}
}

func (w *world) dropCollection() {
	if id := w.anyCollection(); id != document.DefaultCollection {
		ids := []document.CollectionID{id}
		w.edit(http.MethodDelete, w.route(id), "", change{emptied: ids, dropped: ids})
	}
}

func (w *world) dropScope() {
	if scope := pick(w.rng, w.model.manifest.Scopes()...); scope.Name != collections.DefaultName {
		ids := idsOf(w.model.manifest.In(scope.ID))
		w.edit(http.MethodDelete, sdkRoutes+"/scopes/"+scope.Name, "", change{emptied: ids, dropped: append(slices.Clone(ids), document.SystemCollection)})
	}
}

func (w *world) flush() {
	if id := w.anyCollection(); w.oneIn(5) {
		w.edit(http.MethodPost, sdkRoutes+"/controller/doFlush", "", change{emptied: idsOf(w.model.manifest.Collections())})
	} else {
		w.edit(http.MethodPost, w.route(id)+"/flush", "", change{emptied: []document.CollectionID{id}})
	}
}

// limitTTL gives a collection a limit, or takes it away.
func (w *world) limitTTL() {
	id, seconds := w.anyCollection(), int(lifetime(pick[hour](w.rng, 1, 2)).Seconds())
	if w.model.manifest.Collection(id).MaxTTL.Set {
		seconds = 0
	}
	w.vacate(id) // nothing says which limit an open transaction's writes get
	w.edit(http.MethodPatch, w.route(id), fmt.Sprint("maxTTL=", seconds), change{})
}
