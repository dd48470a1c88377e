package document

import (
	"cmp"
	"slices"
	"sort"
)

// SpanSet is a union of spans that answers in logarithmic time. It is immutable.
type SpanSet struct {
	spans []Span // sorted, and no two touch
}

// newSpanSet returns the union of spans, which it takes over.
func newSpanSet(spans []Span) SpanSet {
	slices.SortFunc(spans, func(a, b Span) int {
		return cmp.Or(cmp.Compare(a.Collection, b.Collection), cmp.Compare(a.Start, b.Start))
	})
	merged := spans[:0]
	for _, s := range spans {
		if len(merged) > 0 {
			last := &merged[len(merged)-1]
			if last.Collection == s.Collection && (last.End == "" || s.Start <= last.End) {
				if last.End != "" && (s.End == "" || s.End > last.End) {
					last.End = s.End
				}
				continue
			}
		}
		merged = append(merged, s)
	}
	return SpanSet{merged}
}

// Empty reports whether the set has no span.
func (set SpanSet) Empty() bool { return len(set.spans) == 0 }

// firstEndingAfter returns the only span that can hold the key, or the next one.
func firstEndingAfter[K string | []byte](set SpanSet, collection CollectionID, key K) (Span, bool) {
	i := sort.Search(len(set.spans), func(i int) bool { return endsAfter(&set.spans[i], collection, key) })
	if i == len(set.spans) {
		return Span{}, false
	}
	return set.spans[i], true
}

// From returns the span that holds the key, or else the first one after it.
func (set SpanSet) From(collection CollectionID, key string) (Span, bool) {
	return firstEndingAfter(set, collection, key)
}

// Holds reports whether the key lies in the set.
func (set SpanSet) Holds(collection CollectionID, key []byte) bool {
	s, ok := firstEndingAfter(set, collection, key)
	return ok && s.Holds(collection, key)
}

// Covers reports whether every key of t lies in the set.
func (set SpanSet) Covers(t Span) bool {
	s, ok := firstEndingAfter(set, t.Collection, t.Start)
	return ok && s.Covers(t)
}

// Overlaps reports whether some key of t lies in the set.
func (set SpanSet) Overlaps(t Span) bool {
	s, ok := firstEndingAfter(set, t.Collection, t.Start)
	return ok && s.Overlaps(t)
}

// LockSet is the keys that a list of locks allows to be read and written.
type LockSet struct {
	Readable, Writable SpanSet
}

// NewLockSet gathers the key-range locks of a list.
func NewLockSet(locks []Lock) *LockSet {
	var readable, writable []Span
	for _, l := range locks {
		if l.Kind != LockKeys {
			continue
		}
		if readable = append(readable, l.Span); l.Exclusive {
			writable = append(writable, l.Span)
		}
	}
	return &LockSet{newSpanSet(readable), newSpanSet(writable)}
}

// MergeLocks returns locks that allow just what those of the list do, in the same
// order. Ranges of one mode that touch become one, and a lock on keys that another
// makes needless is left out. Single keys never become a range, because a range is
// fenced in every vbucket and a key in one.
func MergeLocks(locks []Lock) []Lock {
	if len(locks) < 2 {
		return locks
	}
	var shared, exclusive []Span
	for _, l := range locks {
		if l.IsRange() && l.Exclusive {
			exclusive = append(exclusive, l.Span)
		} else if l.IsRange() {
			shared = append(shared, l.Span)
		}
	}
	readable, writable := newSpanSet(shared), newSpanSet(exclusive)
	var merged []Lock
	places := map[Span]int{} // in merged
	for _, l := range locks {
		switch {
		case l.Kind != LockKeys:
			merged = append(merged, l)
			continue
		case writable.Covers(l.Span):
			l.Span, _ = writable.From(l.Collection, l.Start)
			l.Exclusive = true
		case !l.Exclusive && readable.Covers(l.Span):
			l.Span, _ = readable.From(l.Collection, l.Start)
		}
		if i, repeated := places[l.Span]; repeated {
			merged[i].Exclusive = merged[i].Exclusive || l.Exclusive
		} else {
			places[l.Span], merged = len(merged), append(merged, l)
		}
	}
	return merged
}
