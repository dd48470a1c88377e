package flusher

import (
	"time"

	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/messages"
)

const (
	// itemPace is the time that each item of a round puts between its start and
	// the next one's. Below 10,000 writes a second the pause shrinks to nothing,
	// so an idle daemon flushes at once. Above, it grows to longestPause, and
	// rewrites of a key within it reach Pebble as one.
	itemPace     = 100 * time.Microsecond
	longestPause = 900 * time.Millisecond
)

// schedule decides which vbucket is flushed next. Urgent ones go at once, and the
// others in rounds. It holds each vbucket at most once in each of its lists.
type schedule struct {
	pace         time.Duration
	urgent, lazy []document.VBucketID
	listed       map[messages.Dirtied]bool

	round      []document.VBucketID
	roundStart time.Time
	roundItems int
}

func (s *schedule) add(id document.VBucketID, u messages.Urgency) {
	if s.listed == nil {
		s.listed = map[messages.Dirtied]bool{}
	}
	entry := messages.Dirtied{VBucket: id, Urgency: u}
	if s.listed[entry] {
		return
	}
	s.listed[entry] = true
	if u == messages.Urgent {
		s.urgent = append(s.urgent, id)
	} else {
		s.lazy = append(s.lazy, id)
	}
}

// wait returns how long until a vbucket is due, and false if none is dirty.
func (s *schedule) wait(now time.Time) (time.Duration, bool) {
	if len(s.urgent)+len(s.round) > 0 {
		return 0, true
	}
	return s.roundStart.Add(min(time.Duration(s.roundItems)*s.pace, longestPause)).Sub(now), len(s.lazy) > 0
}

// next returns a vbucket that is due, and whether it is part of a round.
func (s *schedule) next(now time.Time) (id document.VBucketID, lazy, ok bool) {
	if len(s.urgent) > 0 {
		id, s.urgent = s.urgent[0], s.urgent[1:]
		delete(s.listed, messages.Dirtied{VBucket: id, Urgency: messages.Urgent})
		return id, false, true
	}
	if wait, dirty := s.wait(now); !dirty || wait > 0 {
		return 0, false, false
	}
	if len(s.round) == 0 {
		s.round, s.lazy, s.roundStart, s.roundItems = s.lazy, nil, now, 0
	}
	id, s.round = s.round[0], s.round[1:]
	delete(s.listed, messages.Dirtied{VBucket: id, Urgency: messages.Lazy})
	return id, true, true
}

// flushed counts the items of a run towards its round.
func (s *schedule) flushed(items int) { s.roundItems += items }
