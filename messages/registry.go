package messages

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/settee/settee/internal/model/document"
)

// StreamRegistry lists a bucket's DCP connections by name. It is kept apart from
// their actors, so that one stuck on its socket can still be seen and evicted.
type StreamRegistry struct {
	mu     sync.Mutex
	byName map[string]*Registration
}

// Registration is one DCP connection.
type Registration struct {
	Name, Peer string
	Producer   bool
	// Disconnect closes the connection.
	Disconnect func()

	cursors sync.Map // of *Cursor
}

// Add lists a connection, and disconnects any that had its name.
func (r *StreamRegistry) Add(c *Registration) {
	r.mu.Lock()
	if r.byName == nil {
		r.byName = map[string]*Registration{}
	}
	old := r.byName[c.Name]
	r.byName[c.Name] = c
	r.mu.Unlock()
	if old != nil {
		old.Disconnect()
	}
}

// Remove ends an Add.
func (r *StreamRegistry) Remove(c *Registration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.byName[c.Name] == c {
		delete(r.byName, c.Name)
	}
}

// Track makes a stream count in the connection's status, until Untrack.
func (c *Registration) Track(cursor *Cursor) { c.cursors.Store(cursor, nil) }

// Untrack ends a Track.
func (c *Registration) Untrack(cursor *Cursor) { c.cursors.Delete(cursor) }

// StreamStatus describes one DCP connection.
type StreamStatus struct {
	Name, Peer string
	Producer   bool
	Streams    int
	// Lag is the number of seqnos that are synced and not yet sent.
	Lag document.Seqno
}

// Status describes every connection, in order of name.
func (r *StreamRegistry) Status() []StreamStatus {
	r.mu.Lock()
	connections := slices.Collect(maps.Values(r.byName))
	r.mu.Unlock()
	list := make([]StreamStatus, len(connections))
	for i, c := range connections {
		s := StreamStatus{Name: c.Name, Peer: c.Peer, Producer: c.Producer}
		for key := range c.cursors.Range {
			cursor := key.(*Cursor)
			sent := cursor.Sent.Load()
			s.Streams++
			s.Lag += document.Seqno(max(cursor.Ready.Load(), sent) - sent)
		}
		list[i] = s
	}
	slices.SortFunc(list, func(a, b StreamStatus) int { return strings.Compare(a.Name, b.Name) })
	return list
}

// ReplicaStatus describes a replica bucket's link to its source.
type ReplicaStatus struct {
	Source    string
	Connected bool
	// Since is when the latest connection was made.
	Since time.Time
	// Lag is the number of seqnos that the source had at Measured and this bucket had not.
	Lag      document.Seqno
	Measured time.Time
	// Highs are the source's high seqnos in that answer, to a question sent at Asked.
	Highs []document.Seqno
	Asked time.Time
	// Depth counts the daemons from an active one to this, both included. It is 0
	// unless each has every stream open, and has had all that its source had then.
	Depth int
	// Level is a time at or before the question to the active on which Depth rests.
	Level time.Time
	// Disowned is when the source was last found to share no history with this bucket.
	Disowned time.Time
	// Error is why there is no connection, or why some vbuckets get nothing from it.
	Error string
}
