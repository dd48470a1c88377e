package store

import (
	"bytes"
	"slices"
)

// GarbageSet gathers keys whose old values are dead into a few ranges of [Garbage]:
// one for each keyspace, and for each other part of the store. Its zero value is empty.
type GarbageSet struct {
	byPlace map[string]*Garbage
	ranges  []Garbage
	bytes   int64
}

// Add notes that many dead bytes under a key.
func (s *GarbageSet) Add(key []byte, size int) {
	place := key[:1]
	if _, _, isDocument := SplitKey(key); isDocument {
		place = key[:keyspacePrefixSize]
	} else if key[0] == kindPiece {
		place = key[:partitionPrefixSize]
	}
	g := s.byPlace[string(place)]
	if g == nil {
		if s.byPlace == nil {
			s.byPlace = map[string]*Garbage{}
		}
		g = &Garbage{Range: Range{Start: slices.Clone(key)}}
		s.byPlace[string(place)] = g
	}
	if bytes.Compare(key, g.Start) < 0 {
		g.Start = append(g.Start[:0], key...)
	}
	if bytes.Compare(key, g.End) >= 0 {
		g.End = append(append(g.End[:0], key...), 0)
	}
	g.Bytes, s.bytes = g.Bytes+int64(size), s.bytes+int64(size)
}

// Bytes returns the dead bytes under the keys that were added.
func (s *GarbageSet) Bytes() int64 { return s.bytes }

// AddRanges notes ranges that were measured whole.
func (s *GarbageSet) AddRanges(garbage []Garbage) { s.ranges = append(s.ranges, garbage...) }

// Garbage returns all that was added, in no order.
func (s *GarbageSet) Garbage() []Garbage {
	all := slices.Clone(s.ranges)
	for _, g := range s.byPlace {
		all = append(all, *g)
	}
	return all
}
