// Package document defines the item that settee stores and the types that name
// its parts.
package document

import (
	"hash/crc32"
	"math"
	"strconv"
	"time"
)

// Size limits of an item.
const (
	// MaxKeySize is the longest key in the default collection.
	MaxKeySize = 250
	// MaxCollectionKeySize is the longest key elsewhere: Couchbase counts the
	// collection prefix, and clients rely on the same bound.
	MaxCollectionKeySize = 246
	// MaxValueSize bounds a body together with its user xattrs.
	MaxValueSize = 20 << 20
	// MaxSystemXattrSize is the room that system xattrs have beyond MaxValueSize.
	MaxSystemXattrSize = 1 << 20
)

// VBucketID names one shard of a bucket.
type VBucketID uint16

// VBucketOf returns the vbucket, of count, to which the SDKs send key.
func VBucketOf(key []byte, count int) VBucketID {
	return VBucketID((crc32.ChecksumIEEE(key) >> 16 & 0x7fff) % uint32(count))
}

// Seqno is a position in one vbucket's history. The first change has 1.
type Seqno uint64

// MaxSeqno is beyond every change.
const MaxSeqno Seqno = math.MaxUint64

// CAS identifies one version of a document. It is the Unix time of the change
// in nanoseconds, raised where needed so that it never repeats.
type CAS uint64

// LockedCAS is shown in place of a locked document's CAS.
const LockedCAS CAS = math.MaxUint64

// Revision counts the changes to one key.
type Revision uint64

// UUID names one branch of a vbucket's history.
type UUID uint64

// CollectionID names a collection. It prints in hex, as manifests spell it.
type CollectionID uint32

// Reserved collection IDs.
const (
	DefaultCollection CollectionID = 0
	// SystemCollection is the namespace of system events.
	SystemCollection CollectionID = 1
	// FirstUserID is the lowest ID of a scope or collection that a user made.
	FirstUserID = 8
)

func (id CollectionID) String() string { return strconv.FormatUint(uint64(id), 16) }

// ScopeID names a scope. It prints in hex, as manifests spell it.
type ScopeID uint32

// DefaultScope always exists.
const DefaultScope ScopeID = 0

func (id ScopeID) String() string { return strconv.FormatUint(uint64(id), 16) }

// ManifestUID orders manifests. It prints in hex, as manifests spell it.
type ManifestUID uint64

func (uid ManifestUID) String() string { return strconv.FormatUint(uint64(uid), 16) }

// Time is Unix time in seconds. Zero means never.
type Time uint32

// TimeOf truncates t to a Time.
func TimeOf(t time.Time) Time { return Time(t.Unix()) }

// Add returns the time that many seconds later, or the last one there is.
func (t Time) Add(seconds Seconds) Time {
	return Time(min(uint64(t)+uint64(seconds), math.MaxUint32))
}

// Earliest returns the earlier of two times, of which zero is the latest.
func Earliest(a, b Time) Time {
	if a == 0 || (b != 0 && b < a) {
		return b
	}
	return a
}

// Seconds is a time to live.
type Seconds uint32

// SecondsOf truncates d to Seconds.
func SecondsOf(d time.Duration) Seconds { return Seconds(min(d/time.Second, math.MaxUint32)) }

// Datatype holds the protocol's bits that describe a value.
type Datatype uint8

// The datatype bits. A stored item has only JSON: its value is never
// compressed, and its xattrs lie beside the value.
const (
	JSON   Datatype = 0x01
	Snappy Datatype = 0x02
	Xattr  Datatype = 0x04
)
