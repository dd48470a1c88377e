package flusher

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/messages"
)

var epoch = time.Unix(1_000_000, 0)

func drain(next func() (document.VBucketID, bool)) (ids []document.VBucketID) {
	for id, ok := next(); ok; id, ok = next() {
		ids = append(ids, id)
	}
	return ids
}

func (s *schedule) lazyAt(now time.Time) []document.VBucketID {
	return drain(func() (document.VBucketID, bool) { return s.nextLazy(now) })
}

func TestIdleScheduleFlushesAtOnce(t *testing.T) {
	s := schedule{pace: itemPace}
	_, dirty := s.wait(epoch)
	require.False(t, dirty)
	for _, id := range []document.VBucketID{3, 1, 3} {
		s.add(id, messages.Lazy)
	}
	wait, dirty := s.wait(epoch)
	require.True(t, dirty)
	require.LessOrEqual(t, wait, time.Duration(0))
	require.Equal(t, []document.VBucketID{3, 1}, s.lazyAt(epoch))
}

func TestPauseGrowsWithTheRound(t *testing.T) {
	for items, want := range map[int]time.Duration{1: itemPace, 1000: 100 * time.Millisecond, 1_000_000: longestPause} {
		s := schedule{pace: itemPace}
		s.add(0, messages.Lazy)
		require.Len(t, s.lazyAt(epoch), 1)
		s.flushed(items)
		s.add(0, messages.Lazy)
		wait, _ := s.wait(epoch)
		require.Equal(t, want, wait)
		require.Empty(t, s.lazyAt(epoch.Add(want-1)))
		require.Len(t, s.lazyAt(epoch.Add(want)), 1)
	}
}

func TestUrgentVBucketsIgnoreThePause(t *testing.T) {
	s := schedule{pace: itemPace, roundStart: epoch, roundItems: 1000}
	s.add(1, messages.Lazy)
	for _, id := range []document.VBucketID{2, 1, 2} {
		s.add(id, messages.Urgent)
	}
	wait, dirty := s.wait(epoch)
	require.True(t, dirty)
	require.Zero(t, wait)
	require.Equal(t, []document.VBucketID{2, 1}, drain(s.nextUrgent))
	require.Empty(t, s.lazyAt(epoch))
}

func TestBusyVBucketCannotStarveTheRound(t *testing.T) {
	s := schedule{pace: itemPace}
	s.add(1, messages.Lazy)
	s.add(2, messages.Lazy)
	first, _ := s.nextLazy(epoch)
	s.flushed(10)
	s.add(first, messages.Lazy)
	require.Equal(t, []document.VBucketID{2}, s.lazyAt(epoch))
	require.Equal(t, []document.VBucketID{1}, s.lazyAt(epoch.Add(time.Second)))
}
