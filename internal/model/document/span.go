package document

// Span is a range of keys in one collection. Start is included and End is not;
// an empty End means no upper bound.
type Span struct {
	Collection CollectionID
	Start, End string
}

// KeySpan returns the span that holds key alone.
func KeySpan(collection CollectionID, key string) Span {
	return Span{collection, key, key + "\x00"}
}

// Key returns the span's key if it holds exactly one.
func (s Span) Key() (string, bool) {
	n := len(s.Start)
	return s.Start, len(s.End) == n+1 && s.End[n] == 0 && s.End[:n] == s.Start
}

// Holds reports whether the key lies in the span.
func (s Span) Holds(collection CollectionID, key []byte) bool {
	return s.Collection == collection && s.Start <= string(key) && (s.End == "" || string(key) < s.End)
}

// Covers reports whether every key of t lies in s.
func (s Span) Covers(t Span) bool {
	return s.Collection == t.Collection && s.Start <= t.Start && (s.End == "" || (t.End != "" && t.End <= s.End))
}

// Overlaps reports whether some key lies in both spans.
func (s Span) Overlaps(t Span) bool {
	return s.Collection == t.Collection && (s.End == "" || t.Start < s.End) && (t.End == "" || s.Start < t.End)
}

// endsAfter reports whether the span ends after the key, in the order of
// collections and then of keys.
func endsAfter[K string | []byte](s *Span, collection CollectionID, key K) bool {
	return s.Collection > collection || (s.Collection == collection && (s.End == "" || s.End > string(key)))
}

// endsLater reports whether s ends after t does.
func endsLater(s, t *Span) bool {
	return s.Collection > t.Collection || (t.End != "" && endsAfter(s, t.Collection, t.End))
}

// LockKind says how much a lock covers.
type LockKind uint8

// The kinds of lock. The first two are level 0 and conflict with each other;
// key ranges are level 1, which is independent. The values are stored.
const (
	LockBucket LockKind = iota
	LockCollection
	LockKeys
)

// Lock is a claim that a transaction or a manifest change makes in advance.
type Lock struct {
	Kind      LockKind
	Exclusive bool
	// Span is unused by LockBucket, and LockCollection uses only its Collection.
	Span
}

// IsRange reports whether the lock is on keys, and on more than one.
func (l Lock) IsRange() bool {
	_, single := l.Key()
	return l.Kind == LockKeys && !single
}

// TxnID names a holder of locks. It is also the number of its undo scope.
type TxnID uint64
