// Package kv says what each document command does. Given a command and the
// key's current item, [Apply] returns the answer and the next item. It has no
// state, so a vbucket and a transaction run the same rules.
package kv

import (
	"time"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// Op is the kind of a command.
type Op uint8

// The commands. Those before Set only read.
const (
	Get Op = iota
	GetMeta
	Lookup // sub-document
	Probe
	GetAndProbe

	Set
	Add
	Replace
	Delete
	Append
	Prepend
	Increment
	Decrement
	Touch
	GetAndTouch
	GetAndLock
	Unlock
	Mutate // sub-document
)

// Writes reports whether the command may change its document or its lock.
func (op Op) Writes() bool { return op >= Set }

// Blind reports whether the command is a write that has no use for the value before.
func (op Op) Blind() bool { return op >= Set && op <= Delete }

// Touches reports whether the command sets an expiry alone. If the document has that
// one already, it succeeds without a change, and vouches for the version that it found.
func (op Op) Touches() bool { return op == Touch || op == GetAndTouch }

// NoCreate as a counter's expiry means that a missing counter is not created.
const NoCreate = 0xffffffff

// Command is a parsed request about one key. Its slices belong to the caller.
type Command struct {
	Op         Op
	Collection document.CollectionID
	Key        []byte
	CAS        document.CAS // if not zero, the version that the client expects

	Value    []byte
	Datatype document.Datatype // see [DatatypeOf]
	Flags    uint32
	// Expiry is as the client sent it: seconds from now up to 30 days, and Unix
	// time beyond. For GetAndLock it is the seconds that the lock lasts.
	Expiry         uint32
	PreserveExpiry bool
	// PreserveXattrs makes Set and Replace keep the user xattrs too.
	PreserveXattrs bool

	Delta, Initial uint64 // of a counter

	// Meta is what one of memcached's meta commands asks beyond its Op.
	Meta MetaOptions

	// Replica asks for the replica's copy in place of the active one.
	Replica bool

	// Subdoc says how Lookup and Mutate read their specs from Value. It holds no
	// pointer, so that a copy of Key and Value is a copy of the command.
	Subdoc Subdoc
}

// Env is what a command may know beside its item.
type Env struct {
	Now   time.Time
	Clock *document.Clock
	// AsOf, if set, is the time by which documents count as expired. A
	// transaction fixes it, so that nothing vanishes between two of its reads.
	AsOf document.Time
	// MaxTTL caps the lifetime of what is written. Zero is no cap.
	MaxTTL document.Seconds
	// Lock is the CAS that opens the document, if get-and-lock holds it.
	Lock document.CAS
	// UUID is the vbucket's, and Seqno the one that a change would get. Inside a
	// transaction Seqno is zero: it is not known until the commit.
	UUID  document.UUID
	Seqno document.Seqno
}

// Result is the answer to a command.
type Result struct {
	// Err is set if the command was refused. It is often a shared value.
	Err *protocol.Error
	// Status is used when Err is nil. Sub-document commands have outcomes other
	// than StatusOK that still carry a Value.
	Status protocol.Status
	// Meta describes the item that was read or written.
	document.Meta
	// Changed is set if the command made a new version, and Created if the key had
	// no live document before that.
	Changed, Created bool
	UUID             document.UUID
	// Probed is set for a meta command. Any counter says there whether it was created.
	Probed protocol.MetaReply
	// Value is the reply's body. It is a copy, and its memory is reused.
	Value []byte
}

// Reset empties the result but keeps its buffer.
func (r *Result) Reset() { *r = Result{Value: r.Value[:0]} }

// The refusals that are too common to allocate.
var (
	ErrNotFound  = &protocol.Error{Status: protocol.StatusNotFound}
	ErrExists    = &protocol.Error{Status: protocol.StatusExists}
	errNotStored = &protocol.Error{Status: protocol.StatusNotStored}
	errLocked    = &protocol.Error{Status: protocol.StatusLocked}
	errNotLocked = &protocol.Error{Status: protocol.StatusNotLocked}
)

// CheckKey refuses a key that no document can have.
func CheckKey(collection document.CollectionID, key []byte) error {
	limit := document.MaxCollectionKeySize
	switch {
	case collection == document.DefaultCollection:
		limit = document.MaxKeySize
	case collection < document.FirstUserID:
		return protocol.Invalidf("collection ID %s is reserved", collection)
	}
	if len(key) == 0 {
		return protocol.Invalidf("the key is empty")
	}
	if len(key) > limit {
		return protocol.Invalidf("the key has %d bytes; the limit in this collection is %d", len(key), limit)
	}
	return nil
}
