package store

import (
	"bytes"
	"slices"
	"sort"
)

// tables is where Pebble's tables lay at one moment, from the top level down. It
// tells what a compaction would cost.
type tables []level

// A level's extents are in key order, and do not overlap.
type level []extent

// An extent is a table, or tables that Pebble can only compact together.
type extent struct {
	first, last []byte
	// before is the size of the level up to the extent, and through includes it.
	before, through int64
}

func (s *DB) tables() (tables, error) {
	levels, err := s.db.SSTables()
	if err != nil {
		return nil, err
	}
	var t tables
	for _, infos := range levels {
		sort.Slice(infos, func(i, j int) bool { return bytes.Compare(infos[i].Smallest.UserKey, infos[j].Smallest.UserKey) < 0 })
		var l level
		for _, info := range infos {
			l = l.with(info.Smallest.UserKey, info.Largest.UserKey, int64(info.Size))
		}
		if len(l) > 0 {
			t = append(t, l)
		}
	}
	return t, nil
}

// with adds a table that starts no earlier than the level's others.
func (l level) with(first, last []byte, size int64) level {
	if len(l) == 0 {
		return level{{first, last, 0, size}}
	}
	end := &l[len(l)-1]
	if bytes.Compare(first, end.last) >= 0 {
		return append(l, extent{first, last, end.through, end.through + size})
	}
	// The tables of the top level overlap, and each pulls in those that it touches.
	end.last, end.through = laterKey(end.last, last), end.through+size
	return l
}

func (l level) touching(span Range) level {
	l = l[sort.Search(len(l), func(i int) bool { return bytes.Compare(l[i].last, span.Start) >= 0 }):]
	return l[:sort.Search(len(l), func(i int) bool { return bytes.Compare(l[i].first, span.End) > 0 })]
}

// cost returns the size of the tables that compacting a range would read: those
// that touch it, and those of the next level that they are merged into.
func (t tables) cost(span Range) (size int64) {
	reach := span
	for _, l := range t {
		if read := l.touching(reach); len(read) > 0 {
			size += read[len(read)-1].through - read[0].before
		}
		reach = span
		if pushed := l.touching(span); len(pushed) > 0 {
			reach = Range{earlierKey(span.Start, pushed[0].first), laterKey(span.End, pushed[len(pushed)-1].last)}
		}
	}
	return size
}

// plan parts sorted garbage into the ranges that are worth compacting and the
// garbage that is not. Each compaction also has to write so many unflushed bytes.
//
// Ranges that share tables pay only together, so it tries them all at once. If
// that does not pay it tries each half, where the garbage may lie thicker.
func (t tables) plan(garbage []Garbage, unflushed int64) (compact []Range, left []Garbage) {
	var try func([]Garbage)
	try = func(part []Garbage) {
		switch all := joinGarbage(part); {
		case all.Bytes >= worthCompacting && pays(all.Bytes, t.cost(all.Range)+unflushed):
			compact = append(compact, all.Range)
		case all.Bytes < worthCompacting || len(part) == 1:
			left = append(left, part...)
		default:
			try(part[:len(part)/2])
			try(part[len(part)/2:])
		}
	}
	if len(garbage) > 0 {
		try(garbage)
	}
	return compact, left
}

func earlierKey(a, b []byte) []byte { return slices.MinFunc([][]byte{a, b}, bytes.Compare) }
func laterKey(a, b []byte) []byte   { return slices.MaxFunc([][]byte{a, b}, bytes.Compare) }
