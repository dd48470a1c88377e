package model

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/settee/settee/internal/model/document"
)

// hour counts from the start of a run. The clock moves by whole hours, and every
// lifetime ends on a half, so no expiry and no purge is a close call.
type hour int

type name struct {
	collection document.CollectionID
	key        string
}

func (n name) String() string { return fmt.Sprintf("%s/%s", n.collection, n.key) }

// doc is a document. The zero value is none.
type doc struct {
	value  string
	xattrs string
	cas    uint64
	// gone is the first hour in which it has expired, or zero for never.
	gone hour
}

func (d doc) String() string {
	if d == (doc{}) {
		return "none"
	}
	return fmt.Sprintf("%.32q (%d bytes, xattrs %q, CAS %d, gone at %d)", d.value, len(d.value), d.xattrs, d.cas, d.gone)
}

func (d doc) expired(now hour) bool { return d.gone != 0 && d.gone <= now }

// at returns the document as a reader finds it.
func (d doc) at(now hour) doc {
	if d.expired(now) {
		return doc{}
	}
	return d
}

// docs are documents by name. Those that have expired stay until they are known
// to have been removed. Among writes, the zero doc is a deletion.
type docs map[name]doc

// where returns a copy of those that pass.
func (s docs) where(passes func(name) bool) docs {
	chosen := docs{}
	for n, d := range s {
		if passes(n) {
			chosen[n] = d
		}
	}
	return chosen
}

func (s docs) at(now hour) docs { return s.where(func(n name) bool { return !s[n].expired(now) }) }

func (s docs) in(id document.CollectionID) docs {
	return s.where(func(n name) bool { return n.collection == id })
}

func (s docs) without(ids ...document.CollectionID) docs {
	return s.where(func(n name) bool { return !slices.Contains(ids, n.collection) })
}

func (s docs) with(writes docs) docs {
	next := docs{}
	maps.Copy(next, s)
	maps.Copy(next, writes)
	maps.DeleteFunc(next, func(_ name, d doc) bool { return d == doc{} })
	return next
}

// shown returns as much of each document as some way of reading tells.
func (s docs) shown(part func(doc) doc) docs {
	parts := docs{}
	for n, d := range s {
		parts[n] = part(d)
	}
	return parts
}

// diff describes how a copy differs, or returns "". It may lack what has expired.
func (s docs) diff(got docs, now hour) string {
	var lines []string
	for n := range s.with(got) {
		if got[n] != s[n] && got[n] != s[n].at(now) {
			lines = append(lines, fmt.Sprintf("\t%v: want %v, got %v\n", n, s[n], got[n]))
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, "")
}
