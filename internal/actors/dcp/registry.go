package dcp

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/settee/settee/internal/engine/feed"
	"github.com/settee/settee/internal/model/document"
)

// registry lists a bucket's DCP connections by name. It is kept apart from
// their actors, so that one stuck on its socket can still be seen and evicted.
type registry struct {
	mu     sync.Mutex
	byName map[string]*registration
}

// registration is one DCP connection.
type registration struct {
	Name, Peer string
	Producer   bool
	// Disconnect closes the connection.
	Disconnect func()

	cursors sync.Map // of *feed.Cursor
	// inflows counts a consumer's streams, which have no cursors.
	inflows atomic.Int64
}

// add lists a connection, and disconnects any that had its name.
func (r *registry) add(c *registration) {
	r.mu.Lock()
	if r.byName == nil {
		r.byName = map[string]*registration{}
	}
	old := r.byName[c.Name]
	r.byName[c.Name] = c
	r.mu.Unlock()
	if old != nil {
		old.Disconnect()
	}
}

// remove ends an add.
func (r *registry) remove(c *registration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.byName[c.Name] == c {
		delete(r.byName, c.Name)
	}
}

// track makes a stream count in the connection's status, until untrack.
func (c *registration) track(cursor *feed.Cursor) { c.cursors.Store(cursor, nil) }

// untrack ends a track.
func (c *registration) untrack(cursor *feed.Cursor) { c.cursors.Delete(cursor) }

// StreamStatus describes one DCP connection.
type StreamStatus struct {
	Name, Peer string
	Producer   bool
	Streams    int
	// Lag is the number of seqnos that are synced and not yet sent.
	Lag document.Seqno
}

// status describes every connection, in order of name.
func (r *registry) status() []StreamStatus {
	r.mu.Lock()
	connections := slices.Collect(maps.Values(r.byName))
	r.mu.Unlock()
	list := make([]StreamStatus, len(connections))
	for i, c := range connections {
		s := StreamStatus{Name: c.Name, Peer: c.Peer, Producer: c.Producer, Streams: int(c.inflows.Load())}
		for key := range c.cursors.Range {
			cursor := key.(*feed.Cursor)
			sent := cursor.Sent.Load()
			s.Streams++
			s.Lag += document.Seqno(max(cursor.Ready.Load(), sent) - sent)
		}
		list[i] = s
	}
	slices.SortFunc(list, func(a, b StreamStatus) int { return strings.Compare(a.Name, b.Name) })
	return list
}
