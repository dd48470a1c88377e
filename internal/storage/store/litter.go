package store

import (
	"bytes"
	"slices"
)

// Litter gathers keys whose old values are dead into a few ranges of [Garbage]:
// one for each keyspace, and for each other part of the store. Its zero value is empty.
type Litter struct {
	byPlace map[string]*Garbage
	ranges  []Garbage
}

// Add notes that many dead bytes under a key.
func (l *Litter) Add(key []byte, size int) {
	place := key[:1]
	if _, _, isDocument := SplitKey(key); isDocument {
		place = key[:keyspacePrefixSize]
	} else if key[0] == kindPiece {
		place = key[:partitionPrefixSize]
	}
	g := l.byPlace[string(place)]
	if g == nil {
		if l.byPlace == nil {
			l.byPlace = map[string]*Garbage{}
		}
		g = &Garbage{Range: Range{Start: slices.Clone(key)}}
		l.byPlace[string(place)] = g
	}
	if bytes.Compare(key, g.Start) < 0 {
		g.Start = append(g.Start[:0], key...)
	}
	if bytes.Compare(key, g.End) >= 0 {
		g.End = append(append(g.End[:0], key...), 0)
	}
	g.Bytes += int64(size)
}

// AddRanges notes ranges that were measured whole.
func (l *Litter) AddRanges(garbage []Garbage) { l.ranges = append(l.ranges, garbage...) }

// Garbage returns all that was added, in no order.
func (l *Litter) Garbage() []Garbage {
	all := slices.Clone(l.ranges)
	for _, g := range l.byPlace {
		all = append(all, *g)
	}
	return all
}
