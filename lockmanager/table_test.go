package lockmanager

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func readSpan(start, end string) span { return span{level: 1, start: start, end: end} }
func writeSpan(start, end string) span {
	return span{level: 1, exclusive: true, start: start, end: end}
}
func writeKey(key string) span { return writeSpan(key, key+"\x00") }

func TestWhichSpansConflict(t *testing.T) {
	for _, tc := range []struct {
		name     string
		a, b     span
		conflict bool
	}{
		{"same key", writeKey("a"), writeKey("a"), true},
		{"next key", writeKey("a"), writeKey("a\x00"), false},
		{"both shared", readSpan("a", "c"), readSpan("b", "d"), false},
		{"one shared", readSpan("a", "c"), writeSpan("b", "d"), true},
		{"end is excluded", writeSpan("a", "b"), writeSpan("b", "c"), false},
		{"unbounded", readSpan("a", ""), writeKey("\xff\xff"), true},
		{"everything", readSpan("", ""), writeKey(""), true},
		{"other level", span{level: 0, exclusive: true}, writeKey("a"), false},
		{"empty", writeSpan("b", "b"), writeSpan("", ""), false},
		{"inverted", writeSpan("c", "b"), writeSpan("", ""), false},
	} {
		for _, pair := range [][2]span{{tc.a, tc.b}, {tc.b, tc.a}} {
			locks := newTable()
			require.True(t, locks.acquire(1, pair[:1]), tc.name)
			require.Equal(t, !tc.conflict, locks.acquire(2, pair[1:]), tc.name)
		}
	}
}

func TestWaiterIsNotPassedUntilCancelled(t *testing.T) {
	locks := newTable()
	require.True(t, locks.acquire(1, []span{readSpan("a", "b")}))
	require.False(t, locks.acquire(2, []span{writeKey("a"), writeKey("z")}))
	require.False(t, locks.acquire(4, []span{writeKey("z")}), "z is free, but promised")
	require.False(t, locks.acquire(3, []span{readSpan("a", "b")}), "a reader may not starve the writer")
	require.True(t, locks.acquire(5, []span{writeKey("m"), writeKey("m"), readSpan("l", "n")}))

	require.Empty(t, locks.release(99))
	require.Equal(t, []ownerID{4, 3}, locks.release(2))
	require.Equal(t, 4, locks.held())
	require.Zero(t, locks.waiting())
	require.Panics(t, func() { locks.acquire(1, nil) })
}

// model is the rule applied by brute force, to requests in order of arrival.
type model []modelRequest

type modelRequest struct {
	owner ownerID
	spans []span
}

// modelKeys are all the bounds that the model uses, so spans that overlap share one.
var modelKeys = []string{"", "a", "a\x00", "b", "b\x00", "c", "c\x00", "d", "d\x00", "e", "e\x00", "f"}

func modelConflict(a, b span) bool {
	holds := func(s span, key string) bool { return s.start <= key && (key < s.end || s.end == "") }
	return a.level == b.level && (a.exclusive || b.exclusive) &&
		slices.ContainsFunc(modelKeys, func(key string) bool { return holds(a, key) && holds(b, key) })
}

func (m model) blockers(i int) (owners []ownerID) {
	for _, earlier := range m[:i] {
		for _, a := range earlier.spans {
			if slices.ContainsFunc(m[i].spans, func(b span) bool { return modelConflict(a, b) }) {
				owners = append(owners, earlier.owner)
			}
		}
	}
	return owners
}

func (m model) holders() (owners []ownerID) {
	for i, r := range m {
		if m.blockers(i) == nil {
			owners = append(owners, r.owner)
		}
	}
	return owners
}

func (m model) release(i int) (rest model, granted []ownerID) {
	before := m.holders()
	rest = slices.Delete(m, i, i+1)
	for _, owner := range rest.holders() {
		if !slices.Contains(before, owner) {
			granted = append(granted, owner)
		}
	}
	return rest, granted
}

func (m model) requireSame(t *testing.T, locks *table) {
	waiting := 0
	for i, r := range m {
		blocker, waits := locks.blocker(r.owner)
		want := m.blockers(i)
		if waits != (want != nil) || waits && !slices.Contains(want, blocker) {
			t.Fatalf("blocker(%d) = %d, %t; want one of %v", r.owner, blocker, waits, want)
		}
		if waits {
			waiting++
		}
	}
	require.Equal(t, waiting, locks.waiting())
	require.Equal(t, len(m)-waiting, locks.held())
}

func randomSpans(random *rand.Rand) []span {
	spans := make([]span, random.IntN(4))
	for i := range spans {
		start, end := random.IntN(len(modelKeys)), random.IntN(len(modelKeys))
		if random.IntN(2) == 0 {
			end = (start + 1) % len(modelKeys)
		}
		spans[i] = span{random.IntN(levels), random.IntN(2) == 0, modelKeys[start], modelKeys[end]}
	}
	return spans
}

func TestAgainstModel(t *testing.T) {
	for seed := range uint64(40) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			crowd := 4 + 2*int(seed) // the table hovers at half of this
			locks := newTable()
			var m model
			for range 500 {
				if random.IntN(crowd) >= len(m) {
					r := modelRequest{ownerID(random.Uint64()), randomSpans(random)}
					m = append(m, r)
					require.Equal(t, m.blockers(len(m)-1) == nil, locks.acquire(r.owner, r.spans))
				} else {
					i := random.IntN(len(m))
					got := locks.release(m[i].owner)
					var want []ownerID
					m, want = m.release(i)
					require.Equal(t, want, got)
				}
				m.requireSame(t, locks)
			}
			for _, r := range m {
				locks.release(r.owner)
			}
			locks.eachTree(func(tr *tree) { require.Nil(t, tr.root) })
		})
	}
}
