// Package subdoc reads and edits parts of a JSON document that a path names.
//
// No tree is built. A path is followed by scanning the bytes before its target,
// and an edit is one splice into a new slice, so whatever it does not touch keeps
// its order, whitespace and spelling, and the input is never changed. The work is
// linear in the document: only an index of -1 looks at bytes twice, and a path
// has at most [maxDepth] of those. Nothing recurses.
//
// Callers pass documents that are [Valid]. Any other input is safe, but its flaw
// is noticed only if it lies on the way to the target.
//
// A path is a list of names and indices, as in orders[-1].lines[0].price. Names
// are spelled as inside a JSON string. Backticks around any part of a name make
// dots and brackets ordinary, and two backticks stand for one. The index -1 is an
// array's last element, and the empty path is the whole document.
//
// Outcomes are protocol statuses rather than errors, because a failed path is an
// ordinary answer that a reply carries beside the successful ones.
package subdoc

// The limits are Couchbase's, so that what works here also works there.
const (
	// MaxPathSize is the length of the longest path, in bytes.
	MaxPathSize = 1024
	// maxDepth bounds the steps of a path, the nesting of whatever is scanned on
	// the way to its target, and the nesting that an edit may create.
	maxDepth = 32
)
