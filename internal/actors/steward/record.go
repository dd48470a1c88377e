package steward

import (
	"fmt"
	"slices"
	"strings"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/messages"
)

// record leaves the line that says who destroyed data or changed the bucket's role.
func (s *steward) record(by messages.Origin, action string, fields ...any) {
	s.Log.Info(action, slices.Concat([]any{"bucket", s.Name}, fields, by.Fields())...)
}

// recordLosses records what an update has dropped or flushed. A scope has one
// line for all its collections, and so has a bucket that is flushed whole.
func (s *steward) recordLosses(by messages.Origin, u *collections.Update) {
	var flushed []*collections.Collection
	for _, e := range u.Events {
		switch c := e.Collection; {
		case e.Kind == collections.ScopeDrop:
			s.record(by, "dropped a scope", "scope", e.Scope.Name, "collections", somePaths(u.From, u.From.In(e.Scope.ID)))
		case e.Kind == collections.End:
			if _, stays := u.To.Scope(c.Scope); stays {
				s.record(by, "dropped a collection", "collection", u.From.Path(c))
			}
		case e.Kind == collections.Begin && u.From.Collection(c.ID) != nil:
			flushed = append(flushed, c)
		}
	}
	if len(flushed) > 0 && len(flushed) == len(u.From.Collections()) {
		s.record(by, "flushed the bucket", "collections", somePaths(u.To, flushed))
		return
	}
	for _, c := range flushed {
		s.record(by, "flushed a collection", "collection", u.To.Path(c))
	}
}

// somePaths names as many collections as suit a line of the log.
func somePaths(m *collections.Manifest, all []*collections.Collection) string {
	const most = 20
	var paths []string
	for _, c := range all[:min(most, len(all))] {
		paths = append(paths, m.Path(c))
	}
	if len(all) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(paths, ","), len(all)-most)
	}
	return strings.Join(paths, ",")
}
