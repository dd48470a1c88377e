package document

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// someLocks returns keys and ranges over few letters, so that many overlap.
func someLocks(random *rand.Rand, n int) []Lock {
	locks := make([]Lock, n)
	for i := range locks {
		start := 'a' + random.Int32N(12)
		s := KeySpan(CollectionID(random.IntN(2)), string(start))
		switch random.IntN(8) {
		case 0:
			s.End = ""
		case 1, 2, 3:
			s.End = string(start + 1 + random.Int32N(3))
		}
		locks[i] = Lock{Kind: LockKeys, Exclusive: random.IntN(2) == 0, Span: s}
	}
	return locks
}

func eachAccess(visit func(collection CollectionID, key []byte, write bool)) {
	for collection := range CollectionID(3) {
		for letter := byte('a' - 1); letter < 'r'; letter++ {
			for _, key := range [][]byte{{letter}, {letter, 0}} {
				visit(collection, key, false)
				visit(collection, key, true)
			}
		}
	}
}

func TestEveryVersionOfARangeIndexAgreesWithItsLocks(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	const owners = 6
	type version struct {
		index *RangeIndex
		locks [owners + 1][]Lock
	}
	var versions []version
	for v := (version{}); len(versions) < 200; versions = append(versions, v) {
		if owner := TxnID(1 + random.IntN(owners)); v.locks[owner] == nil {
			v.locks[owner] = someLocks(random, 1+random.IntN(6))
			v.index = v.index.With(owner, v.locks[owner])
		} else {
			v.index, v.locks[owner] = v.index.Without(owner, v.locks[owner]), nil
		}
	}
	for _, v := range versions {
		require.Same(t, versions[len(versions)-1].index, v.index.Newer(versions[len(versions)-1].index))
		eachAccess(func(collection CollectionID, key []byte, write bool) {
			for owner, locks := range v.locks {
				blocks := slices.ContainsFunc(locks, func(l Lock) bool { return l.IsRange() && l.Holds(collection, key) && (write || l.Exclusive) })
				if found := v.index.Find(collection, key, write, func(id TxnID) bool { return id == TxnID(owner) }); (found != 0) != blocks {
					t.Fatalf("found %d for %d:%q among %v", found, collection, key, locks)
				}
			}
		})
	}
}

func TestARangeIndexLooksAtFewOfItsRanges(t *testing.T) {
	const ranges, collection = 4096, 8
	var index *RangeIndex
	lock := func(i int) []Lock {
		return []Lock{{Kind: LockKeys, Exclusive: true, Span: Span{collection, fmt.Sprintf("%04da", i), fmt.Sprintf("%04dm", i)}}}
	}
	for i := range ranges {
		index = index.With(TxnID(1+i), lock(i))
	}
	for i := range ranges {
		for _, c := range []CollectionID{collection - 1, collection, collection + 1} {
			looks := 0
			index.exclusive.search(c, fmt.Appendf(nil, "%04dz", i), func(*rangeNode) bool { looks++; return false })
			require.Less(t, looks, 100)
		}
	}
	one := lock(ranges / 2)
	require.Less(t, testing.AllocsPerRun(20, func() { index.With(ranges+1, one).Without(ranges+1, one) }), 200.0)
}

func TestMergedLocksAllowTheSame(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 500 {
		locks := someLocks(random, 1+random.IntN(12))
		merged := MergeLocks(locks)
		require.Equal(t, NewLockSet(locks), NewLockSet(merged))
		require.Equal(t, slices.ContainsFunc(locks, Lock.IsRange), slices.ContainsFunc(merged, Lock.IsRange))
		for i, l := range merged {
			for j, other := range merged {
				require.False(t, i != j && other.Covers(l.Span) && (other.Exclusive || !l.Exclusive), "%v is needless in %v", l, merged)
			}
		}
	}
}

func TestMergingKeepsKeysSingle(t *testing.T) {
	key := func(name string, exclusive bool) Lock {
		return Lock{Kind: LockKeys, Exclusive: exclusive, Span: KeySpan(0, name)}
	}
	collection := Lock{Kind: LockCollection}
	locks := slices.Repeat([]Lock{key("a", false), key("a\x00", false), key("a", true)}, 1000)
	require.Equal(t, []Lock{key("a", true), key("a\x00", false), collection}, MergeLocks(append(locks, collection)))
}
