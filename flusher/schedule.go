package flusher

import (
	"time"

	"github.com/settee/settee/internal/model/document"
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
	return s.nextRound().Sub(now), len(s.lazy) > 0
}

func (s *schedule) nextRound() time.Time {
	return s.roundStart.Add(min(time.Duration(s.roundItems)*s.pace, longestPause))
}

func (s *schedule) nextUrgent() (document.VBucketID, bool) { return s.pop(&s.urgent, messages.Urgent) }

// nextLazy returns the next vbucket of the round, and starts one if it is time.
func (s *schedule) nextLazy(now time.Time) (document.VBucketID, bool) {
	if len(s.round) == 0 && len(s.lazy) > 0 && !now.Before(s.nextRound()) {
		s.round, s.lazy, s.roundStart, s.roundItems = s.lazy, nil, now, 0
	}
	return s.pop(&s.round, messages.Lazy)
}

func (s *schedule) pop(list *[]document.VBucketID, u messages.Urgency) (document.VBucketID, bool) {
	if len(*list) == 0 {
		return 0, false
	}
	id := (*list)[0]
	*list = (*list)[1:]
	delete(s.listed, messages.Dirtied{VBucket: id, Urgency: u})
	return id, true
}

// flushed counts the items of a checkpoint towards its round.
func (s *schedule) flushed(items int) { s.roundItems += items }
